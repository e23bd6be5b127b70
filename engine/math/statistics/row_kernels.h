/* The passes of summaries.c over rows of SORT_COLUMNS cells, compiled once for each instruction set. */
#pragma once

#include <stddef.h>

typedef struct RowKernels {
    /* Writes rows from values[cell][SUMMARIES_BATCH]. */
    void (*put)(double *rows, size_t count, const double *values);
    /* Sorts each column. What is not finite goes to its end, as INFINITY. */
    void (*sort)(double *rows, size_t count);
    void (*sum_deviations)(const double *rows, size_t count, const double *centre, double *sum,
                           double *squares);
} RowKernels;

/* Use the second only where the processor has AVX2. */
extern const RowKernels ROW_KERNELS_PORTABLE, ROW_KERNELS_AVX2;
