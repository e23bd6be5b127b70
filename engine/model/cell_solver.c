/* With cells c, lumped states l and the links g that depend on states, the system is
 *
 *     (shift - band) c - U g = r_c,     shift l - S_l (l, c) = r_l,     g - S_g (l, c) = 0.
 *
 * The first gives c = y + Z g, which leaves a dense system in (l, g). */
#include "engine/model/cell_solver.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"

#include <math.h>

struct CellSolver {
    const Grid *grid;
    CellRates *cells;
    const CellSlopes *slopes;
    size_t states, size; /* all, and those of the cells */
    size_t lower, upper;
    size_t links, border;
    size_t *slot_of_link;  /* its place among g, or SIZE_MAX */
    size_t *scalar_of_row; /* for each row of the border */
    double *band, *pushes; /* `pushes` is U, and like Z has a row for each of g */
    double *responses;     /* Z */
    double *scalar_slopes, *schur, *right_side;
    bool is_cleared; /* `band` and `pushes` are only reserved until they are first used */
    Lu *band_lu, *border_lu;
};

static void measure_band(CellSolver *s)
{
    const Jacobian *fields = &s->slopes->fields;
    size_t nf = s->grid->field_count;
    static const ptrdiff_t offsets[] = {0, -1, 1};
    for (size_t k = 0; k < fields->count; k++) {
        size_t column = fields->column[k];
        if (column >= 3 * nf)
            continue;
        ptrdiff_t offset =
            offsets[column / nf] * (ptrdiff_t)nf + (ptrdiff_t)(column % nf) - (ptrdiff_t)fields->row[k];
        if (-offset > (ptrdiff_t)s->lower)
            s->lower = (size_t)-offset;
        if (offset > (ptrdiff_t)s->upper)
            s->upper = (size_t)offset;
    }
}

static void choose_border(Arena *arena, CellSolver *s)
{
    const CellSlopes *slopes = s->slopes;
    size_t lumped = s->grid->lumped, rows = slopes->scalars.rows;
    s->slot_of_link = NEW(arena, size_t, rows - lumped);
    s->scalar_of_row = NEW(arena, size_t, rows);
    for (size_t row = 0; row < rows; row++) {
        size_t first = slopes->row_starts[row];
        bool has_states = first < slopes->row_starts[row + 1] && slopes->scalars.column[first] < s->states;
        if (row >= lumped)
            s->slot_of_link[row - lumped] = has_states ? s->links++ : SIZE_MAX;
        if (row < lumped || has_states)
            s->scalar_of_row[s->border++] = row;
    }
}

CellSolver *cell_solver_new(Arena *arena, const Model *model, CellRates *cells)
{
    CellSolver *s = NEW(arena, CellSolver, 1);
    *s = (CellSolver){model->grid, cells, cell_rates_slopes(cells, NULL), model->states.count,
                      .size = model->states.count - model->grid->lumped};
    measure_band(s);
    choose_border(arena, s);
    s->band = arena_reserve(arena, s->size, (s->lower + 1 + s->upper) * sizeof(double));
    s->pushes = arena_reserve(arena, s->links, s->size * sizeof(double));
    s->responses = arena_reserve(arena, s->links, s->size * sizeof(double));
    s->scalar_slopes = dense_new(arena, s->slopes->scalars.count, 1);
    s->schur = dense_new(arena, s->border, s->border);
    s->right_side = dense_new(arena, s->border, 1);
    s->band_lu = lu_new_banded(arena, s->size, s->lower, s->upper);
    s->border_lu = lu_new(arena, s->border);
    return s;
}

double cell_solver_work(const CellSolver *s)
{
    double width = (double)(s->lower + 1 + s->upper), border = (double)s->border;
    return (double)s->size * width * (width + 2 * (double)s->links) + border * border * border +
           (double)s->links * (double)s->slopes->scalars.count;
}

static double usable(double slope, const bool *held, size_t row)
{
    return isfinite(slope) && !(held && held[row]) ? slope : 0;
}

static void load_fields(CellSolver *s, const bool *held)
{
    const Grid *grid = s->grid;
    const Jacobian *fields = &s->slopes->fields;
    size_t places = 3 * grid->field_count, width = s->lower + 1 + s->upper;
    if (!s->is_cleared) {
        dense_fill(s->size * width, 0, s->band);
        dense_fill(s->links * s->size, 0, s->pushes);
        s->is_cleared = true;
    }
    for (size_t k = 0; k < fields->count; k++) {
        size_t column = fields->column[k], slot = column < places ? 0 : s->slot_of_link[column - places];
        const double *slopes = s->slopes->in_cells + k * grid->cells;
        /* The same diagonal in every cell; the first cell that has this neighbour tells which. */
        size_t probe = column / grid->field_count == 1 + SIDE_BEFORE,
               row = grid_state(grid, probe, fields->row[k]);
        size_t diagonal = column < places ? s->lower + cell_stencil_state(grid, column, probe) - row : 0;
        for (size_t cell = 0; slot != SIZE_MAX && cell < grid->cells; cell++) {
            size_t i = cell * grid->field_count + fields->row[k];
            double *entry = column < places ? &s->band[i * width + diagonal] : &s->pushes[slot * s->size + i];
            *entry = usable(slopes[cell], held, grid->lumped + i);
        }
    }
}

static void measure_rows(CellSolver *s, const double *scales, double *row_sizes)
{
    const CellSlopes *slopes = s->slopes;
    size_t lumped = s->grid->lumped, width = s->lower + 1 + s->upper;
    double *border_sizes = s->right_side;
    for (size_t r = 0; r < s->border; r++) {
        size_t scalar = s->scalar_of_row[r];
        border_sizes[r] = 0;
        for (size_t k = slopes->row_starts[scalar]; k < slopes->row_starts[scalar + 1]; k++)
            if (slopes->scalars.column[k] < s->states)
                border_sizes[r] += fabs(s->scalar_slopes[k]) * scales[slopes->scalars.column[k]];
    }
    dense_copy(lumped, border_sizes, row_sizes);
    for (size_t i = 0; i < s->size; i++) {
        double sum = 0;
        for (size_t d = i < s->lower ? s->lower - i : 0; d < width && i + d - s->lower < s->size; d++)
            sum += fabs(s->band[i * width + d]) * scales[lumped + i + d - s->lower];
        for (size_t slot = 0; slot < s->links; slot++)
            sum += fabs(s->pushes[slot * s->size + i]) * border_sizes[lumped + slot];
        row_sizes[lumped + i] = sum;
    }
}

void cell_solver_linearise(CellSolver *s, const Point *point, const bool *held, const double *scales,
                           double *row_sizes)
{
    const CellSlopes *slopes = cell_rates_slopes(s->cells, point);
    load_fields(s, held);
    for (size_t k = 0; k < slopes->scalars.count; k++) {
        size_t row = slopes->scalars.row[k];
        s->scalar_slopes[k] = usable(slopes->of_scalars[k], row < s->grid->lumped ? held : NULL, row);
    }
    if (row_sizes)
        measure_rows(s, scales, row_sizes);
}

bool cell_solver_factor(CellSolver *s, double shift)
{
    const CellSlopes *slopes = s->slopes;
    size_t lumped = s->grid->lumped;
    if (lu_factor_shifted(s->band_lu, shift, s->band))
        return false;
    dense_copy(s->links * s->size, s->pushes, s->responses);
    for (size_t slot = 0; slot < s->links; slot++)
        lu_solve(s->band_lu, s->responses + slot * s->size);
    dense_fill(s->border * s->border, 0, s->schur);
    for (size_t r = 0; r < s->border; r++) {
        double *row = s->schur + r * s->border;
        size_t scalar = s->scalar_of_row[r];
        row[r] = r < lumped ? shift : 1;
        for (size_t k = slopes->row_starts[scalar]; k < slopes->row_starts[scalar + 1]; k++) {
            size_t state = slopes->scalars.column[k];
            if (state < lumped)
                row[state] -= s->scalar_slopes[k];
            for (size_t slot = 0; state >= lumped && state < s->states && slot < s->links; slot++)
                row[lumped + slot] -= s->scalar_slopes[k] * s->responses[slot * s->size + state - lumped];
        }
    }
    return lu_factor(s->border_lu, s->schur) == STATUS_OK;
}

void cell_solver_solve(CellSolver *s, double *x)
{
    const CellSlopes *slopes = s->slopes;
    size_t lumped = s->grid->lumped;
    lu_solve(s->band_lu, x + lumped);
    for (size_t r = 0; r < s->border; r++) {
        size_t scalar = s->scalar_of_row[r];
        s->right_side[r] = r < lumped ? x[r] : 0;
        for (size_t k = slopes->row_starts[scalar]; k < slopes->row_starts[scalar + 1]; k++) {
            size_t state = slopes->scalars.column[k];
            if (state >= lumped && state < s->states)
                s->right_side[r] += s->scalar_slopes[k] * x[state];
        }
    }
    lu_solve(s->border_lu, s->right_side);
    dense_copy(lumped, s->right_side, x);
    for (size_t slot = 0; slot < s->links; slot++)
        dense_axpy(s->size, s->right_side[lumped + slot], s->responses + slot * s->size, x + lumped);
}
