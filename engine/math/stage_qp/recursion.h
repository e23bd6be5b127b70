/* One Riccati recursion: the minimiser of a quadratic cost over a chain of stages, with some inputs tied
 * down.
 *
 * A stage's vector is y = (x, u, 1), padded with zeros to `width`. Going backwards, each input is eliminated
 * in place in favour of the input before it, so a cost on moves needs no extra states. No pivot compares
 * different variables, so their units do not matter. */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>
#include <stdint.h>

/* The cost to go is kept at every so many stages, and a repeated recursion restarts from there. */
enum { CHECKPOINT_EVERY = 4 };

typedef enum Tie {
    TIE_NONE,
    TIE_VALUE, /* u = value */
    TIE_MOVE,  /* u = v + value, where v is the input of the stage before */
} Tie;

/* The cost weight z^2/2 + slope z of some z. */
typedef struct Parabola {
    double weight, slope;
} Parabola;

typedef struct RecursionInput {
    Parabola of_value, of_move; /* in u, and in u - v */
    Tie tie;
    double value;
    double pivot;
    double pull; /* result: how far a tied input would move if it alone were set free */
} RecursionInput;

typedef struct Span {
    size_t first, end;
} Span;

typedef struct IndexList {
    uint32_t *items; /* rising */
    size_t count;
} IndexList;

typedef struct Recursion {
    size_t stages, states, inputs, rows;
    size_t width;
    /* Stage after stage. The first stage starts from x = 0 and v = 0. */
    double *dynamics; /* [states][width]: the next x from y */
    double *slopes;   /* [rows][width]: each row's value from the next x and this u */
    Parabola *row_costs;
    RecursionInput *input_terms;
    const double
        *last_cost; /* NULL, or [states + inputs][width]: the gradient of a cost on the last stage's y */

    /* What can differ from zero. A panel is four columns of the dynamics, and a group is four rows. */
    IndexList *rows_of_panel, *panels_of_group;
    Span *row_spans; /* the columns of each row's slope; never empty */

    double *solution;   /* [width]: the next x and this u */
    double *row_values; /* [rows] */
    double *laws;       /* [inputs][width]: u - v, from y with v in this slot and in those before it */

    double *gradients; /* [inputs][width], of each stage too */
    double *units;     /* the unit vector of each entry of y, then one that is 1 for all but the states */
    double *cost, *scratch; /* [width][width] */
    double *checkpoints;
} Recursion;

/* All is zero, and taken to be dense. */
Recursion recursion_new(Arena *arena, size_t stages, size_t states, size_t inputs, size_t rows);

/* Promises that the dynamics are zero where used[panel][state] is false, the constant's column apart, and
 * clears them. There is a panel for each four of the states and inputs. Allocates nothing. */
void recursion_set_sparsity(Recursion *recursion, const bool *used);

/* Only the first `changed` stages may differ from those of the last call, which must then have succeeded.
 * Both return false if the problem is not finite or not strictly convex. */
bool recursion_portable(Recursion *recursion, size_t changed);
bool recursion_avx2(Recursion *recursion, size_t changed);
