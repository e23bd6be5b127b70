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

/* Orders row `own` with the rows `farthest`, farthest/2, ... after `base`, down to but without `p`. */
typedef void RowCascade(double *own, double *base, size_t farthest, size_t p);

static inline void cascade_rows(double *own, double *base, size_t farthest, size_t p)
{
    for (size_t q = farthest; q > p; q /= 2)
        order_rows(own, base + q * SORT_COLUMNS);
}

/* The next index whose bit `p` is clear. */
static inline size_t next_without(size_t i, size_t p)
{
    return ((i | p) + 1) & ~p;
}

/* The round of `p` orders each row i + p with i, and then with i + q for ever smaller q. Those are taken row
 * by row, so that i + p can stay in registers. */
static inline __attribute__((always_inline)) void sort_columns_by(RowCascade *cascade, double *rows,
                                                                  size_t count)
{
    size_t top = 1;
    while (2 * top < count)
        top *= 2;
    for (size_t p = top; p > 0; p /= 2) {
        for (size_t i = 0; i + p < count; i = next_without(i, p))
            order_rows(rows + i * SORT_COLUMNS, rows + (i + p) * SORT_COLUMNS);
        for (size_t i = 0, farthest = top; farthest > p; farthest /= 2)
            for (; i + farthest < count; i = next_without(i, p))
                cascade(rows + (i + p) * SORT_COLUMNS, rows + i * SORT_COLUMNS, farthest, p);
    }
}

static inline void sort_columns(double *rows, size_t count)
{
    sort_columns_by(cascade_rows, rows, count);
}
