/* This runs for every output at every sample, so the values are never sorted: they are counted into buckets,
 * and only those in a bucket that holds a quantile are looked at again. */
#include "engine/math/statistics/chaos_quantiles.h"

#include "engine/math/dense.h"
#include "engine/math/sorted.h"
#include "engine/math/statistics/random.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { POINTS = CHAOS_QUANTILE_POINTS, BUCKETS = 2048 };

struct ChaosQuantiles {
    const ChaosBasis *basis;
    double *table;  /* [term][point] */
    double *slopes; /* with one germ: the steepest slope of each term between the points; else NULL */
    double *values, *picked;
    int *bucket_of;
    unsigned *starts; /* the rank at which each bucket begins */
    bool *wanted;
};

static size_t next_prime(size_t after)
{
    for (size_t candidate = after + 1;; candidate++) {
        size_t divisor = 2;
        while (candidate % divisor != 0)
            divisor++;
        if (divisor == candidate)
            return candidate;
    }
}

static double halton(size_t index, size_t base)
{
    double sum = 0, unit = 1;
    for (; index > 0; index /= base) {
        unit /= (double)base;
        sum += unit * (double)(index % base);
    }
    return sum;
}

static double *find_slopes(Arena *arena, const double *table, size_t terms)
{
    double *slopes = NEW(arena, double, terms);
    for (size_t j = 2; j < terms; j++) {
        const double *row = table + j * POINTS, *germ = table + POINTS;
        for (size_t i = 1; i < POINTS; i++)
            if (fabs(row[i] - row[i - 1]) > slopes[j] * (germ[i] - germ[i - 1]))
                slopes[j] = fabs(row[i] - row[i - 1]) / (germ[i] - germ[i - 1]);
    }
    return slopes;
}

static double germ_at(bool normal, double probability)
{
    return normal ? normal_quantile(probability) : 2 * probability - 1;
}

/* Term j is the polynomial of degree j, so each row follows from the two before it. */
static void tabulate_one_germ(const ChaosBasis *basis, double *table)
{
    double *germ = table + POINTS;
    dense_fill(POINTS, 1, table);
    for (int i = 0; basis->terms > 1 && i < POINTS; i++)
        germ[i] = germ_at(basis->normal[0], (i + 0.5) / POINTS);
    for (size_t j = 2; j < basis->terms; j++) {
        double *row = table + j * POINTS;
        for (size_t i = 0; i < POINTS; i++)
            row[i] = germ_polynomial_next(basis->normal[0], j - 1, germ[i], (row - POINTS)[i],
                                          (row - POINTS - POINTS)[i]);
    }
}

static void tabulate_germs(Arena *arena, const ChaosBasis *basis, double *table)
{
    size_t *bases = NEW(arena, size_t, basis->germs);
    double *germs = NEW(arena, double, basis->germs);
    for (size_t d = 0; d < basis->germs; d++)
        bases[d] = next_prime(d ? bases[d - 1] : 1);
    for (size_t i = 0; i < POINTS; i++) {
        for (size_t d = 0; d < basis->germs; d++)
            germs[d] = germ_at(basis->normal[d], halton(i + 1, bases[d]));
        chaos_terms_at(basis, germs, table + i, POINTS);
    }
}

ChaosQuantiles *chaos_quantiles_new(Arena *arena, const ChaosBasis *basis)
{
    ChaosQuantiles *q = NEW(arena, ChaosQuantiles, 1);
    *q = (ChaosQuantiles){.basis = basis,
                          .table = arena_reserve(arena, basis->terms, POINTS * sizeof(double)),
                          .values = arena_reserve(arena, POINTS, sizeof(double)),
                          .picked = arena_reserve(arena, POINTS, sizeof(double)),
                          .bucket_of = arena_reserve(arena, POINTS, sizeof(int)),
                          .starts = NEW(arena, unsigned, BUCKETS + 1),
                          .wanted = NEW(arena, bool, BUCKETS)};
    if (basis->germs == 1)
        tabulate_one_germ(basis, q->table);
    else
        tabulate_germs(arena, basis, q->table);
    if (basis->germs == 1 && basis->order > 0)
        q->slopes = find_slopes(arena, q->table, basis->terms);
    return q;
}

/* Then the points are in order already, or in reverse. */
static bool is_monotone(const ChaosQuantiles *q, const double *coefficients)
{
    double others = 0;
    for (size_t j = 2; q->slopes && j < q->basis->terms; j++)
        others += fabs(coefficients[j]) * q->slopes[j];
    return q->slopes && others <= fabs(coefficients[1]);
}

static double monotone_value(const ChaosQuantiles *q, const double *coefficients, size_t rank)
{
    size_t point = coefficients[1] > 0 ? rank : POINTS - 1 - rank;
    double value = 0;
    for (size_t j = 1; j < q->basis->terms; j++)
        value += coefficients[j] * q->table[j * POINTS + point];
    return value;
}

/* The buckets cover four standard deviations to each side, and the outer two take the rest. */
static void count_into_buckets(ChaosQuantiles *q, const double *coefficients, double std)
{
    const double *restrict values = q->values;
    int *restrict bucket_of = q->bucket_of;
    dense_multiply(1, q->basis->terms - 1, POINTS, coefficients + 1, q->table + POINTS, q->values);
    double scale = BUCKETS / (8 * std);
    for (size_t i = 0; i < POINTS; i++) {
        double position = values[i] * scale + BUCKETS / 2.0;
        position = position > 0 ? position : 0;
        bucket_of[i] = (int)(position < BUCKETS - 1 ? position : BUCKETS - 1);
    }
    memset(q->starts, 0, (BUCKETS + 1) * sizeof *q->starts);
    for (size_t i = 0; i < POINTS; i++)
        q->starts[bucket_of[i] + 1]++;
    for (size_t b = 0; b < BUCKETS; b++)
        q->starts[b + 1] += q->starts[b];
}

static size_t rank_below(double probability)
{
    return (size_t)fmin(fmax(probability * POINTS - 0.5, 0), POINTS - 2);
}

/* Sorts the values of the buckets that hold the ranks on either side of each probability. */
static void pick(ChaosQuantiles *q, const double *probabilities, size_t count)
{
    memset(q->wanted, 0, BUCKETS);
    for (size_t k = 0; k < count; k++) {
        size_t rank = rank_below(probabilities[k]);
        for (size_t b = 0; b < BUCKETS && q->starts[b] <= rank + 1; b++)
            q->wanted[b] |= q->starts[b + 1] > rank;
    }
    size_t picked = 0;
    for (size_t i = 0; i < POINTS; i++)
        if (q->wanted[q->bucket_of[i]])
            q->picked[picked++] = q->values[i];
    qsort(q->picked, picked, sizeof(double), compare_doubles);
}

static double picked_value(const ChaosQuantiles *q, size_t rank)
{
    size_t skipped = 0;
    for (size_t b = 0; q->starts[b + 1] <= rank; b++)
        skipped += q->wanted[b] ? 0 : q->starts[b + 1] - q->starts[b];
    return q->picked[rank - skipped];
}

void chaos_quantiles_find(ChaosQuantiles *q, const double *coefficients, const double *probabilities,
                          size_t count, double *results)
{
    double std = sqrt(chaos_variance(q->basis, coefficients));
    if (!isfinite(std) || std == 0 || std < 1e-15 * fabs(coefficients[0])) {
        dense_fill(count, isfinite(std) ? coefficients[0] : NAN, results);
        return;
    }
    bool monotone = is_monotone(q, coefficients);
    if (!monotone) {
        count_into_buckets(q, coefficients, std);
        pick(q, probabilities, count);
    }
    for (size_t k = 0; k < count; k++) {
        size_t rank = rank_below(probabilities[k]);
        double low = monotone ? monotone_value(q, coefficients, rank) : picked_value(q, rank);
        double high = monotone ? monotone_value(q, coefficients, rank + 1) : picked_value(q, rank + 1);
        results[k] = coefficients[0] + low + (probabilities[k] * POINTS - 0.5 - (double)rank) * (high - low);
    }
}
