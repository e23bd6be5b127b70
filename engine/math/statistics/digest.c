#include "engine/math/statistics/digest.h"

#include <math.h>
#include <stdbool.h>

static const double LEVELS[DIGEST_KNOTS] = {0,      0.0125, 0.025,  0.0375, 0.05,   0.0625, 0.08, 0.11, 0.15,
                                            0.2,    0.25,   0.3,    0.35,   0.4,    0.445,  0.48, 0.5,  0.52,
                                            0.555,  0.6,    0.65,   0.7,    0.75,   0.8,    0.85, 0.89, 0.92,
                                            0.9375, 0.95,   0.9625, 0.975,  0.9875, 1};

/* How far a knot may stray from its level, as a share of the way to the next. */
static const double SLACK = 0.4;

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
    for (size_t k = 0; moments->count > 0 && k < DIGEST_KNOTS; k++) {
        long index = (long)rank_of(LEVELS[k], moments->count);
        digest.knots[k] = sorted[(size_t)index * stride];
        digest.ranks[k] = (float)index + 0.5F;
    }
    return digest;
}

void digest_refill(Digest *digest, const double *sorted, size_t stride, const Moments *moments)
{
    digest->moments = *moments;
    for (size_t k = 0; moments->count > 0 && k < DIGEST_KNOTS; k++)
        digest->knots[k] = sorted[(size_t)(int)digest->ranks[k] * stride];
}

/* The rank of a value that lies between the knots `next` - 1 and `next`. */
static inline double rank_in(const Digest *digest, size_t next, double value)
{
    if (next == 0 || next == DIGEST_KNOTS)
        return next == 0 ? 0 : digest->moments.count;
    double low = digest->knots[next - 1], width = digest->knots[next] - low;
    return between(digest->ranks[next - 1], digest->ranks[next], width > 0 ? (value - low) / width : 0);
}

/* Moving a knot bends the distribution a little each time, so knots stay for as long as they are near their
 * levels, and only their ranks grow. Returns false if they are not. */
static bool add_ranks(const Digest *a, const Digest *b, float *ranks)
{
    double count = a->moments.count + b->moments.count;
    for (size_t k = 1, next = 0; k + 1 < DIGEST_KNOTS; k++) {
        while (next < DIGEST_KNOTS && b->knots[next] < a->knots[k])
            next++;
        double rank = a->ranks[k] + rank_in(b, next, a->knots[k]), stray = rank - LEVELS[k] * count;
        if (a->knots[k] == a->knots[k - 1] || a->knots[k] == a->knots[k + 1] ||
            stray > SLACK * count * (LEVELS[k + 1] - LEVELS[k]) ||
            stray < SLACK * count * (LEVELS[k - 1] - LEVELS[k]))
            return false;
        ranks[k] = (float)rank;
    }
    return true;
}

/* Walks the knots of both in rising order, adding up their ranks, and sets a new knot wherever the sum passes
 * one of the levels. */
static void merge_knots(const Digest *a, const Digest *b, const double *levels, double *knots)
{
    double last_value = 0, last_rank = 0;
    for (size_t i = 0, j = 0, k = 0; k < DIGEST_KNOTS;) {
        bool from_a = j == DIGEST_KNOTS || (i < DIGEST_KNOTS && a->knots[i] <= b->knots[j]);
        double value = from_a ? a->knots[i] : b->knots[j];
        double rank = from_a ? a->ranks[i] + rank_in(b, j, value) : b->ranks[j] + rank_in(a, i, value);
        i += from_a;
        j += !from_a;
        bool is_last = i == DIGEST_KNOTS && j == DIGEST_KNOTS;
        for (; k < DIGEST_KNOTS && (levels[k] <= rank || is_last); k++) {
            double share = (levels[k] - last_rank) / (rank - last_rank);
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
    const size_t last = DIGEST_KNOTS - 1;
    const Digest own = *digest;
    double count = own.moments.count + other->moments.count;
    if (!add_ranks(&own, other, digest->ranks)) {
        double levels[DIGEST_KNOTS];
        for (size_t k = 0; k < DIGEST_KNOTS; k++)
            levels[k] = rank_of(LEVELS[k], count);
        if (own.knots[0] != other->knots[last] || other->knots[0] != own.knots[last])
            merge_knots(&own, other, levels, digest->knots);
        for (size_t k = 0; k < last; k++)
            digest->ranks[k] = (float)levels[k];
    }
    digest->knots[0] = own.knots[0] < other->knots[0] ? own.knots[0] : other->knots[0];
    digest->knots[last] = own.knots[last] > other->knots[last] ? own.knots[last] : other->knots[last];
    digest->ranks[last] = (float)(count - 0.5);

    /* Chan, Golub and LeVeque, "Algorithms for Computing the Sample Variance". */
    const Moments *a = &own.moments, *b = &other->moments;
    double gap = b->mean - a->mean, share = b->count / count;
    digest->moments =
        (Moments){count, a->mean + gap * share, a->squares + b->squares + gap * gap * a->count * share};
}

double digest_quantile(const Digest *digest, double probability)
{
    if (digest->moments.count == 0)
        return NAN;
    double rank = probability * digest->moments.count;
    size_t k = 1;
    while (k < DIGEST_KNOTS - 1 && digest->ranks[k] < rank)
        k++;
    double low = digest->ranks[k - 1], high = digest->ranks[k];
    return between(digest->knots[k - 1], digest->knots[k],
                   rank >= high  ? 1
                   : rank <= low ? 0
                                 : (rank - low) / (high - low));
}
