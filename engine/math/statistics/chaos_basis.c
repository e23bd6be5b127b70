#include "engine/math/statistics/chaos_basis.h"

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
            basis->norms[j] *= germ_norm(basis->normal[d], degrees[d]);
    }
}

void chaos_terms_at(const ChaosBasis *basis, const double *germs, double *values, size_t stride)
{
    for (size_t j = 0; j < basis->terms; j++) {
        const unsigned char *degrees = basis->degrees + j * basis->germs;
        double product = 1;
        for (size_t d = 0; d < basis->germs; d++)
            if (degrees[d] > 0)
                product *= germ_polynomial(basis->normal[d], degrees[d], germs[d]);
        values[j * stride] = product;
    }
}

ChaosBasis chaos_basis_new(Arena *arena, const bool *normal, size_t germs, size_t order, ChaosRule rule)
{
    size_t terms = (size_t)round(chaos_term_count(germs, order));
    ChaosNodes nodes = chaos_nodes_new(arena, rule, normal, NULL, germs);
    ChaosBasis basis = {germs,
                        order,
                        terms,
                        nodes.count,
                        normal,
                        rule,
                        .degrees = NEW(arena, unsigned char, terms *germs),
                        .norms = NEW(arena, double, terms),
                        .abscissae = nodes.abscissae,
                        .values = dense_new(arena, terms, nodes.count),
                        .projection = dense_new(arena, terms, nodes.count)};
    list_terms(&basis);
    for (size_t q = 0; q < nodes.count; q++) {
        chaos_terms_at(&basis, basis.abscissae + q * germs, basis.values + q, nodes.count);
        for (size_t j = 0; j < terms; j++)
            basis.projection[j * nodes.count + q] =
                nodes.weights[q] * basis.values[j * nodes.count + q] / basis.norms[j];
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
