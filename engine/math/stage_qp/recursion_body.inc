/* The recursion, compiled once for each instruction set and within that for each narrow width. The includer
 * defines RECURSION, the function's name. Row i of the matrix `cost` is the gradient of the cost to go with
 * respect to entry i of y. */

#include "engine/math/vector.h"

#include <math.h>
#include <string.h>

#include "engine/math/stage_qp/recursion_tiles.inc"

/* Up to this many vectors a whole row stays in registers, and looking for zeros would cost more than it saves. */
enum { NARROW = 3 };

#define ROW(matrix, i) ((Vector *)(matrix) + (i) * vectors)

VECTOR_INLINE double dot(const Vector *a, const Vector *b, size_t vectors)
{
    Vector sum = a[0] * b[0];
    VECTOR_EACH(v, vectors - 1) sum += a[v + 1] * b[v + 1];
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

/* out = start * mask + the sum over l of factors[l * stride] * rows[l]. The mask and `start` may be NULL. */
VECTOR_INLINE void combine(Vector *out, const Vector *start, const Vector *mask, const double *factors,
                           size_t stride, const Vector *rows, size_t count, size_t vectors)
{
    Vector sum[NARROW];
    VECTOR_EACH(v, vectors) sum[v] = start ? start[v] : (Vector){0};
    if (mask)
        VECTOR_EACH(v, vectors) sum[v] *= mask[v];
    VECTOR_EACH(l, count)
    {
        double factor = factors[l * stride];
        VECTOR_EACH(v, vectors) sum[v] += factor * rows[l * vectors + v];
    }
    VECTOR_EACH(v, vectors) out[v] = sum[v];
}

/* cost += slope' (weight slope + the cost's own slope in the constant's column), for each row. */
VECTOR_INLINE void add_row_costs(const Recursion *s, size_t stage, size_t vectors)
{
    size_t size = s->states + s->inputs;
    const Vector *one = ROW(s->units, size);
    for (size_t r = 0; r < s->rows; r++) {
        Parabola cost = s->row_costs[stage * s->rows + r];
        if (cost.weight == 0)
            continue;
        const Vector *slope = ROW(s->slopes, stage * s->rows + r);
        Span span = s->row_spans[r];
        for (size_t i = span.first; i < span.end; i++) {
            double factor = ((const double *)slope)[i];
            if (factor == 0)
                continue;
            Vector *row = ROW(s->cost, i);
            if (vectors <= NARROW) {
                VECTOR_EACH(v, vectors) row[v] += factor * (cost.weight * slope[v] + cost.slope * one[v]);
                continue;
            }
            for (size_t v = span.first / VECTOR_SIZE; v < vectors_for(span.end); v++)
                row[v] += factor * cost.weight * slope[v];
            row[vectors - 1] += factor * cost.slope * one[vectors - 1];
        }
    }
}

/* cost = G' cost G, where G is the dynamics above an identity for u and the constant. */
VECTOR_INLINE void step_back_in_rows(const Recursion *s, size_t stage, size_t nx, size_t vectors)
{
    size_t size = nx + s->inputs, width = vectors * VECTOR_SIZE;
    const Vector *dynamics = ROW(s->dynamics, stage * nx), *not_states = ROW(s->units, size + 1);
    const Vector *scratch = ROW(s->scratch, 0);
    for (size_t i = 0; i < size; i++)
        combine(ROW(s->scratch, i), ROW(s->cost, i), not_states, s->cost + i * width, 1, dynamics, nx, vectors);
    for (size_t i = 0; i < nx; i++)
        combine(ROW(s->cost, i), NULL, NULL, (const double *)dynamics + i, width, scratch, nx, vectors);
    for (size_t i = nx; i < size; i++)
        combine(ROW(s->cost, i), ROW(s->scratch, i), NULL, (const double *)dynamics + i, width, scratch, nx, vectors);
}

/* For the smallest models, a loop over the states would cost as much as its arithmetic. */
VECTOR_INLINE void step_back(const Recursion *original, const Recursion *s, size_t stage, size_t vectors)
{
    if (vectors > NARROW)
        step_back_in_tiles(original, stage);
    else if (vectors == 2 && s->states == 3)
        step_back_in_rows(s, stage, 3, 2);
    else if (vectors == 2 && s->states == 4)
        step_back_in_rows(s, stage, 4, 2);
    else
        step_back_in_rows(s, stage, s->states, vectors);
}

/* Written so that no digits cancel when either weight is huge, as an interior-point method makes them. */
VECTOR_INLINE bool eliminate(const Recursion *s, size_t stage, size_t j, size_t vectors)
{
    size_t size = s->states + s->inputs, slot = s->states + j, width = vectors * VECTOR_SIZE, at = stage * s->inputs + j;
    RecursionInput *term = &s->input_terms[at];
    const Vector *own = ROW(s->units, slot), *one = ROW(s->units, size);
    Vector *row = ROW(s->cost, slot), *gradient = ROW(s->gradients, at), *law = ROW(s->laws, at);
    double a = term->of_value.weight, b = term->of_value.slope, c = term->of_move.weight, d = term->of_move.slope;
    double h = s->cost[slot * width + slot] + a, value = term->value, inverse = 1 / (h + c);
    term->pivot = h + c;

    VECTOR_EACH(v, vectors)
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
            VECTOR_EACH(v, vectors) ROW(s->cost, i)[v] += factor * law[v];
    }
    return term->tie != TIE_NONE || h + c > 0;
}

static void symmetrise(double *matrix, size_t size, size_t width)
{
    for (size_t i = 1; i < size; i++)
        for (size_t j = 0; j < i; j++)
            matrix[i * width + j] = matrix[j * width + i];
}

/* The cost to go from a stage that is a multiple of CHECKPOINT_EVERY. */
VECTOR_INLINE Vector *checkpoint(const Recursion *s, size_t stage, size_t vectors)
{
    return ROW(s->checkpoints, (stage / CHECKPOINT_EVERY - 1) * (s->states + s->inputs));
}

VECTOR_INLINE bool go_backwards(const Recursion *original, const Recursion *s, size_t changed, size_t vectors)
{
    size_t size = s->states + s->inputs, bytes = size * vectors * sizeof(Vector);
    size_t stage = (changed + CHECKPOINT_EVERY - 1) / CHECKPOINT_EVERY * CHECKPOINT_EVERY;
    if (stage < s->stages) {
        memcpy(s->cost, checkpoint(s, stage, vectors), bytes);
    } else {
        stage = s->stages;
        memset(s->cost, 0, bytes);
    }
    bool convex = true;
    while (stage-- > 0) {
        add_row_costs(s, stage, vectors);
        step_back(original, s, stage, vectors);
        for (size_t v = 0; s->last_cost && stage + 1 == s->stages && v < size * vectors; v++)
            ROW(s->cost, 0)[v] += ROW(s->last_cost, 0)[v];
        for (size_t j = 0; j < s->inputs; j++)
            convex &= eliminate(s, stage, j, vectors);
        if (stage % CHECKPOINT_EVERY != 0 || stage == 0)
            continue;
        /* Rounding leaves the matrix a little asymmetric, and an unstable plant would amplify that. */
        if (vectors <= NARROW)
            symmetrise(s->cost, size, vectors * VECTOR_SIZE);
        memcpy(checkpoint(s, stage, vectors), s->cost, bytes);
    }
    return convex;
}

/* next = (the dynamics times y, u, 1), four states at a time. */
VECTOR_INLINE void advance(const Recursion *s, size_t stage, const Vector *y, Vector *next, size_t vectors)
{
    size_t nx = s->states, groups = vectors_for(nx);
    const Vector *not_states = ROW(s->units, nx + s->inputs + 1);
    for (size_t v = groups; v < vectors; v++)
        next[v] = y[v];
    for (size_t group = 0; group < groups; group++) {
        const Vector *rows[VECTOR_SIZE];
        Vector sum[VECTOR_SIZE];
        VECTOR_EACH(r, VECTOR_SIZE)
        {
            size_t i = VECTOR_SIZE * group + r;
            rows[r] = ROW(s->dynamics, stage * nx + (i < nx ? i : nx - 1));
            sum[r] = (Vector){0};
        }
        const IndexList *panels = &s->panels_of_group[group];
        for (size_t e = 0; e < (vectors <= NARROW ? vectors : panels->count); e++) {
            size_t v = vectors <= NARROW ? e : panels->items[e];
            VECTOR_EACH(r, VECTOR_SIZE) sum[r] += rows[r][v] * y[v];
        }
        vector_transpose(sum);
        next[group] = ((sum[0] + sum[2]) + (sum[1] + sum[3])) * (1 - not_states[group]) + y[group] * not_states[group];
    }
}

VECTOR_INLINE void find_row_values(const Recursion *s, size_t stage, const Vector *next, size_t vectors)
{
    for (size_t r = 0; r < s->rows; r++) {
        const double *slope = (const double *)ROW(s->slopes, stage * s->rows + r);
        Span span = s->row_spans[r];
        size_t first = span.first / VECTOR_SIZE;
        s->row_values[stage * s->rows + r] =
            span.end - span.first == 1 ? slope[span.first] * ((const double *)next)[span.first]
                                       : dot((const Vector *)slope + first, next + first, vectors_for(span.end) - first);
    }
}

VECTOR_INLINE bool go_forwards(const Recursion *s, size_t vectors)
{
    size_t nx = s->states, size = nx + s->inputs;
    const Vector *last = ROW(s->units, size);
    Vector narrow[NARROW], *y = vectors <= NARROW ? narrow : ROW(s->scratch, 0);
    for (size_t stage = 0; stage < s->stages; stage++) {
        VECTOR_EACH(v, vectors) y[v] = last[v];
        for (size_t j = s->inputs; j-- > 0;) {
            size_t at = stage * s->inputs + j;
            RecursionInput *term = &s->input_terms[at];
            double move = dot(ROW(s->laws, at), y, vectors);
            VECTOR_EACH(v, vectors) y[v] += move * ROW(s->units, nx + j)[v];
            if (term->tie != TIE_NONE)
                term->pull = -(dot(ROW(s->gradients, at), y, vectors) + term->of_move.weight * move) / term->pivot;
        }
        Vector *next = ROW(s->solution, stage);
        advance(s, stage, y, next, vectors);
        find_row_values(s, stage, next, vectors);
        last = next;
    }
    /* Whatever was not finite has spread to the end. */
    return isfinite(dot(last, last, vectors));
}

VECTOR_INLINE bool recursion_at_width(const Recursion *recursion, size_t changed, size_t vectors)
{
    /* A copy, which the compiler knows that no store to a matrix can change. */
    const Recursion s = *recursion;
    return go_backwards(recursion, &s, changed, vectors) && go_forwards(&s, vectors);
}

bool RECURSION(Recursion *recursion, size_t changed)
{
    size_t vectors = recursion->width / VECTOR_SIZE;
#ifndef __SANITIZE_ADDRESS__
    switch (vectors) {
    case 1: return recursion_at_width(recursion, changed, 1);
    case 2: return recursion_at_width(recursion, changed, 2);
    case 3: return recursion_at_width(recursion, changed, 3);
    default: break;
    }
#endif
    return recursion_at_width(recursion, changed, vectors);
}
