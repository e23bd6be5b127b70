/* CSDP minimises a'y subject to sum y_i A_i - C >= 0. It counts from 1 and wants upper triangles. */
#include "engine/math/optimise/sdp.h"

#include "engine/math/dense.h"

#include <csdp/declarations.h>
#include <pthread.h>
#include <stdlib.h>

/* CSDP keeps a static work array, and its hook for stopping takes no context. */
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static struct {
    const CancelCheck *cancel;
    Status status;
} current;

/* Replaces the library's function, which reads "param.csdp" from the working directory and turns on a log. */
void initparams(struct paramstruc *params, int *pprintlevel)
{
    *params = (struct paramstruc){.axtol = 1e-8,
                                  .atytol = 1e-8,
                                  .objtol = 1e-8,
                                  .pinftol = 1e8,
                                  .dinftol = 1e8,
                                  .maxiter = 100,
                                  .minstepfrac = 0.9,
                                  .maxstepfrac = 0.97,
                                  .minstepp = 1e-8,
                                  .minstepd = 1e-8,
                                  .usexzgap = 1,
                                  .perturbobj = 1};
    *pprintlevel = 0;
}

/* Replaces the library's function too. It is called once an iteration, and 1 ends the solve. */
int user_exit(int n, int k, struct blockmatrix C, double *a, double dobj, double pobj, double constant_offset,
              struct constraintmatrix *constraints, struct blockmatrix X, double *y, struct blockmatrix Z,
              struct paramstruc params)
{
    (void)n, (void)k, (void)C, (void)a, (void)dobj, (void)pobj, (void)constant_offset, (void)constraints;
    (void)X, (void)y, (void)Z, (void)params;
    if (!current.status)
        current.status = cancel_check(current.cancel);
    return current.status != STATUS_OK;
}

typedef struct Program {
    const Inequalities *inequalities;
    const double *cost;
    double *y;
    Error *error;

    Arena *arena;
    double *unit, *matrix;
    size_t *scalars, scalar_count; /* blocks of one row are gathered into a last, diagonal block */
    size_t *squares, square_count;
    struct blockmatrix constant;
    int rows;
    bool finite;
} Program;

static size_t evaluate(Program *p, size_t index, double one)
{
    size_t size = p->inequalities->block(p->inequalities->context, index, one, p->unit, p->matrix);
    p->finite &= dense_all_finite(size * size, p->matrix);
    return size;
}

static void add_constant_part(Program *p)
{
    size_t count = p->inequalities->count;
    struct blockrec *blocks = NEW(p->arena, struct blockrec, count + 1);
    double *diagonal = NEW(p->arena, double, count + 1);
    for (size_t index = 0; index < count; index++) {
        size_t size = evaluate(p, index, -1);
        p->rows += (int)size;
        if (size == 1) {
            p->scalars[p->scalar_count++] = index;
            diagonal[p->scalar_count] = p->matrix[0];
        } else {
            p->squares[p->square_count++] = index;
            blocks[p->square_count] =
                (struct blockrec){{.mat = COPY(p->arena, p->matrix, size * size)}, MATRIX, (int)size};
        }
    }
    if (p->scalar_count)
        blocks[p->square_count + 1] = (struct blockrec){{.vec = diagonal}, DIAG, (int)p->scalar_count};
    p->constant = (struct blockmatrix){(int)p->square_count + (p->scalar_count > 0), blocks};
}

static struct sparseblock *part_new(Program *p, size_t number, int constraint, size_t room)
{
    struct sparseblock *part = NEW(p->arena, struct sparseblock, 1);
    *part = (struct sparseblock){.entries = NEW(p->arena, double, room + 1),
                                 .iindices = NEW(p->arena, int, room + 1),
                                 .jindices = NEW(p->arena, int, room + 1),
                                 .blocknum = (int)number,
                                 .blocksize = p->constant.blocks[number].blocksize,
                                 .constraintnum = constraint};
    return part;
}

static void part_add(struct sparseblock *part, size_t row, size_t column, double value)
{
    if (value == 0)
        return;
    int entry = ++part->numentries;
    part->iindices[entry] = (int)row + 1;
    part->jindices[entry] = (int)column + 1;
    part->entries[entry] = value;
}

/* The nonzero parts of the matrix that multiplies the unknown which is 1 in p->unit. */
static struct sparseblock *parts_of_unknown(Program *p, int constraint)
{
    struct sparseblock *first = NULL, **end = &first;
    for (size_t b = 0; b < p->square_count; b++) {
        size_t size = evaluate(p, p->squares[b], 0), room = 0;
        for (size_t i = 0; i < size; i++)
            for (size_t j = i; j < size; j++)
                room += p->matrix[i * size + j] != 0;
        if (!room)
            continue;
        *end = part_new(p, b + 1, constraint, room);
        for (size_t i = 0; i < size; i++)
            for (size_t j = i; j < size; j++)
                part_add(*end, i, j, p->matrix[i * size + j]);
        end = &(*end)->next;
    }
    if (!p->scalar_count)
        return first;
    struct sparseblock *diagonal = part_new(p, p->square_count + 1, constraint, p->scalar_count);
    for (size_t b = 0; b < p->scalar_count; b++) {
        evaluate(p, p->scalars[b], 0);
        part_add(diagonal, b, b, p->matrix[0]);
    }
    *end = diagonal->numentries ? diagonal : NULL;
    return first;
}

/* Nothing here may allocate in the arena, whose failure would jump past the lock. */
static Status call_solver(Program *p, int count, double *cost, struct constraintmatrix *constraints,
                          const size_t *unknown_of)
{
    struct blockmatrix primal, slack;
    double *y = NULL, primal_value = 0, dual_value = 0;
    pthread_mutex_lock(&turn);
    current.cancel = &p->inequalities->cancel;
    current.status = STATUS_OK;
    initsoln(p->rows, count, p->constant, cost, constraints, &primal, &y, &slack);
    easy_sdp(p->rows, count, p->constant, cost, constraints, 0, &primal, &y, &slack, &primal_value,
             &dual_value);
    Status status = current.status;
    pthread_mutex_unlock(&turn);
    for (int k = 1; k <= count; k++)
        p->y[unknown_of[k]] = y[k];
    free_mat(primal);
    free_mat(slack);
    free(y);
    if (!status && !dense_all_finite(p->inequalities->unknowns, p->y))
        return error_set(p->error, STATUS_NOT_CONVERGED, "the semidefinite solver broke down");
    return status;
}

static Status solve(Arena *arena, void *context)
{
    Program *p = context;
    size_t unknowns = p->inequalities->unknowns, largest = p->inequalities->largest;
    p->arena = arena;
    p->unit = NEW(arena, double, unknowns);
    p->matrix = dense_new(arena, largest, largest);
    p->scalars = NEW(arena, size_t, p->inequalities->count);
    p->squares = NEW(arena, size_t, p->inequalities->count);
    p->finite = dense_all_finite(unknowns, p->cost);
    add_constant_part(p);

    struct constraintmatrix *constraints = NEW(arena, struct constraintmatrix, unknowns + 1);
    double *cost = NEW(arena, double, unknowns + 1);
    size_t *unknown_of = NEW(arena, size_t, unknowns + 1);
    int count = 0;
    for (size_t i = 0; i < unknowns; i++) {
        p->unit[i] = 1;
        struct sparseblock *parts = parts_of_unknown(p, count + 1);
        p->unit[i] = p->y[i] = 0;
        /* CSDP would end the process for an unknown that is in no block. */
        if (!parts && p->cost[i] != 0)
            return error_set(p->error, STATUS_NOT_CONVERGED, "the semidefinite program has no minimum");
        if (!parts)
            continue;
        constraints[++count].blocks = parts;
        cost[count] = p->cost[i];
        unknown_of[count] = i;
    }
    if (!p->finite)
        return error_set(p->error, STATUS_NOT_FINITE,
                         "the matrix inequalities hold a value that is not finite");
    return count ? call_solver(p, count, cost, constraints, unknown_of) : STATUS_OK;
}

Status sdp_minimise(Arena *arena, const Inequalities *inequalities, const double *cost, double *y,
                    Error *error)
{
    return arena_run_nested(arena, solve,
                            &(Program){.inequalities = inequalities, .cost = cost, .y = y, .error = error});
}
