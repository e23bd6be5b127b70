/* The sorting network, compiled for AVX2. */
#include "engine/math/statistics/sort_network.h"

void sort_columns_avx2(double *rows, size_t count)
{
    sort_columns(rows, count);
}
