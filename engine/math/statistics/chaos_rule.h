/* Quadrature over independent germs. A uniform germ lies on [-1, 1] and has Legendre polynomials; a standard
 * normal one has Hermite's. They are not normalised. */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

enum { CHAOS_MOST_POINTS = 64 };

double germ_polynomial(bool normal, size_t degree, double x);

/* The polynomial of one degree more, from the values of this degree and the one before. */
static inline double germ_polynomial_next(bool normal, size_t degree, double x, double value, double before)
{
    double m = (double)degree;
    return normal ? x * value - m * before : ((2 * m + 1) * x * value - m * before) / (m + 1);
}

/* The expected square of that polynomial. */
double germ_norm(bool normal, size_t degree);

/* The full rule is the product of Gauss rules, exact below degree 2 * points in each germ. The sparse one is
 * Smolyak's, exact below that total degree; it is far smaller for many germs, but has negative weights. */
typedef struct ChaosRule {
    size_t points;
    bool sparse;
} ChaosRule;

/* At most this many nodes; a double, since it may be beyond any limit. */
double chaos_rule_size(ChaosRule rule, size_t germs);

typedef struct ChaosNodes {
    size_t count;
    double *abscissae; /* [node][germ] */
    double *weights;   /* they add up to 1 */
} ChaosNodes;

/* Germs that are not `used` stay at 0; NULL uses all. */
ChaosNodes chaos_nodes_new(Arena *arena, ChaosRule rule, const bool *normal, const bool *used, size_t germs);
