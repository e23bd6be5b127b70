/* The distribution of any number of values in a fixed size: exact moments and extremes, and knots between
 * which the distribution function is taken as straight. The knots lie closest about 5, 50 and 95 %.
 *
 * Of n sorted values, the i-th from 0 is the quantile (i + 0.5) / n, here and in sorted_quantile(). */
#pragma once

#include <stddef.h>

enum { DIGEST_KNOTS = 33 };

typedef struct Moments {
    double count, mean, squares; /* the sum of squared deviations from the mean */
} Moments;

/* Start from {0}. */
typedef struct Digest {
    Moments moments;
    double knots[DIGEST_KNOTS];
    float ranks[DIGEST_KNOTS]; /* the values below each knot, and half of its own */
} Digest;

/* `sorted` has its values `stride` apart. NAN if there are none. */
double sorted_quantile(const double *sorted, size_t stride, size_t count, double probability);

Digest digest_of_sorted(const double *sorted, size_t stride, const Moments *moments);
/* The same in place of a digest_of_sorted() of as many values. */
void digest_refill(Digest *digest, const double *sorted, size_t stride, const Moments *moments);
void digest_merge(Digest *digest, const Digest *other);
double digest_quantile(const Digest *digest, double probability);
