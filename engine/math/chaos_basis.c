#include "engine/math/chaos_basis.h"

#include "engine/math/dense.h"

#include <math.h>
#include <string.h>

double chaos_term_count(size_t germs, size_t order)
{
    double count = 1;
    for (size_t k = 1; k <= order; k++)
        count = count * (double)(germs + k) / (double)k;
    return count;
}

size_t chaos_default_points(size_t order)
{
    return 3 * order / 2 + 2;
}

static double polynomial(bool normal, size_t degree, double x)
{
    double before = 0, value = 1;
    for (size_t k = 0; k < degree; k++) {
        double m = (double)k,
               next = normal ? x * value - m * before : ((2 * m + 1) * x * value - m * before) / (m + 1);
        before = value;
        value = next;
    }
    return value;
}

static double norm(bool normal, size_t degree)
{
    double factorial = 1;
    for (size_t k = 2; k <= degree; k++)
        factorial *= (double)k;
    return normal ? factorial : 1 / (2 * (double)degree + 1);
}

/* The polynomials of rising degree change sign once for each root above x (Sturm). */
static size_t roots_above(bool normal, size_t degree, double x)
{
    size_t changes = 0;
    for (size_t k = 1; k <= degree; k++)
        changes += (polynomial(normal, k, x) < 0) != (polynomial(normal, k - 1, x) < 0);
    return changes;
}

/* The nodes are the roots of the polynomial of degree `points`, by bisection and exactly symmetric; the
 * weights are Christoffel's, and add up to 1. */
static void gauss_rule(bool normal, size_t points, double *nodes, double *weights)
{
    for (size_t k = 0; 2 * k < points; k++) {
        double low = 0, high = 2 * k + 1 == points ? 0 : normal ? 2 * sqrt((double)points) : 1;
        for (double middle = high / 2; middle > low && middle < high; middle = (low + high) / 2)
            *(roots_above(normal, points, middle) > k ? &low : &high) = middle;
        double sum = 0;
        for (size_t m = 0; m < points; m++)
            sum += pow(polynomial(normal, m, high), 2) / norm(normal, m);
        nodes[k] = -high;
        nodes[points - 1 - k] = high;
        weights[k] = weights[points - 1 - k] = 1 / sum;
    }
}

/* The term after `degrees`: one degree moves on from the last germ but one that has any, and takes along all
 * of the last germ's. After the last term of a degree, all is back in the first germ. */
static void next_term(unsigned char *degrees, size_t germs)
{
    unsigned char carried = degrees[germs - 1] + 1;
    degrees[germs - 1] = 0;
    size_t d = germs - 1;
    while (d > 0 && degrees[d - 1] == 0)
        d--;
    if (d > 0)
        degrees[d - 1]--;
    degrees[d] = carried;
}

static void list_terms(ChaosBasis *basis)
{
    for (size_t j = 0; j < basis->terms; j++) {
        unsigned char *degrees = basis->degrees + j * basis->germs;
        if (j > 0)
            next_term(memcpy(degrees, degrees - basis->germs, basis->germs), basis->germs);
        basis->norms[j] = 1;
        for (size_t d = 0; d < basis->germs; d++)
            basis->norms[j] *= norm(basis->normal[d], degrees[d]);
    }
}

void chaos_terms_at(const ChaosBasis *basis, const double *germs, double *values, size_t stride)
{
    for (size_t j = 0; j < basis->terms; j++) {
        double product = 1;
        for (size_t d = 0; d < basis->germs; d++)
            product *= polynomial(basis->normal[d], basis->degrees[j * basis->germs + d], germs[d]);
        values[j * stride] = product;
    }
}

ChaosBasis chaos_basis_new(Arena *arena, const bool *normal, size_t germs, size_t order, size_t points)
{
    size_t terms = (size_t)round(chaos_term_count(germs, order)), nodes = 1;
    for (size_t d = 0; d < germs; d++)
        nodes *= points;
    ChaosBasis basis = {germs,
                        order,
                        terms,
                        nodes,
                        normal,
                        .degrees = NEW(arena, unsigned char, terms *germs),
                        .norms = NEW(arena, double, terms),
                        .abscissae = dense_new(arena, nodes, germs),
                        .values = dense_new(arena, terms, nodes),
                        .projection = dense_new(arena, terms, nodes)};
    list_terms(&basis);
    double *roots = dense_new(arena, 2, points), *weights = dense_new(arena, 2, points);
    gauss_rule(false, points, roots, weights);
    gauss_rule(true, points, roots + points, weights + points);
    for (size_t q = 0; q < nodes; q++) {
        double weight = 1;
        for (size_t d = 0, rest = q; d < germs; d++, rest /= points) {
            size_t at = (normal[d] ? points : 0) + rest % points;
            basis.abscissae[q * germs + d] = roots[at];
            weight *= weights[at];
        }
        chaos_terms_at(&basis, basis.abscissae + q * germs, basis.values + q, nodes);
        for (size_t j = 0; j < terms; j++)
            basis.projection[j * nodes + q] = weight * basis.values[j * nodes + q] / basis.norms[j];
    }
    return basis;
}

static double variance_from(const ChaosBasis *basis, const double *coefficients, size_t first)
{
    double variance = 0;
    for (size_t j = first; j < basis->terms; j++)
        variance += basis->norms[j] * coefficients[j] * coefficients[j];
    return variance;
}

double chaos_variance(const ChaosBasis *basis, const double *coefficients)
{
    return variance_from(basis, coefficients, 1);
}

double chaos_top_variance(const ChaosBasis *basis, const double *coefficients)
{
    return variance_from(basis, coefficients,
                         basis->order == 0 ? 1
                                           : (size_t)round(chaos_term_count(basis->germs, basis->order - 1)));
}

void chaos_variance_by_germ(const ChaosBasis *basis, const double *coefficients, double *first, double *total)
{
    dense_fill(basis->germs, 0, first);
    dense_fill(basis->germs, 0, total);
    for (size_t j = 1; j < basis->terms; j++) {
        double variance = basis->norms[j] * coefficients[j] * coefficients[j];
        size_t present = 0, last = 0;
        for (size_t d = 0; d < basis->germs; d++) {
            if (basis->degrees[j * basis->germs + d] == 0)
                continue;
            total[d] += variance;
            present++;
            last = d;
        }
        first[last] += present == 1 ? variance : 0;
    }
}
