/* Hidden modes and zeros, by orthogonal reductions of the balanced matrix [A B; C D]: the staircase of Van
 * Dooren, "The generalized eigenstructure problem in linear system theory", and the reduction of Emami-Naeini
 * and Van Dooren, "Computation of zeros of linear multivariable systems". Powers of A, as in Kalman's rank
 * test, would lose the slow modes of any plant with more than a few states. */
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/math/lti/linear_system.h"

#include <math.h>

/* A coupling below this share of the strongest one is rounding error. */
static const double NEGLIGIBLE = 1e-11;

typedef struct Compound {
    size_t states, inputs, outputs;
    double *values, *spare; /* [states + outputs][states + inputs] */
    double *mirror, *sums;
    double tolerance;
} Compound;

typedef struct Range {
    size_t from, to;
} Range;

static size_t width_of(const Compound *s)
{
    return s->states + s->inputs;
}

static size_t height_of(const Compound *s)
{
    return s->states + s->outputs;
}

static double *at(const Compound *s, size_t row, size_t column)
{
    return s->values + row * width_of(s) + column;
}

static Compound compound_of(Arena *arena, const LinearSystem *system, double *units)
{
    LinearSystem balanced = linear_system_balance(arena, system, units);
    size_t n = system->states, m = system->inputs, p = system->outputs;
    Compound s = {.states = n,
                  .inputs = m,
                  .outputs = p,
                  .values = dense_new(arena, n + p, n + m),
                  .spare = dense_new(arena, n + p, n + m),
                  .mirror = NEW(arena, double, n + m + p),
                  .sums = NEW(arena, double, n + m + p)};
    dense_copy_block(n, n, balanced.a, n, at(&s, 0, 0), n + m);
    dense_copy_block(n, m, balanced.b, m, at(&s, 0, n), n + m);
    dense_copy_block(p, n, balanced.c, n, at(&s, n, 0), n + m);
    dense_copy_block(p, m, balanced.d, m, at(&s, n, n), n + m);
    s.tolerance = NEGLIGIBLE * dense_max_norm((n + p) * (n + m), s.values);
    return s;
}

static LinearSystem system_of(Arena *arena, const Compound *s)
{
    size_t n = s->states, m = s->inputs, p = s->outputs;
    LinearSystem system = linear_system_new(arena, n, m, p);
    dense_copy_block(n, n, at(s, 0, 0), n + m, system.a, n);
    dense_copy_block(n, m, at(s, 0, n), n + m, system.b, m);
    dense_copy_block(p, n, at(s, n, 0), n + m, system.c, n);
    dense_copy_block(p, m, at(s, n, n), n + m, system.d, m);
    return system;
}

/* Makes what has been built in `spare` the system. */
static void adopt_spare(Compound *s, size_t states, size_t inputs, size_t outputs)
{
    *s = (Compound){states, inputs, outputs, s->spare, s->values, s->mirror, s->sums, s->tolerance};
}

static void transpose(Compound *s)
{
    dense_transpose(height_of(s), width_of(s), s->values, s->spare);
    adopt_spare(s, s->states, s->outputs, s->inputs);
}

/* Applies I - mirror mirror' to some rows. A change of states also acts on their columns. */
static void reflect(Compound *s, Range rows)
{
    size_t count = rows.to - rows.from, width = width_of(s);
    dense_apply_transposed(count, width, at(s, rows.from, 0), s->mirror, s->sums);
    for (size_t i = 0; i < count; i++)
        dense_axpy(width, -s->mirror[i], s->sums, at(s, rows.from + i, 0));
    for (size_t i = 0; i < height_of(s) && rows.to <= s->states; i++) {
        double *part = at(s, i, rows.from);
        dense_axpy(count, -dense_dot(count, part, s->mirror), s->mirror, part);
    }
}

static double load_column(Compound *s, Range rows, size_t column)
{
    dense_copy_block(rows.to - rows.from, 1, at(s, rows.from, column), width_of(s), s->mirror, 1);
    return dense_norm(rows.to - rows.from, s->mirror);
}

/* Mixes `rows` until, within `columns`, all but the first few are zero. Returns how many those are. */
static size_t compress(Compound *s, Range rows, Range columns)
{
    size_t rank = 0;
    for (; rows.from < rows.to; rows.from++, rank++) {
        size_t pivot = columns.to;
        double length = s->tolerance;
        for (size_t j = columns.from; j < columns.to; j++) {
            double candidate = load_column(s, rows, j);
            if (candidate > length) {
                length = candidate;
                pivot = j;
            }
        }
        if (pivot == columns.to)
            break;
        load_column(s, rows, pivot);
        dense_scale(rows.to - rows.from, 1 / length, s->mirror);
        s->mirror[0] += copysign(1, s->mirror[0]);
        dense_scale(rows.to - rows.from, 1 / sqrt(fabs(s->mirror[0])), s->mirror);
        reflect(s, rows);
        for (size_t i = rows.from + 1; i < rows.to; i++)
            *at(s, i, pivot) = 0;
    }
    return rank;
}

/* Brings the states that the inputs reach to the front, and returns their number. */
static size_t climb_staircase(Compound *s)
{
    size_t reached = 0;
    for (Range newest = {s->states, width_of(s)}; newest.from < newest.to;) {
        size_t rank = compress(s, (Range){reached, s->states}, newest);
        newest = (Range){reached, reached + rank};
        reached += rank;
    }
    return reached;
}

/* Keeps the first `count` states. */
static void truncate_states(Compound *s, size_t count)
{
    size_t width = count + s->inputs;
    for (size_t i = 0; i < count + s->outputs; i++) {
        size_t row = i < count ? i : i - count + s->states;
        dense_copy(count, at(s, row, 0), s->spare + i * width);
        dense_copy(s->inputs, at(s, row, s->states), s->spare + i * width + count);
    }
    adopt_spare(s, count, s->inputs, s->outputs);
}

/* Drops the states that no chain of couplings leads to. Unlike the staircase, this involves no rounding. */
static void drop_unconnected(Compound *s)
{
    size_t n = s->states, count = 0;
    double *connected = s->sums;
    for (size_t i = 0; i < n; i++)
        connected[i] = dense_max_norm(s->inputs, at(s, i, n)) > 0;
    for (bool grown = true; grown;) {
        grown = false;
        for (size_t i = 0; i < n; i++)
            for (size_t j = 0; j < n && !connected[i]; j++)
                if (connected[j] && *at(s, i, j) != 0)
                    connected[i] = grown = true;
    }
    for (size_t i = 0; i < n; i++) {
        if (!connected[i])
            continue;
        dense_copy(width_of(s), at(s, i, 0), at(s, count, 0));
        dense_copy_block(height_of(s), 1, at(s, 0, i), width_of(s), at(s, 0, count++), width_of(s));
    }
    truncate_states(s, count);
}

static void drop_hidden_modes(Compound *s)
{
    for (size_t side = 0; side < 2; side++) {
        drop_unconnected(s);
        transpose(s);
    }
    for (size_t side = 0; side < 2; side++) {
        /* A system with nothing to drop keeps its own coordinates, and with them its exact zeros. */
        size_t size = height_of(s) * width_of(s);
        dense_copy(size, s->values, s->spare);
        size_t reached = climb_staircase(s);
        if (reached < s->states)
            truncate_states(s, reached);
        else
            dense_copy(size, s->spare, s->values);
        transpose(s);
    }
}

Status linear_system_uncontrollable_modes(Arena *arena, const LinearSystem *system, Roots *modes,
                                          Error *error)
{
    LinearSystem blind = *system;
    blind.outputs = 0;
    Compound s = compound_of(arena, &blind, NULL);
    size_t reached = climb_staircase(&s), hidden = s.states - reached;
    dense_copy_block(hidden, hidden, hidden ? at(&s, reached, reached) : NULL, width_of(&s), s.spare, hidden);
    return roots_of_matrix(arena, hidden, s.spare, modes, error);
}

Status linear_system_unobservable_modes(Arena *arena, const LinearSystem *system, Roots *modes, Error *error)
{
    LinearSystem dual = linear_system_dual(arena, system);
    return linear_system_uncontrollable_modes(arena, &dual, modes, error);
}

LinearSystem linear_system_minimal(Arena *arena, const LinearSystem *system)
{
    double *units = NEW(arena, double, system->states + system->inputs + system->outputs);
    const double *input_units = units + system->states, *output_units = input_units + system->inputs;
    Compound s = compound_of(arena, system, units);
    drop_hidden_modes(&s);
    for (size_t i = 0; i < s.outputs; i++)
        dense_scale(width_of(&s), output_units[i], at(&s, s.states + i, 0));
    for (size_t i = 0; i < height_of(&s); i++)
        for (size_t j = 0; j < s.inputs; j++)
            *at(&s, i, s.states + j) /= input_units[j];
    LinearSystem minimal = system_of(arena, &s);
    minimal.period = system->period;
    return minimal;
}

/* Leaves a system with the same finite zeros whose D has full row rank. An output with no feedthrough pins
 * some states to zero; they are removed, and their rates, which must vanish too, become outputs. */
static void remove_infinite_zeros(Compound *s)
{
    for (size_t pinned = 1; pinned;) {
        size_t n = s->states, width = width_of(s), height = height_of(s);
        size_t direct = compress(s, (Range){n, height}, (Range){n, width});
        transpose(s);
        pinned = compress(s, (Range){0, n}, (Range){n + direct, height});
        transpose(s);
        size_t kept = n - pinned, columns = width - pinned;
        dense_copy_block(kept + direct, columns, at(s, pinned, 0) + pinned, width, s->spare, columns);
        dense_copy_block(pinned, columns, at(s, 0, pinned), width, s->spare + (kept + direct) * columns,
                         columns);
        adopt_spare(s, kept, s->inputs, direct + pinned);
    }
}

Status linear_system_zeros(Arena *arena, const LinearSystem *system, Roots *zeros, Error *error)
{
    Compound s = compound_of(arena, system, NULL);
    drop_hidden_modes(&s);
    for (size_t side = 0; side < 2; side++) {
        remove_infinite_zeros(&s);
        transpose(&s);
    }
    /* D is now square and regular, and the zeros are the poles of the inverse: A - B D^-1 C. */
    LinearSystem rest = system_of(arena, &s);
    size_t n = rest.states, m = rest.inputs;
    if (m != rest.outputs)
        return error_set(error, STATUS_NOT_CONVERGED,
                         "the system is too close to losing rank to find its zeros");
    Status status = linalg_solve(arena, m, rest.d, n, rest.c, rest.c, error);
    if (status)
        return status;
    dense_multiply(n, m, n, rest.b, rest.c, s.spare);
    dense_axpy(n * n, -1, s.spare, rest.a);
    return roots_of_matrix(arena, n, rest.a, zeros, error);
}
