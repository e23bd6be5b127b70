#define ROW_KERNELS ROW_KERNELS_AVX2
#define SORT sort_columns_avx2
#include "engine/math/statistics/row_kernels_body.inc"
