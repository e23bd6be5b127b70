/* The orthogonal polynomials of independent germs, and the Gauss rule that projects on them (Aliyev and
 * Gatzke, "Constrained NMPC Using Polynomial Chaos Theory", section 2).
 *
 * As in the paper they are not normalised. Terms are ordered by total degree, then by falling degree in the
 * first germ, the second, and so on; so term 0 is the constant and term 1 + d is germ d. */
#pragma once

#include "engine/math/statistics/chaos_rule.h"

typedef struct ChaosBasis {
    size_t germs, order, terms, nodes;
    const bool *normal; /* per germ */
    ChaosRule rule;
    unsigned char *degrees; /* [term][germ] */
    double *norms;          /* the expected square of each term */
    double *abscissae;      /* [node][germ] */
    double *values;         /* [term][node] */
    double *projection;     /* [term][node]: a coefficient is its row times the values at the nodes */
} ChaosBasis;

/* As a double, since it may be beyond any limit. */
double chaos_term_count(size_t germs, size_t order);

/* Gauss points a germ that project a parameter times a square of states exactly. */
size_t chaos_default_points(size_t order);

/* The rule has more points than `order`. */
ChaosBasis chaos_basis_new(Arena *arena, const bool *normal, size_t germs, size_t order, ChaosRule rule);

/* Writes every term at one point, `stride` apart. */
void chaos_terms_at(const ChaosBasis *basis, const double *germs, double *values, size_t stride);

/* An expansion's mean is its coefficient 0. */
double chaos_variance(const ChaosBasis *basis, const double *coefficients);

/* The variance in the terms of the highest degree. */
double chaos_top_variance(const ChaosBasis *basis, const double *coefficients);

/* For each germ, the variance in the terms that have it alone, and in all that have it. */
void chaos_variance_by_germ(const ChaosBasis *basis, const double *coefficients, double *first,
                            double *total);
