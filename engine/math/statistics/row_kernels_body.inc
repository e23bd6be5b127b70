/* The includer defines ROW_KERNELS, the table's name, and SORT. */
#include "engine/math/statistics/row_kernels.h"
#include "engine/math/statistics/summaries.h"
#include "engine/math/vector.h"

#include <math.h>

enum { ROW_VECTORS = SORT_COLUMNS / VECTOR_SIZE };

static void put(double *rows, size_t count, const double *values)
{
    size_t row = 0;
    for (; row + VECTOR_SIZE <= count; row += VECTOR_SIZE) {
        VECTOR_EACH(v, ROW_VECTORS) {
            Vector block[VECTOR_SIZE];
            VECTOR_EACH(k, VECTOR_SIZE)
                block[k] = *(const UnalignedVector *)(values + (v * VECTOR_SIZE + k) * SUMMARIES_BATCH + row);
            vector_transpose(block);
            VECTOR_EACH(k, VECTOR_SIZE)
                ((UnalignedVector *)(rows + (row + k) * SORT_COLUMNS))[v] = block[k];
        }
    }
    for (; row < count; row++)
        for (size_t k = 0; k < SORT_COLUMNS; k++)
            rows[row * SORT_COLUMNS + k] = values[k * SUMMARIES_BATCH + row];
}

/* A value times 0 is NaN unless it is finite, so one sum shows whether any needs a look. */
static void sort(double *rows, size_t count)
{
    Vector checks[ROW_VECTORS] = {0};
    for (size_t row = 0; row < count; row++) {
        VECTOR_EACH(v, ROW_VECTORS)
            checks[v] += 0 * ((const UnalignedVector *)(rows + row * SORT_COLUMNS))[v];
    }
    for (size_t k = 0; k < SORT_COLUMNS; k++)
        for (size_t row = 0; isnan(checks[k / VECTOR_SIZE][k % VECTOR_SIZE]) && row < count; row++)
            if (!isfinite(rows[row * SORT_COLUMNS + k]))
                rows[row * SORT_COLUMNS + k] = INFINITY;
    SORT(rows, count);
}

static void sum_deviations(const double *rows, size_t count, const double *centre, double *sum, double *squares)
{
    Vector sums[ROW_VECTORS] = {0}, square_sums[ROW_VECTORS] = {0};
    for (size_t row = 0; row < count; row++) {
        VECTOR_EACH(v, ROW_VECTORS) {
            Vector deviation =
                ((const UnalignedVector *)(rows + row * SORT_COLUMNS))[v] - ((const UnalignedVector *)centre)[v];
            sums[v] += deviation;
            square_sums[v] += deviation * deviation;
        }
    }
    VECTOR_EACH(v, ROW_VECTORS) {
        ((UnalignedVector *)sum)[v] = sums[v];
        ((UnalignedVector *)squares)[v] = square_sums[v];
    }
}

const RowKernels ROW_KERNELS = {.put = put, .sort = sort, .sum_deviations = sum_deviations};
