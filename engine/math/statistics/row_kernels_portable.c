#define ROW_KERNELS ROW_KERNELS_PORTABLE
#define SORT sort_columns
#include "engine/math/statistics/row_kernels_body.inc"
