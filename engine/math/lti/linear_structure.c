/* Hidden modes and zeros, by orthogonal reductions of the balanced matrix [A B; C D]: the staircase of Van
 * Dooren, "The generalized eigenstructure problem in linear system theory", and the reduction of Emami-Naeini
 * and Van Dooren, "Computation of zeros of linear multivariable systems". Powers of A, as in Kalman's rank
 * test, would lose the slow modes of any plant with more than a few states.
 *
 * Both must decide which entries are zero, and no fixed tolerance can: rounding error grows at every step,
 * while a true coupling may be tiny. So, as in Vignes's stochastic arithmetic, the same steps are taken on
 * copies whose entries differ in their last digits. An entry on which the copies disagree is zero. */
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/math/lti/linear_system.h"

#include <math.h>
#include <stdint.h>

enum { COPIES = 3 };

/* The copies' entries differ by this share, and an entry must be so many times its spread to count. */
static const double PERTURBATION = 1e-13, SIGNIFICANT = 100;

/* Late in a long reduction the copies may disagree on everything. A coupling above this share of the
 * strongest one is then still not dropped, since that would change the transfer function. */
static const double STRONG = 1e-6;

typedef struct Compound {
    size_t states, inputs, outputs;
    double *copies[COPIES]; /* [states + outputs][states + inputs]; the first is the system itself */
    double *spare, *mirror, *sums;
    double strong;
    const double *input_units, *output_units;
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

static double *at(const Compound *s, size_t copy, size_t row, size_t column)
{
    return s->copies[copy] + row * width_of(s) + column;
}

/* A fixed sequence between -1 and 1 that stays away from 0. */
static double next_perturbation(uint64_t *state)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    double uniform = ldexp((double)(*state >> 11), -53) - 0.5;
    return uniform + copysign(0.5, uniform);
}

/* Bad units can bury a coupling in rounding error, but cannot make one up. So a mode is hidden only if it is
 * so in both of these. */
typedef LinearSystem Balancing(Arena *arena, const LinearSystem *system, double *units);
static Balancing *const BALANCINGS[] = {linear_system_balance_all, linear_system_balance};

static Compound compound_of(Arena *arena, const LinearSystem *system, Balancing *balance)
{
    double *units = NEW(arena, double, system->states + system->inputs + system->outputs);
    LinearSystem balanced = balance(arena, system, units);
    size_t n = system->states, m = system->inputs, p = system->outputs, size = (n + p) * (n + m);
    Compound s = {.states = n,
                  .inputs = m,
                  .outputs = p,
                  .input_units = units + n,
                  .output_units = units + n + m,
                  .spare = NEW(arena, double, size),
                  .mirror = NEW(arena, double, n + m + p),
                  .sums = NEW(arena, double, n + m + p)};
    for (size_t copy = 0; copy < COPIES; copy++)
        s.copies[copy] = NEW(arena, double, size);
    dense_copy_block(n, n, balanced.a, n, at(&s, 0, 0, 0), n + m);
    dense_copy_block(n, m, balanced.b, m, at(&s, 0, 0, n), n + m);
    dense_copy_block(p, n, balanced.c, n, at(&s, 0, n, 0), n + m);
    dense_copy_block(p, m, balanced.d, m, at(&s, 0, n, n), n + m);
    uint64_t state = 1;
    for (size_t copy = 1; copy < COPIES; copy++)
        for (size_t k = 0; k < size; k++)
            s.copies[copy][k] = s.copies[0][k] * (1 + PERTURBATION * next_perturbation(&state));
    s.strong = STRONG * dense_max_norm(size, s.copies[0]);
    return s;
}

static LinearSystem system_of(Arena *arena, const Compound *s)
{
    size_t n = s->states, m = s->inputs, p = s->outputs;
    LinearSystem system = linear_system_new(arena, n, m, p);
    dense_copy_block(n, n, at(s, 0, 0, 0), n + m, system.a, n);
    dense_copy_block(n, m, at(s, 0, 0, n), n + m, system.b, m);
    dense_copy_block(p, n, at(s, 0, n, 0), n + m, system.c, n);
    dense_copy_block(p, m, at(s, 0, n, n), n + m, system.d, m);
    return system;
}

/* Makes what has been built in `spare` that copy. */
static void adopt_spare(Compound *s, size_t copy)
{
    double *old = s->copies[copy];
    s->copies[copy] = s->spare;
    s->spare = old;
}

static void transpose(Compound *s)
{
    for (size_t copy = 0; copy < COPIES; copy++) {
        dense_transpose(height_of(s), width_of(s), s->copies[copy], s->spare);
        adopt_spare(s, copy);
    }
    size_t inputs = s->inputs;
    s->inputs = s->outputs;
    s->outputs = inputs;
}

static void exchange(size_t count, size_t stride, double *first, double *second)
{
    for (size_t k = 0; k < count * stride; k += stride) {
        double value = first[k];
        first[k] = second[k];
        second[k] = value;
    }
}

/* Two states also exchange their columns. */
static void exchange_rows(Compound *s, size_t first, size_t second)
{
    for (size_t copy = 0; copy < COPIES; copy++) {
        exchange(width_of(s), 1, at(s, copy, first, 0), at(s, copy, second, 0));
        if (first < s->states)
            exchange(height_of(s), width_of(s), at(s, copy, 0, first), at(s, copy, 0, second));
    }
}

/* Mixes `rows` so that all but the first are zero in `column`. A change of states also acts on their columns.
 */
static void reflect(Compound *s, size_t copy, Range rows, size_t column)
{
    size_t count = rows.to - rows.from, width = width_of(s);
    dense_copy_block(count, 1, at(s, copy, rows.from, column), width, s->mirror, 1);
    double length = dense_norm(count, s->mirror);
    if (dense_max_norm(count - 1, s->mirror + 1) == 0)
        return;
    for (size_t i = 0; i < count; i++)
        s->mirror[i] /= length;
    s->mirror[0] += copysign(1, s->mirror[0]);
    dense_scale(count, 1 / sqrt(fabs(s->mirror[0])), s->mirror);
    dense_apply_transposed(count, width, at(s, copy, rows.from, 0), s->mirror, s->sums);
    for (size_t i = 0; i < count; i++)
        dense_axpy(width, -s->mirror[i], s->sums, at(s, copy, rows.from + i, 0));
    for (size_t i = 0; i < height_of(s) && rows.to <= s->states; i++) {
        double *part = at(s, copy, i, rows.from);
        dense_axpy(count, -dense_dot(count, part, s->mirror), s->mirror, part);
    }
    for (size_t i = rows.from + 1; i < rows.to; i++)
        *at(s, copy, i, column) = 0;
}

static double spread_at(const Compound *s, size_t row, size_t column)
{
    double spread = 0;
    for (size_t copy = 1; copy < COPIES; copy++)
        spread = fmax(spread, fabs(*at(s, copy, row, column) - *at(s, 0, row, column)));
    return spread;
}

static bool is_significant(const Compound *s, size_t row, size_t column, double strong)
{
    double size = fabs(*at(s, 0, row, column));
    return size > strong || size > SIGNIFICANT * spread_at(s, row, column);
}

/* Mixes `rows` until, within `columns`, all but the first few are zero. Returns how many those are. The
 * largest entry leads, so that small ones keep their digits and a chain of states is only reordered. */
static size_t compress(Compound *s, Range rows, Range columns, double strong)
{
    size_t rank = 0;
    for (; rows.from < rows.to; rows.from++, rank++) {
        size_t row = 0, column = 0;
        double largest = 0;
        for (size_t i = rows.from; i < rows.to; i++) {
            for (size_t j = columns.from; j < columns.to; j++) {
                if (fabs(*at(s, 0, i, j)) > largest && is_significant(s, i, j, strong)) {
                    largest = fabs(*at(s, 0, i, j));
                    row = i;
                    column = j;
                }
            }
        }
        if (largest == 0)
            break;
        /* What is zero must not steer the reflection. */
        for (size_t i = rows.from; i < rows.to; i++) {
            bool misleads = !is_significant(s, i, column, s->strong) && i != row &&
                            spread_at(s, i, column) > 1e-6 * largest;
            for (size_t copy = 0; misleads && copy < COPIES; copy++)
                *at(s, copy, i, column) = 0;
        }
        exchange_rows(s, rows.from, row);
        for (size_t copy = 0; copy < COPIES; copy++)
            reflect(s, copy, rows, column);
    }
    return rank;
}

/* Brings the states that the inputs reach to the front, and returns their number. */
static size_t climb_staircase(Compound *s)
{
    size_t reached = 0;
    for (Range newest = {s->states, width_of(s)}; newest.from < newest.to;) {
        size_t rank = compress(s, (Range){reached, s->states}, newest, s->strong);
        newest = (Range){reached, reached + rank};
        reached += rank;
    }
    return reached;
}

/* Keeps the first `count` states. */
static void truncate_states(Compound *s, size_t count)
{
    size_t width = count + s->inputs;
    for (size_t copy = 0; copy < COPIES; copy++) {
        for (size_t i = 0; i < count + s->outputs; i++) {
            size_t row = i < count ? i : i - count + s->states;
            dense_copy(count, at(s, copy, row, 0), s->spare + i * width);
            dense_copy(s->inputs, at(s, copy, row, s->states), s->spare + i * width + count);
        }
        adopt_spare(s, copy);
    }
    s->states = count;
}

/* Brings the states that a chain of couplings leads to to the front, and returns their number. Unlike the
 * staircase, this involves no rounding. */
static size_t gather_connected(Compound *s)
{
    size_t n = s->states, count = 0;
    double *connected = s->sums;
    for (size_t i = 0; i < n; i++)
        connected[i] = dense_max_norm(s->inputs, at(s, 0, i, n)) > 0;
    for (bool grown = true; grown;) {
        grown = false;
        for (size_t i = 0; i < n; i++)
            for (size_t j = 0; j < n && !connected[i]; j++)
                if (connected[j] && *at(s, 0, i, j) != 0)
                    connected[i] = grown = true;
    }
    for (size_t i = 0; i < n; i++)
        if (connected[i])
            exchange_rows(s, count++, i);
    return count;
}

/* Returns whether a state that is connected was dropped. */
static bool drop_hidden_modes(Arena *arena, Compound *s)
{
    for (size_t side = 0; side < 2; side++) {
        truncate_states(s, gather_connected(s));
        transpose(s);
    }
    size_t size = height_of(s) * width_of(s), connected = s->states;
    double *before = dense_new(arena, COPIES, size);
    for (size_t side = 0; side < 2; side++) {
        /* A system with nothing to drop keeps its own coordinates, and with them its exact zeros. */
        for (size_t copy = 0; copy < COPIES; copy++)
            dense_copy(size, s->copies[copy], before + copy * size);
        size_t reached = climb_staircase(s);
        for (size_t copy = 0; reached == s->states && copy < COPIES; copy++)
            dense_copy(size, before + copy * size, s->copies[copy]);
        truncate_states(s, reached);
        transpose(s);
    }
    return s->states < connected;
}

static Compound minimal_compound(Arena *arena, const LinearSystem *system)
{
    LinearSystem clean = linear_system_without_residue(arena, system);
    Compound best = compound_of(arena, &clean, BALANCINGS[0]);
    if (!drop_hidden_modes(arena, &best))
        return best;
    Compound other = compound_of(arena, &clean, BALANCINGS[1]);
    drop_hidden_modes(arena, &other);
    return other.states > best.states ? other : best;
}

Status linear_system_uncontrollable_modes(Arena *arena, const LinearSystem *system, Roots *modes,
                                          Error *error)
{
    LinearSystem blind = *system;
    blind.outputs = 0;
    blind = linear_system_without_residue(arena, &blind);
    Compound s = compound_of(arena, &blind, BALANCINGS[0]);
    size_t reached = climb_staircase(&s);
    if (reached < s.states) {
        Compound other = compound_of(arena, &blind, BALANCINGS[1]);
        size_t more = climb_staircase(&other);
        s = more > reached ? other : s;
        reached = more > reached ? more : reached;
    }
    size_t hidden = s.states - reached;
    dense_copy_block(hidden, hidden, hidden ? at(&s, 0, reached, reached) : NULL, width_of(&s), s.spare,
                     hidden);
    return roots_of_matrix(arena, hidden, s.spare, modes, error);
}

Status linear_system_unobservable_modes(Arena *arena, const LinearSystem *system, Roots *modes, Error *error)
{
    LinearSystem dual = linear_system_dual(arena, system);
    return linear_system_uncontrollable_modes(arena, &dual, modes, error);
}

LinearSystem linear_system_minimal(Arena *arena, const LinearSystem *system)
{
    Compound s = minimal_compound(arena, system);
    /* Later work could not tell what mixing has left of a zero from a true coupling. */
    for (size_t i = 0; i < height_of(&s); i++)
        for (size_t j = 0; j < width_of(&s); j++)
            if (fabs(*at(&s, 0, i, j)) < spread_at(&s, i, j) && fabs(*at(&s, 0, i, j)) < STRONG * s.strong)
                *at(&s, 0, i, j) = 0;
    for (size_t i = 0; i < s.outputs; i++)
        dense_scale(width_of(&s), s.output_units[i], at(&s, 0, s.states + i, 0));
    for (size_t i = 0; i < height_of(&s); i++)
        for (size_t j = 0; j < s.inputs; j++)
            *at(&s, 0, i, s.states + j) /= s.input_units[j];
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
        size_t direct = compress(s, (Range){n, height}, (Range){n, width}, INFINITY);
        transpose(s);
        pinned = compress(s, (Range){0, n}, (Range){n + direct, height}, s->strong);
        transpose(s);
        size_t kept = n - pinned, columns = width - pinned;
        for (size_t copy = 0; copy < COPIES; copy++) {
            dense_copy_block(kept + direct, columns, at(s, copy, pinned, 0) + pinned, width, s->spare,
                             columns);
            dense_copy_block(pinned, columns, at(s, copy, 0, pinned), width,
                             s->spare + (kept + direct) * columns, columns);
            adopt_spare(s, copy);
        }
        s->states = kept;
        s->outputs = direct + pinned;
    }
}

Status linear_system_zeros(Arena *arena, const LinearSystem *system, Roots *zeros, Error *error)
{
    Compound s = minimal_compound(arena, system);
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
