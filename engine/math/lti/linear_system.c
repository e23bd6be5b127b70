/* Building, scaling and sampling the systems of linear_system.h. Their structure is found in
 * linear_structure.c, and their gains in linear_response.c. */
#include "engine/math/lti/linear_system.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/math/lti/exponential.h"

#include <math.h>
#include <stdlib.h>

/* Units stay within 2 to this power either way, so that a product of two is still finite. */
enum { LARGEST_EXPONENT = 400 };

LinearSystem linear_system_new(Arena *arena, size_t states, size_t inputs, size_t outputs)
{
    return (LinearSystem){.states = states,
                          .inputs = inputs,
                          .outputs = outputs,
                          .a = dense_new(arena, states, states),
                          .b = dense_new(arena, states, inputs),
                          .c = dense_new(arena, outputs, states),
                          .d = dense_new(arena, outputs, inputs)};
}

LinearSystem linear_system_select(Arena *arena, const LinearSystem *system, size_t input_count,
                                  const size_t *inputs, size_t output_count, const size_t *outputs)
{
    size_t n = system->states;
    LinearSystem part = linear_system_new(arena, n, input_count, output_count);
    part.period = system->period;
    dense_copy(n * n, system->a, part.a);
    for (size_t j = 0; j < input_count; j++)
        dense_copy_block(n, 1, system->b + (inputs ? inputs[j] : j), system->inputs, part.b + j, input_count);
    for (size_t i = 0; i < output_count; i++) {
        size_t row = outputs ? outputs[i] : i;
        dense_copy(n, system->c + row * n, part.c + i * n);
        for (size_t j = 0; j < input_count; j++)
            part.d[i * input_count + j] = system->d[row * system->inputs + (inputs ? inputs[j] : j)];
    }
    return part;
}

LinearSystem linear_system_dual(Arena *arena, const LinearSystem *system)
{
    size_t n = system->states, m = system->inputs, p = system->outputs;
    LinearSystem dual = linear_system_new(arena, n, p, m);
    dual.period = system->period;
    dense_transpose(n, n, system->a, dual.a);
    dense_transpose(p, n, system->c, dual.b);
    dense_transpose(n, m, system->b, dual.c);
    dense_transpose(p, m, system->d, dual.d);
    return dual;
}

LinearSystem linear_system_series(Arena *arena, const LinearSystem *first, const LinearSystem *second)
{
    size_t n = first->states, k = second->states, size = n + k;
    size_t m = first->inputs, between = first->outputs, p = second->outputs;
    LinearSystem both = linear_system_new(arena, size, m, p);
    both.period = first->period;
    double *link = dense_new(arena, k > p ? k : p, n);
    dense_copy_block(n, n, first->a, n, both.a, size);
    dense_multiply(k, between, n, second->b, first->c, link);
    dense_copy_block(k, n, link, n, both.a + n * size, size);
    dense_copy_block(k, k, second->a, k, both.a + n * size + (k ? n : 0), size);
    dense_copy(n * m, first->b, both.b);
    dense_multiply(k, between, m, second->b, first->d, both.b + n * m);
    dense_multiply(p, between, n, second->d, first->c, link);
    dense_copy_block(p, n, link, n, both.c, size);
    dense_copy_block(p, k, second->c, k, both.c + n, size);
    dense_multiply(p, between, m, second->d, first->d, both.d);
    return both;
}

/* One of the four matrices, with the places of its rows and columns in the list of units. */
typedef struct Block {
    double *values;
    size_t rows, columns, first_row, first_column;
} Block;

/* log2 of a typical rate of the system, from what units cannot change: its diagonal and its loops of two. */
static double typical_rate(const LinearSystem *system)
{
    size_t n = system->states, count = 0;
    double sum = 0;
    for (size_t i = 0; i < n; i++) {
        double rate = fabs(system->a[i * n + i]);
        for (size_t j = 0; j < n; j++)
            rate = fmax(rate, sqrt(fabs(system->a[i * n + j])) * sqrt(fabs(system->a[j * n + i])));
        sum += rate > 0 ? log2(rate) : 0;
        count += rate > 0;
    }
    return count ? sum / (double)count : 0;
}

/* Adds to the normal equations the wish that each entry of the block, once scaled, be 2^level. */
static void add_wishes(const Block *block, double level, size_t size, double *normal, double *exponents)
{
    for (size_t k = 0; k < block->rows * block->columns; k++) {
        size_t i = block->first_row + k / block->columns, j = block->first_column + k % block->columns;
        if (i == j || block->values[k] == 0)
            continue;
        double excess = log2(fabs(block->values[k])) - level;
        normal[i * size + i] += 1;
        normal[j * size + j] += 1;
        normal[i * size + j] -= 1;
        normal[j * size + i] -= 1;
        exponents[i] += excess;
        exponents[j] -= excess;
    }
}

/* Least squares on the logarithms, as in Ward's "Balancing the generalized eigenvalue problem". Unlike the
 * balancing of norms it also works for a cascade, where nothing flows back. Powers of two round nothing. */
LinearSystem linear_system_balance(Arena *arena, const LinearSystem *system, double *units)
{
    size_t n = system->states, m = system->inputs, p = system->outputs, size = n + m + p;
    LinearSystem balanced = linear_system_select(arena, system, m, NULL, p, NULL);
    const Block blocks[] = {{balanced.a, n, n, 0, 0},
                            {balanced.b, n, m, 0, n},
                            {balanced.c, p, n, n + m, 0},
                            {balanced.d, p, m, n + m, n}};
    double *normal = dense_new(arena, size, size), *exponents = NEW(arena, double, size);
    double level = typical_rate(system);
    for (size_t k = 0; k < COUNT_OF(blocks); k++)
        add_wishes(&blocks[k], level, size, normal, exponents);
    for (size_t i = 0; i < size; i++)
        normal[i * size + i] += 1e-9; /* only differences of exponents are determined */
    if (dense_cholesky(size, normal))
        dense_cholesky_solve(size, normal, exponents);
    for (size_t i = 0; i < size; i++) {
        exponents[i] = fmin(fmax(round(exponents[i]), -LARGEST_EXPONENT), LARGEST_EXPONENT);
        if (units)
            units[i] = exp2(exponents[i]);
    }
    for (const Block *block = blocks; block < blocks + COUNT_OF(blocks); block++)
        for (size_t k = 0; k < block->rows * block->columns; k++)
            block->values[k] =
                ldexp(block->values[k], (int)(exponents[block->first_column + k % block->columns] -
                                              exponents[block->first_row + k / block->columns]));
    return balanced;
}

LinearSystem linear_system_balance_states(Arena *arena, const LinearSystem *system)
{
    size_t n = system->states, m = system->inputs, p = system->outputs;
    double *units = NEW(arena, double, n + m + p);
    LinearSystem balanced = linear_system_balance(arena, system, units);
    for (size_t k = 0; k < n * m; k++)
        balanced.b[k] /= units[n + k % m];
    for (size_t i = 0; i < p; i++)
        dense_scale(n, units[n + m + i], balanced.c + i * n);
    dense_copy(p * m, system->d, balanced.d);
    return balanced;
}

/* phi = A^k and gamma = (I + A + ... + A^(k-1)) B, by the binary digits of k. */
static Status repeat_periods(Arena *arena, const LinearSystem *system, double periods, double *phi,
                             double *gamma)
{
    size_t n = system->states, m = system->inputs;
    double *product = dense_new(arena, n, n > m ? n : m);
    dense_identity(n, phi);
    dense_fill(n * m, 0, gamma);
    for (int digit = periods >= 1 ? ilogb(periods) : -1; digit >= 0; digit--) {
        dense_multiply(n, n, m, phi, gamma, product);
        dense_axpy(n * m, 1, product, gamma);
        dense_multiply(n, n, n, phi, phi, product);
        dense_copy(n * n, product, phi);
        if (fmod(floor(ldexp(periods, -digit)), 2) == 0)
            continue;
        dense_multiply(n, n, m, phi, system->b, product);
        dense_axpy(n * m, 1, product, gamma);
        dense_multiply(n, n, n, phi, system->a, product);
        dense_copy(n * n, product, phi);
    }
    return dense_all_finite(n * n, phi) && dense_all_finite(n * m, gamma) ? STATUS_OK : STATUS_NOT_FINITE;
}

Status linear_system_sample(Arena *arena, const LinearSystem *system, double step, LinearSystem *sampled,
                            Error *error)
{
    LinearSystem result = linear_system_select(arena, system, system->inputs, NULL, system->outputs, NULL);
    result.period = step;
    Status status =
        system->period > 0
            ? repeat_periods(arena, system, floor(step / system->period + 1e-9), result.a, result.b)
            : exponential_hold(exponential_new(arena, system->states, system->inputs), system->a, system->b,
                               step, result.a, result.b);
    if (status)
        return error_set(error, STATUS_NOT_FINITE, "the linearised model overflows within one step of %g",
                         step);
    *sampled = result;
    return STATUS_OK;
}

static int compare_roots(const void *first, const void *second)
{
    const double *a = first, *b = second;
    if (a[0] != b[0])
        return a[0] > b[0] ? -1 : 1;
    if (fabs(a[1]) != fabs(b[1]))
        return fabs(a[1]) < fabs(b[1]) ? -1 : 1;
    return (a[1] < b[1]) - (a[1] > b[1]);
}

Status roots_of_matrix(Arena *arena, size_t n, const double *a, Roots *roots, Error *error)
{
    double *parts = dense_new(arena, 2, n), *pairs = dense_new(arena, n, 2);
    *roots = (Roots){n, parts, parts + n};
    Status status = linalg_eigenvalues(arena, n, a, roots->real, roots->imaginary, NULL, error);
    dense_transpose(2, n, parts, pairs);
    qsort(pairs, n, 2 * sizeof *pairs, compare_roots);
    dense_transpose(n, 2, pairs, parts);
    return status;
}

double roots_radius(const Roots *roots)
{
    double radius = 0;
    for (size_t i = 0; i < roots->count; i++)
        radius = fmax(radius, hypot(roots->real[i], roots->imaginary[i]));
    return radius;
}

Status linear_system_poles(Arena *arena, const LinearSystem *system, Roots *poles, Error *error)
{
    return roots_of_matrix(arena, system->states, system->a, poles, error);
}
