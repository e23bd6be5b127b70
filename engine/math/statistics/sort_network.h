/* Sorts several columns of numbers at once by Batcher's merge exchange (Knuth, "The Art of Computer
 * Programming", 5.2.2 M). Its comparisons do not depend on the data, so each is one SIMD instruction over a
 * row. No value may be NaN. */
#pragma once

#include <stddef.h>

enum { SORT_COLUMNS = 8 };

/* The same as sort_columns(). Call only where the processor has AVX2. */
void sort_columns_avx2(double *rows, size_t count);

static inline void order_rows(double *restrict low, double *restrict high)
{
#pragma GCC unroll 4
    for (size_t k = 0; k < SORT_COLUMNS; k++) {
        double a = low[k], b = high[k];
        low[k] = a < b ? a : b;
        high[k] = a > b ? a : b;
    }
}

static inline void sort_columns(double *rows, size_t count)
{
    size_t top = 1;
    while (2 * top < count)
        top *= 2;
    for (size_t p = top; p > 0; p /= 2) {
        for (size_t q = 2 * top, first = 0, distance = p; q > p; q /= 2, distance = q - p, first = p) {
            /* The rows whose index has the bit p as `first` has it. */
            for (size_t i = first; i + distance < count; i = (((i | p) + 1) & ~p) | first)
                order_rows(rows + i * SORT_COLUMNS, rows + (i + distance) * SORT_COLUMNS);
        }
    }
}
