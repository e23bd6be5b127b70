/* The sorting network, compiled for AVX2. */
#include "engine/math/statistics/sort_network.h"

#ifdef __AVX2__
#include <immintrin.h>

static inline void cascade_in_registers(double *own, double *base, size_t farthest, size_t p)
{
    __m256d left = _mm256_loadu_pd(own), right = _mm256_loadu_pd(own + 4);
    for (size_t q = farthest; q > p; q /= 2) {
        double *row = base + q * SORT_COLUMNS;
        __m256d other_left = _mm256_loadu_pd(row), other_right = _mm256_loadu_pd(row + 4);
        _mm256_storeu_pd(row, _mm256_max_pd(left, other_left));
        _mm256_storeu_pd(row + 4, _mm256_max_pd(right, other_right));
        left = _mm256_min_pd(left, other_left);
        right = _mm256_min_pd(right, other_right);
    }
    _mm256_storeu_pd(own, left);
    _mm256_storeu_pd(own + 4, right);
}
#else
#define cascade_in_registers cascade_rows
#endif

void sort_columns_avx2(double *rows, size_t count)
{
    sort_columns_by(cascade_in_registers, rows, count);
}
