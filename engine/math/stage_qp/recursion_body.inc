/* The sweep, compiled once for each instruction set and within that for each small width. The includer
 * defines SWEEP, the function's name. Row i of the matrix `cost` is the gradient of the cost to go with
 * respect to entry i of y; the constant's row is never needed. */

#include <math.h>

typedef double Vector __attribute__((vector_size(32)));
enum { LANES = 4, LONGEST_CHUNK = 8 };

/* Rounding leaves the matrix a little asymmetric, and an unstable plant would amplify that. */
enum { SYMMETRISE_EVERY = 4 };

#define INLINE static inline __attribute__((always_inline))
#ifdef __SANITIZE_ADDRESS__
#define UNROLLED
#else
#define UNROLLED _Pragma("GCC unroll 8")
#endif
#define EACH(v, count) UNROLLED for (size_t v = 0; (v) < (count); (v)++)
#define ROW(matrix, i) ((Vector *)(matrix) + (i) * vectors)

INLINE double dot(const Vector *a, const Vector *b, size_t vectors)
{
    Vector sum = a[0] * b[0];
    EACH(v, vectors - 1) sum += a[v + 1] * b[v + 1];
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

/* out = start * mask + the sum over l of factors[l * stride] * rows[l]. The mask and `start` may be NULL. */
INLINE void combine(Vector *out, const Vector *start, const Vector *mask, const double *factors, size_t stride,
                    const Vector *rows, size_t count, size_t vectors, size_t chunk)
{
    for (size_t at = 0; at < vectors; at += chunk) {
        Vector sum[LONGEST_CHUNK];
        EACH(v, chunk) sum[v] = !start ? (Vector){0} : mask ? start[at + v] * mask[at + v] : start[at + v];
        for (size_t l = 0; l < count; l++) {
            double factor = factors[l * stride];
            EACH(v, chunk) sum[v] += factor * rows[l * vectors + at + v];
        }
        EACH(v, chunk) out[at + v] = sum[v];
    }
}

INLINE void add_row_costs(const Recursion *s, size_t stage, size_t vectors)
{
    size_t size = s->states + s->inputs;
    const Vector *one = ROW(s->units, size);
    Vector *gradient = ROW(s->scratch, 0);
    for (size_t r = 0; r < s->rows; r++) {
        Parabola cost = s->row_costs[stage * s->rows + r];
        if (cost.weight == 0)
            continue;
        const Vector *slope = ROW(s->slopes, stage * s->rows + r);
        EACH(v, vectors) gradient[v] = cost.weight * slope[v] + cost.slope * one[v];
        for (size_t i = 0; i < size; i++) {
            double factor = ((const double *)slope)[i];
            if (factor != 0)
                EACH(v, vectors) ROW(s->cost, i)[v] += factor * gradient[v];
        }
    }
}

/* cost = G' cost G, where G is the dynamics above an identity for u and the constant. */
INLINE void step_back(const Recursion *s, size_t stage, size_t vectors, size_t chunk)
{
    size_t nx = s->states, size = nx + s->inputs, width = vectors * LANES;
    const Vector *dynamics = ROW(s->dynamics, stage * nx), *not_states = ROW(s->units, size + 1);
    for (size_t i = 0; i < size; i++)
        combine(ROW(s->scratch, i), ROW(s->cost, i), not_states, s->cost + i * width, 1, dynamics, nx, vectors, chunk);
    for (size_t i = 0; i < nx; i++)
        combine(ROW(s->cost, i), NULL, NULL, (const double *)dynamics + i, width, ROW(s->scratch, 0), nx, vectors, chunk);
    for (size_t i = nx; i < size; i++)
        combine(ROW(s->cost, i), ROW(s->scratch, i), NULL, (const double *)dynamics + i, width, ROW(s->scratch, 0), nx,
                vectors, chunk);
}

/* Written so that no digits cancel when either weight is huge, as an interior-point method makes them. */
INLINE bool eliminate(const Recursion *s, size_t stage, size_t j, size_t vectors)
{
    size_t size = s->states + s->inputs, slot = s->states + j, width = vectors * LANES, at = stage * s->inputs + j;
    RecursionInput *term = &s->input_terms[at];
    const Vector *own = ROW(s->units, slot), *one = ROW(s->units, size);
    Vector *row = ROW(s->cost, slot), *gradient = ROW(s->gradients, at), *law = ROW(s->laws, at);
    double a = term->of_value.weight, b = term->of_value.slope, c = term->of_move.weight, d = term->of_move.slope;
    double h = s->cost[slot * width + slot] + a, value = term->value, inverse = 1 / (h + c);
    term->pivot = h + c;

    EACH(v, vectors)
    {
        Vector alone = row[v] + (a * own[v] + b * one[v]);
        gradient[v] = alone + d * one[v];
        if (term->tie == TIE_NONE) {
            law[v] = -inverse * gradient[v];
            row[v] = inverse * (c * alone - h * d * one[v]);
        } else if (term->tie == TIE_MOVE) {
            law[v] = value * one[v];
            row[v] = alone + h * value * one[v];
        } else {
            law[v] = value * one[v] - own[v];
            row[v] = c * own[v] - (c * value + d) * one[v];
        }
    }
    for (size_t i = 0; i < size; i++) {
        double factor = s->cost[i * width + slot];
        if (i != slot)
            EACH(v, vectors) ROW(s->cost, i)[v] += factor * law[v];
    }
    return term->tie != TIE_NONE || h + c > 0;
}

static void symmetrise(double *matrix, size_t size, size_t width)
{
    for (size_t i = 1; i < size; i++)
        for (size_t j = 0; j < i; j++)
            matrix[i * width + j] = matrix[j * width + i];
}

INLINE bool go_backwards(const Recursion *s, size_t vectors, size_t chunk)
{
    size_t size = s->states + s->inputs;
    bool convex = true;
    for (size_t i = 0; i < size * vectors; i++)
        ROW(s->cost, 0)[i] = (Vector){0};
    for (size_t stage = s->stages; stage-- > 0;) {
        add_row_costs(s, stage, vectors);
        step_back(s, stage, vectors, chunk);
        for (size_t j = 0; j < s->inputs; j++)
            convex &= eliminate(s, stage, j, vectors);
        if (stage % SYMMETRISE_EVERY == 0)
            symmetrise(s->cost, size, vectors * LANES);
    }
    return convex;
}

INLINE bool go_forwards(const Recursion *s, size_t vectors)
{
    size_t nx = s->states, size = nx + s->inputs;
    const Vector *not_states = ROW(s->units, size + 1), *last = ROW(s->units, size);
    Vector *y = ROW(s->scratch, 0);
    for (size_t stage = 0; stage < s->stages; stage++) {
        EACH(v, vectors) y[v] = last[v];
        for (size_t j = s->inputs; j-- > 0;) {
            size_t at = stage * s->inputs + j;
            RecursionInput *term = &s->input_terms[at];
            double move = dot(ROW(s->laws, at), y, vectors);
            EACH(v, vectors) y[v] += move * ROW(s->units, nx + j)[v];
            if (term->tie != TIE_NONE)
                term->pull = -(dot(ROW(s->gradients, at), y, vectors) + term->of_move.weight * move) / term->pivot;
        }
        Vector *next = ROW(s->solution, stage);
        EACH(v, vectors) next[v] = y[v] * not_states[v];
        for (size_t i = 0; i < nx; i++) {
            double state = dot(ROW(s->dynamics, stage * nx + i), y, vectors);
            next[i / LANES] += state * ROW(s->units, i)[i / LANES];
        }
        for (size_t r = 0; r < s->rows; r++)
            s->row_values[stage * s->rows + r] = dot(ROW(s->slopes, stage * s->rows + r), next, vectors);
        last = next;
    }
    /* Whatever was not finite has spread to the end. */
    return isfinite(dot(last, last, vectors));
}

INLINE bool recursion_at_width(const Recursion *recursion, size_t vectors, size_t chunk)
{
    /* A copy, which the compiler knows that no store to a matrix can change. */
    const Recursion s = *recursion;
    return go_backwards(&s, vectors, chunk) && go_forwards(&s, vectors);
}

bool RECURSION(Recursion *recursion)
{
    size_t vectors = recursion->width / LANES;
#ifdef __SANITIZE_ADDRESS__
    return recursion_at_width(recursion, vectors, 1);
#else
    switch (vectors) {
    case 1: return recursion_at_width(recursion, 1, 1);
    case 2: return recursion_at_width(recursion, 2, 2);
    case 3: return recursion_at_width(recursion, 3, 3);
    case 4: return recursion_at_width(recursion, 4, 4);
    case 6: return recursion_at_width(recursion, 6, 6);
    case 8: return recursion_at_width(recursion, 8, 8);
    default: return recursion_at_width(recursion, vectors, 4);
    }
#endif
}
