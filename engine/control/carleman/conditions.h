/* The matrix inequalities of a design, in scaled units: s = dx/width and w = du/bound. The unknowns are the
 * upper triangle of P, row by row, and then L, or each L_e in turn. */
#pragma once

#include "engine/control/carleman/plan.h"
#include "engine/math/optimise/sdp.h"

/* The law u = u0 + gain z(dx), and its Lyapunov function V = z' inv(P) z of the first `size` monomials of s.
 */
typedef struct CarlemanLaw {
    double *gain; /* inputs x monomials, in the plant's units */
    size_t size;  /* 0 if there is no such function */
    double *widths, *p, *inverse;
} CarlemanLaw;

typedef struct Conditions Conditions;

Conditions *conditions_new(Arena *arena, const CarlemanPlan *plan, const double *widths);
const Inequalities *conditions_inequalities(const Conditions *conditions);

/* The largest entry of the scaled linearisation: the unit in which rates are weighed. */
double conditions_pace(const Conditions *conditions);

void conditions_set(Conditions *conditions, double gamma, double decay);

/* The law of a feasible y. */
Status conditions_law(const Conditions *conditions, const double *y, CarlemanLaw *law, Error *error);
