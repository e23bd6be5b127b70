/* What qp_setup.c prepares and qp.c works on. Everything is scaled: H has a unit diagonal and the rows of A
 * unit length. Constraint i is the bound of variable i for i < n, and row i - n after that. */
#pragma once

#include "engine/math/optimise/qp.h"
#include "engine/math/optimise/qp_basis.h"

typedef struct QpActive {
    size_t constraint;
    double side;       /* +1 at the lower limit, -1 at the upper */
    double length;     /* of the row before the basis normalised it */
    double compliance; /* how far the row gives way for a unit of force; zero if it is hard */
    double multiplier; /* of the normalised row; never of the wrong sign, unless the row is an equality */
} QpActive;

struct Qp {
    size_t n, hard_end, constraints; /* constraints from hard_end on are soft */
    bool ready;                      /* the matrices are set */
    double *unit;                    /* [constraints]: a user's value is the scaled one times this */
    double *hessian;
    double *factor; /* L, with L L' = H + proximal I */
    double proximal;
    double *rows;
    double *softness; /* [constraints]: 1/sqrt(weight); zero if hard, infinite if turned off */
    bool *empty;      /* [constraints]: the row is all zeros */

    double *gradient, *lower, *upper;
    double *x, *free_x, *centre; /* the iterate, the unconstrained minimiser, the proximal centre */

    QpBasis basis;
    QpActive *active;     /* in the order of the basis */
    unsigned char *marks; /* [constraints] */
    size_t wear;          /* rows removed from the basis since it was built; SIZE_MAX if it is out of date */
    size_t iterations;
    double *target, *correction; /* [basis.capacity] */
    double *work;                /* [n] */
};

/* Switches a semidefinite problem between its two proximal weights. False if that changes nothing. */
bool qp_be_cautious(Qp *qp, bool cautious);
