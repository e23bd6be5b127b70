/* One Riccati recursion: the minimiser of a quadratic cost over a chain of stages, with some inputs tied
 * down.
 *
 * A stage's vector is y = (x, u, 1), padded with zeros to `width`. Going backwards, each input is eliminated
 * in place in favour of the input before it, so a cost on moves needs no extra states. No pivot compares
 * different variables, so their units do not matter. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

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

typedef struct Recursion {
    size_t stages, states, inputs, rows;
    size_t width;
    /* Stage after stage. The first stage starts from x = 0 and v = 0. */
    double *dynamics; /* [states][width]: the next x from y */
    double *slopes;   /* [rows][width]: each row's value from the next x and this u */
    Parabola *row_costs;
    RecursionInput *input_terms;

    double *solution;   /* [width]: the next x and this u */
    double *row_values; /* [rows] */
    double *laws;       /* [inputs][width]: u - v, from y with v in this slot and in those before it */

    double *gradients; /* [inputs][width], of each stage too */
    double *units;     /* the unit vector of each entry of y, then one that is 1 for all but the states */
    double *cost, *scratch; /* [width][width] */
} Recursion;

/* The smallest width that holds `size` entries and has a kernel. */
static inline size_t recursion_width(size_t size)
{
    size_t unit = size <= 16 ? 4 : size <= 32 ? 8 : 16;
    return (size + unit - 1) / unit * unit;
}

/* Both return false if the problem is not finite or not strictly convex. */
bool recursion_portable(Recursion *recursion);
bool recursion_avx2(Recursion *recursion);
