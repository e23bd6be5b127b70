/* Plain loops for the small matrices of a sampling loop, where a BLAS call costs more than the arithmetic.
 * The inner loops are written four wide so that the compiler uses vector registers at -O2. */
#include "engine/math/dense.h"

#include <cblas.h>
#include <math.h>
#include <string.h>

/* From this many multiplications on, a matrix product is faster in OpenBLAS. */
enum { BLAS_PRODUCT_SIZE = 1000 };

double *dense_new(Arena *arena, size_t rows, size_t columns)
{
    return arena_alloc(arena, rows, columns * sizeof(double));
}

double dense_dot(size_t n, const double *x, const double *y)
{
    double sums[4] = {0};
    size_t i = 0;
    for (; i + 4 <= n; i += 4) {
        sums[0] += x[i] * y[i];
        sums[1] += x[i + 1] * y[i + 1];
        sums[2] += x[i + 2] * y[i + 2];
        sums[3] += x[i + 3] * y[i + 3];
    }
    double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (; i < n; i++)
        sum += x[i] * y[i];
    return sum;
}

void dense_axpy(size_t n, double alpha, const double *restrict x, double *restrict y)
{
    size_t i = 0;
    for (; i + 4 <= n; i += 4) {
        y[i] += alpha * x[i];
        y[i + 1] += alpha * x[i + 1];
        y[i + 2] += alpha * x[i + 2];
        y[i + 3] += alpha * x[i + 3];
    }
    for (; i < n; i++)
        y[i] += alpha * x[i];
}

void dense_scale(size_t n, double alpha, double *x)
{
    for (size_t i = 0; i < n; i++)
        x[i] *= alpha;
}

void dense_fill(size_t n, double value, double *x)
{
    for (size_t i = 0; i < n; i++)
        x[i] = value;
}

void dense_copy(size_t n, const double *from, double *to)
{
    if (n)
        memmove(to, from, n * sizeof *to);
}

double dense_max_norm(size_t n, const double *x)
{
    double largest = 0;
    for (size_t i = 0; i < n; i++) {
        if (isnan(x[i]))
            return NAN;
        if (fabs(x[i]) > largest)
            largest = fabs(x[i]);
    }
    return largest;
}

double dense_norm(size_t n, const double *x)
{
    double squares = dense_dot(n, x, x);
    if (squares > 1e-280 && squares < 1e280)
        return sqrt(squares);
    double largest = dense_max_norm(n, x);
    if (largest == 0 || !isfinite(largest))
        return largest;
    squares = 0;
    for (size_t i = 0; i < n; i++)
        squares += (x[i] / largest) * (x[i] / largest);
    return largest * sqrt(squares);
}

bool dense_all_finite(size_t n, const double *x)
{
    for (size_t i = 0; i < n; i++)
        if (!isfinite(x[i]))
            return false;
    return true;
}

void dense_identity(size_t n, double *a)
{
    dense_fill(n * n, 0, a);
    for (size_t i = 0; i < n; i++)
        a[i * n + i] = 1;
}

void dense_transpose(size_t rows, size_t columns, const double *a, double *out)
{
    for (size_t i = 0; i < rows; i++)
        for (size_t j = 0; j < columns; j++)
            out[j * rows + i] = a[i * columns + j];
}

void dense_symmetrise(size_t n, double *a)
{
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < i; j++)
            a[i * n + j] = a[j * n + i] = 0.5 * (a[i * n + j] + a[j * n + i]);
}

void dense_copy_block(size_t rows, size_t columns, const double *from, size_t from_stride, double *to,
                      size_t to_stride)
{
    for (size_t i = 0; i < rows && columns; i++)
        dense_copy(columns, from + i * from_stride, to + i * to_stride);
}

void dense_apply(size_t rows, size_t columns, const double *a, const double *x, double *y)
{
    for (size_t i = 0; i < rows; i++)
        y[i] = dense_dot(columns, a + i * columns, x);
}

void dense_apply_add(size_t rows, size_t columns, const double *a, const double *x, double *y)
{
    for (size_t i = 0; i < rows; i++)
        y[i] += dense_dot(columns, a + i * columns, x);
}

void dense_apply_transposed(size_t rows, size_t columns, const double *a, const double *x, double *y)
{
    dense_fill(columns, 0, y);
    for (size_t i = 0; i < rows; i++)
        dense_axpy(columns, x[i], a + i * columns, y);
}

static bool multiplied_by_blas(size_t rows, size_t inner, size_t columns, const double *a, bool transpose_a,
                               const double *b, bool transpose_b, double *out)
{
    if (rows * inner * columns < BLAS_PRODUCT_SIZE)
        return false;
    cblas_dgemm(CblasRowMajor, transpose_a ? CblasTrans : CblasNoTrans,
                transpose_b ? CblasTrans : CblasNoTrans, (int)rows, (int)columns, (int)inner, 1, a,
                (int)(transpose_a ? rows : inner), b, (int)(transpose_b ? inner : columns), 0, out,
                (int)columns);
    return true;
}

void dense_multiply(size_t rows, size_t inner, size_t columns, const double *a, const double *b, double *out)
{
    if (multiplied_by_blas(rows, inner, columns, a, false, b, false, out))
        return;
    for (size_t i = 0; i < rows; i++)
        dense_apply_transposed(inner, columns, b, a + i * inner, out + i * columns);
}

void dense_multiply_at_b(size_t rows, size_t inner, size_t columns, const double *a, const double *b,
                         double *out)
{
    if (multiplied_by_blas(rows, inner, columns, a, true, b, false, out))
        return;
    dense_fill(rows * columns, 0, out);
    for (size_t k = 0; k < inner; k++)
        for (size_t i = 0; i < rows; i++)
            dense_axpy(columns, a[k * rows + i], b + k * columns, out + i * columns);
}

void dense_multiply_a_bt(size_t rows, size_t inner, size_t columns, const double *a, const double *b,
                         double *out)
{
    if (multiplied_by_blas(rows, inner, columns, a, false, b, true, out))
        return;
    for (size_t i = 0; i < rows; i++)
        dense_apply(columns, inner, b, a + i * inner, out + i * columns);
}

bool dense_cholesky(size_t n, double *a)
{
    for (size_t i = 0; i < n; i++) {
        double *row = a + i * n;
        for (size_t j = 0; j < i; j++)
            row[j] = (row[j] - dense_dot(j, row, a + j * n)) / a[j * n + j];
        double pivot = row[i] - dense_dot(i, row, row);
        if (!(pivot > 0) || isinf(pivot))
            return false;
        row[i] = sqrt(pivot);
        dense_fill(n - i - 1, 0, row + i + 1);
    }
    return true;
}

void dense_solve_lower(size_t n, const double *l, double *x)
{
    for (size_t i = 0; i < n; i++)
        x[i] = (x[i] - dense_dot(i, l + i * n, x)) / l[i * n + i];
}

void dense_solve_lower_transposed(size_t n, const double *l, double *x)
{
    for (size_t i = n; i-- > 0;) {
        x[i] /= l[i * n + i];
        dense_axpy(i, -x[i], l + i * n, x);
    }
}

void dense_cholesky_solve(size_t n, const double *l, double *x)
{
    dense_solve_lower(n, l, x);
    dense_solve_lower_transposed(n, l, x);
}
