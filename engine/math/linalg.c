/* The one-shot calls into LAPACK. Each copies its matrices into a scratch arena, transposing them to LAPACK's
 * column-major order, asks the routine how much work space it wants, and checks what comes back. */
#include "engine/math/linalg.h"

#include "engine/math/dense.h"

#include <cblas.h>
#include <float.h>
#include <lapacke.h>
#include <math.h>

/* Beyond this condition number fewer than two digits of a solution can be trusted. */
static const double SINGULAR_CONDITION = 1e14;

/* Absent from the builds of OpenBLAS that have no threads. */
extern int blas_thread_shutdown_(void) __attribute__((weak));

/* Results must not depend on the number of cores, and the workers are processes already. OpenBLAS starts its
 * threads as it is loaded, and lowering their number leaves them alive to catch signals, so end them too. */
__attribute__((constructor)) static void use_one_thread(void)
{
    openblas_set_num_threads(1);
    if (blas_thread_shutdown_)
        blas_thread_shutdown_();
}

/* The arguments of any of this file's functions, on their way into the scratch arena. */
typedef struct Call {
    Status (*work)(Arena *scratch, const struct Call *call);
    size_t rows, columns;
    const double *a;
    size_t count; /* columns of b */
    const double *b;
    double tolerance;
    bool full;
    double *x, *values, *imaginary, *left, *right;
    size_t *rank;
    Error *error;
} Call;

static Status dispatch(Arena *scratch, void *context)
{
    const Call *call = context;
    return call->work(scratch, call);
}

static Status run(Arena *arena, Call call)
{
    if (!dense_all_finite(call.rows * call.columns, call.a) ||
        !dense_all_finite(call.rows * call.count, call.b))
        return error_set(call.error, STATUS_NOT_FINITE, "a matrix holds a value that is not finite");
    if (!call.rows || !call.columns)
        return STATUS_OK;
    Status status = arena_run_nested(arena, dispatch, &call);
    if (status == STATUS_NO_MEMORY)
        return error_set(call.error, status, "there is not enough memory for a matrix of %zu by %zu",
                         call.rows, call.columns);
    return status;
}

static double *column_major(Arena *scratch, size_t rows, size_t columns, const double *a)
{
    double *copy = dense_new(scratch, rows, columns);
    dense_transpose(rows, columns, a, copy);
    return copy;
}

static Status check(const Call *call, lapack_int info, size_t count, const double *result, const char *what)
{
    if (info)
        return error_set(call->error, STATUS_NOT_CONVERGED, "%s of a matrix of %zu by %zu did not converge",
                         what, call->rows, call->columns);
    if (!dense_all_finite(count, result))
        return error_set(call->error, STATUS_NOT_FINITE, "%s of a matrix of %zu by %zu overflowed", what,
                         call->rows, call->columns);
    return STATUS_OK;
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static double rank_tolerance(double tolerance, size_t rows, size_t columns)
{
    return tolerance > 0 ? tolerance : (double)(rows > columns ? rows : columns) * DBL_EPSILON;
}

/* Refinement costs a dozen solves for each right-hand side, so it is kept for a few of them. */
enum { MOST_REFINED_COLUMNS = 8 };

/* Solves a x = b, or inverts a when there is no b. */
static Status solve(Arena *scratch, const Call *call)
{
    size_t size = call->rows, count = call->b ? call->count : size;
    lapack_int n = (lapack_int)size, columns = (lapack_int)count;
    double *a = column_major(scratch, size, size, call->a), *b = dense_new(scratch, size, count);
    if (call->b)
        dense_transpose(size, count, call->b, b);
    else
        dense_identity(size, b);
    double *factors = dense_new(scratch, size, size), *x = dense_new(scratch, size, count);
    double *row_scale = NEW(scratch, double, size), *column_scale = NEW(scratch, double, size);
    double *work = NEW(scratch, double, 4 * size), errors[2 * MOST_REFINED_COLUMNS];
    lapack_int *pivots = NEW(scratch, lapack_int, size), *integers = NEW(scratch, lapack_int, size);

    double row_ratio, column_ratio, largest, reciprocal = 0;
    if (!LAPACKE_dgeequb_work(LAPACK_COL_MAJOR, n, n, a, n, row_scale, column_scale, &row_ratio,
                              &column_ratio, &largest)) {
        for (size_t i = 0; i < size * size; i++)
            factors[i] = a[i] = a[i] * row_scale[i % size] * column_scale[i / size];
        double norm = LAPACKE_dlange_work(LAPACK_COL_MAJOR, '1', n, n, a, n, work);
        if (!LAPACKE_dgetrf_work(LAPACK_COL_MAJOR, n, n, factors, n, pivots))
            LAPACKE_dgecon_work(LAPACK_COL_MAJOR, '1', n, factors, n, norm, &reciprocal, work, integers);
    }
    if (!(reciprocal * SINGULAR_CONDITION > 1))
        return error_set(call->error, STATUS_UNSUITABLE, "a matrix of %zu by %zu is singular", size, size);

    for (size_t i = 0; i < size * count; i++)
        x[i] = b[i] *= row_scale[i % size];
    lapack_int info = LAPACKE_dgetrs_work(LAPACK_COL_MAJOR, 'N', n, columns, factors, n, pivots, x, n);
    if (!info && count <= MOST_REFINED_COLUMNS)
        info = LAPACKE_dgerfs_work(LAPACK_COL_MAJOR, 'N', n, columns, a, n, factors, n, pivots, b, n, x, n,
                                   errors, errors + count, work, integers);
    for (size_t i = 0; i < size * count; i++)
        x[i] *= column_scale[i % size];
    dense_transpose(count, size, x, call->x);
    return check(call, info, size * count, x, "the solution");
}

Status linalg_solve(Arena *arena, size_t n, const double *a, size_t count, const double *b, double *x,
                    Error *error)
{
    if (!count)
        return STATUS_OK;
    return run(arena, (Call){solve, n, n, a, count, b, .x = x, .error = error});
}

Status linalg_invert(Arena *arena, size_t n, const double *a, double *inverse, Error *error)
{
    return run(arena, (Call){solve, n, n, a, .x = inverse, .error = error});
}

/* Read as column-major, the matrix is a' = v s u', so LAPACK's two factors swap and need no transposing. */
static Status decompose(Arena *scratch, const Call *call)
{
    lapack_int m = (lapack_int)call->columns, n = (lapack_int)call->rows, k = m < n ? m : n;
    double *a = COPY(scratch, call->a, call->rows * call->columns), size = 0;
    double *values = call->values ? call->values : NEW(scratch, double, (size_t)k);
    char wanted = call->full ? 'A' : 'S', right = call->right ? wanted : 'N',
         left = call->left ? wanted : 'N';
    lapack_int stride = call->full ? n : k;
    LAPACKE_dgesvd_work(LAPACK_COL_MAJOR, right, left, m, n, a, m, values, call->right, m, call->left, stride,
                        &size, -1);
    lapack_int info = LAPACKE_dgesvd_work(LAPACK_COL_MAJOR, right, left, m, n, a, m, values, call->right, m,
                                          call->left, stride, NEW(scratch, double, (size_t)size), size);
    for (lapack_int i = 0; call->rank && i < k; i++)
        *call->rank += values[i] > values[0] * rank_tolerance(call->tolerance, call->rows, call->columns);
    return check(call, info, (size_t)k, values, "the singular value decomposition");
}

Status linalg_svd(Arena *arena, size_t rows, size_t columns, const double *a, double *values, double *u,
                  double *vt, Error *error)
{
    return run(arena,
               (Call){decompose, rows, columns, a, .values = values, .left = u, .right = vt, .error = error});
}

Status linalg_svd_full(Arena *arena, size_t rows, size_t columns, const double *a, double *values, double *u,
                       double *vt, Error *error)
{
    if (u && !columns)
        dense_identity(rows, u);
    if (vt && !rows)
        dense_identity(columns, vt);
    return run(arena, (Call){decompose, rows, columns, a, .full = true, .values = values, .left = u,
                             .right = vt, .error = error});
}

Status linalg_rank(Arena *arena, size_t rows, size_t columns, const double *a, double tolerance, size_t *rank,
                   Error *error)
{
    *rank = 0;
    return run(arena,
               (Call){decompose, rows, columns, a, .tolerance = tolerance, .rank = rank, .error = error});
}

static Status fit(Arena *scratch, const Call *call)
{
    size_t rows = call->rows, columns = call->columns, count = call->count;
    size_t longer = rows > columns ? rows : columns;
    double *a = column_major(scratch, rows, columns, call->a), *b = dense_new(scratch, longer, count);
    for (size_t i = 0; i < rows * count; i++)
        b[i % count * longer + i / count] = call->b[i];
    double *values = NEW(scratch, double, smaller(rows, columns)), size = 0;
    double tolerance = rank_tolerance(call->tolerance, rows, columns);
    lapack_int m = (lapack_int)rows, n = (lapack_int)columns, rank = 0, integers = 0;
    LAPACKE_dgelsd_work(LAPACK_COL_MAJOR, m, n, count, a, m, b, longer, values, tolerance, &rank, &size, -1,
                        &integers);
    double *work = NEW(scratch, double, (size_t)size);
    lapack_int info = LAPACKE_dgelsd_work(LAPACK_COL_MAJOR, m, n, count, a, m, b, longer, values, tolerance,
                                          &rank, work, size, NEW(scratch, lapack_int, (size_t)integers));
    for (size_t i = 0; i < columns * count; i++)
        call->x[i] = b[i % count * longer + i / count];
    if (call->rank)
        *call->rank = (size_t)rank;
    return check(call, info, columns * count, call->x, "the least-squares solution");
}

Status linalg_least_squares(Arena *arena, size_t rows, size_t columns, const double *a, size_t count,
                            const double *b, double tolerance, double *x, size_t *rank, Error *error)
{
    if (!count)
        return rank ? linalg_rank(arena, rows, columns, a, tolerance, rank, error) : STATUS_OK;
    if (rank)
        *rank = 0;
    if (!rows)
        dense_fill(columns * count, 0, x);
    return run(arena,
               (Call){fit, rows, columns, a, count, b, tolerance, .x = x, .rank = rank, .error = error});
}

/* Leaves the spectral radius in x, if that is given in place of the values. */
static Status find_eigenvalues(Arena *scratch, const Call *call)
{
    lapack_int n = (lapack_int)call->rows;
    double *a = column_major(scratch, call->rows, call->rows, call->a), size = 0;
    double *real = call->x ? NEW(scratch, double, call->rows) : call->values;
    double *imaginary = call->x ? NEW(scratch, double, call->rows) : call->imaginary;
    char job = call->right ? 'V' : 'N';
    LAPACKE_dgeev_work(LAPACK_COL_MAJOR, 'N', job, n, a, n, real, imaginary, NULL, 1, call->right, n, &size,
                       -1);
    lapack_int info = LAPACKE_dgeev_work(LAPACK_COL_MAJOR, 'N', job, n, a, n, real, imaginary, NULL, 1,
                                         call->right, n, NEW(scratch, double, (size_t)size), size);
    for (size_t i = 0; call->x && i < call->rows; i++)
        *call->x = fmax(*call->x, hypot(real[i], imaginary[i]));
    return check(call, info, call->rows, real, "the eigenvalues");
}

Status linalg_eigenvalues(Arena *arena, size_t n, const double *a, double *real, double *imaginary,
                          double *vectors, Error *error)
{
    return run(arena, (Call){find_eigenvalues, n, n, a, .values = real, .imaginary = imaginary,
                             .right = vectors, .error = error});
}

Status linalg_spectral_radius(Arena *arena, size_t n, const double *a, double *radius, Error *error)
{
    *radius = 0;
    return run(arena, (Call){find_eigenvalues, n, n, a, .x = radius, .error = error});
}

static Status find_symmetric_eigenvalues(Arena *scratch, const Call *call)
{
    lapack_int n = (lapack_int)call->rows;
    double *a = COPY(scratch, call->a, call->rows * call->rows), size = 0;
    char job = call->right ? 'V' : 'N';
    LAPACKE_dsyev_work(LAPACK_COL_MAJOR, job, 'U', n, a, n, call->values, &size, -1);
    lapack_int info = LAPACKE_dsyev_work(LAPACK_COL_MAJOR, job, 'U', n, a, n, call->values,
                                         NEW(scratch, double, (size_t)size), size);
    if (call->right)
        dense_copy(call->rows * call->rows, a, call->right);
    return check(call, info, call->rows, call->values, "the eigenvalues");
}

Status linalg_symmetric_eigenvalues(Arena *arena, size_t n, const double *a, double *values, double *vectors,
                                    Error *error)
{
    return run(arena, (Call){find_symmetric_eigenvalues, n, n, a, .values = values, .right = vectors,
                             .error = error});
}

static Status find_generalised_eigenvalues(Arena *scratch, const Call *call)
{
    size_t count = call->rows;
    lapack_int n = (lapack_int)count;
    double *a = column_major(scratch, count, count, call->a),
           *b = column_major(scratch, count, count, call->b);
    double *real = call->values, *imaginary = call->imaginary, *divisor = NEW(scratch, double, count),
           size = 0;
    LAPACKE_dggev_work(LAPACK_COL_MAJOR, 'N', 'N', n, a, n, b, n, real, imaginary, divisor, NULL, 1, NULL, 1,
                       &size, -1);
    lapack_int info = LAPACKE_dggev_work(LAPACK_COL_MAJOR, 'N', 'N', n, a, n, b, n, real, imaginary, divisor,
                                         NULL, 1, NULL, 1, NEW(scratch, double, (size_t)size), size);
    Status status = check(call, info, count, real, "the generalised eigenvalues");
    for (size_t i = 0; i < count; i++) {
        real[i] = divisor[i] != 0 ? real[i] / divisor[i] : INFINITY;
        imaginary[i] = divisor[i] != 0 ? imaginary[i] / divisor[i] : 0;
    }
    return status;
}

Status linalg_generalised_eigenvalues(Arena *arena, size_t n, const double *a, const double *b, double *real,
                                      double *imaginary, Error *error)
{
    return run(arena, (Call){find_generalised_eigenvalues, n, n, a, n, b, .values = real,
                             .imaginary = imaginary, .error = error});
}
