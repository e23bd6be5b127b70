#include "engine/math/digest.h"

#include <math.h>
#include <stdbool.h>

static const double LEVELS[DIGEST_KNOTS] = {0,      0.0125, 0.025,  0.0375, 0.05,   0.0625, 0.08, 0.11, 0.15,
                                            0.2,    0.25,   0.3,    0.35,   0.4,    0.445,  0.48, 0.5,  0.52,
                                            0.555,  0.6,    0.65,   0.7,    0.75,   0.8,    0.85, 0.89, 0.92,
                                            0.9375, 0.95,   0.9625, 0.975,  0.9875, 1};

/* A rank counts the values below, and half of the value itself. */
static double rank_of(double probability, double count)
{
    double rank = probability * count;
    return rank < 0.5 ? 0.5 : rank > count - 0.5 ? count - 0.5 : rank;
}

/* Exact at both ends, and where they are equal. */
static double between(double low, double high, double share)
{
    double value = low + share * (high - low);
    return share <= 0 ? low : share < 1 && value < high ? value : high;
}

double sorted_quantile(const double *sorted, size_t stride, size_t count, double probability)
{
    if (count == 0)
        return NAN;
    double position = rank_of(probability, (double)count) - 0.5;
    size_t below = (size_t)position, above = below + (below + 1 < count);
    return between(sorted[below * stride], sorted[above * stride], position - (double)below);
}

Digest digest_of_sorted(const double *sorted, size_t stride, const Moments *moments)
{
    Digest digest = {.moments = *moments};
    for (size_t k = 0; k < DIGEST_KNOTS; k++)
        digest.knots[k] = sorted_quantile(sorted, stride, (size_t)moments->count, LEVELS[k]);
    return digest;
}

/* The rank of a value that lies between the knots `next` - 1 and `next`. */
static double rank_in(const Digest *digest, size_t next, double value)
{
    double count = digest->moments.count;
    if (next == 0 || next == DIGEST_KNOTS)
        return next == 0 ? 0 : count;
    double low = digest->knots[next - 1], width = digest->knots[next] - low;
    return between(rank_of(LEVELS[next - 1], count), rank_of(LEVELS[next], count),
                   width > 0 ? (value - low) / width : 0);
}

/* Walks the knots of both in rising order, adding up their ranks, and sets a new knot wherever the sum passes
 * one of the levels. */
static void merge_knots(const Digest *a, const Digest *b, double *knots)
{
    double count = a->moments.count + b->moments.count, last_value = 0, last_rank = 0;
    for (size_t i = 0, j = 0, k = 0; k < DIGEST_KNOTS;) {
        bool from_a = j == DIGEST_KNOTS || (i < DIGEST_KNOTS && a->knots[i] <= b->knots[j]);
        double value = from_a ? a->knots[i] : b->knots[j];
        double rank = from_a ? rank_of(LEVELS[i], a->moments.count) + rank_in(b, j, value)
                             : rank_of(LEVELS[j], b->moments.count) + rank_in(a, i, value);
        i += from_a;
        j += !from_a;
        bool is_last = i == DIGEST_KNOTS && j == DIGEST_KNOTS;
        for (; k < DIGEST_KNOTS && (rank_of(LEVELS[k], count) <= rank || is_last); k++) {
            double share = (rank_of(LEVELS[k], count) - last_rank) / (rank - last_rank);
            knots[k] = i + j == 1 ? value : between(last_value, value, share);
        }
        last_value = value;
        last_rank = rank;
    }
}

void digest_merge(Digest *digest, const Digest *other)
{
    if (other->moments.count == 0)
        return;
    if (digest->moments.count == 0) {
        *digest = *other;
        return;
    }
    const Digest own = *digest;
    double max = own.knots[DIGEST_KNOTS - 1], other_max = other->knots[DIGEST_KNOTS - 1];
    if (own.knots[0] != other_max || other->knots[0] != max)
        merge_knots(&own, other, digest->knots);
    digest->knots[DIGEST_KNOTS - 1] = max > other_max ? max : other_max;

    /* Chan, Golub and LeVeque, "Algorithms for Computing the Sample Variance". */
    const Moments *a = &own.moments, *b = &other->moments;
    double count = a->count + b->count, gap = b->mean - a->mean, share = b->count / count;
    digest->moments =
        (Moments){count, a->mean + gap * share, a->squares + b->squares + gap * gap * a->count * share};
}

double digest_quantile(const Digest *digest, double probability)
{
    double count = digest->moments.count;
    if (count == 0)
        return NAN;
    size_t k = 1;
    while (k < DIGEST_KNOTS - 1 && LEVELS[k] < probability)
        k++;
    double low = rank_of(LEVELS[k - 1], count), high = rank_of(LEVELS[k], count);
    return between(digest->knots[k - 1], digest->knots[k],
                   high > low ? (rank_of(probability, count) - low) / (high - low) : 0);
}
