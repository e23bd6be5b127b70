/* The reusable LU factorisation of linalg.h. The factors are kept in LAPACK's column-major form, whoever
 * computes them: a stiff integrator factors tiny matrices at every step, and for those a call into OpenBLAS
 * (a lock, a buffer, a dispatch) costs several times the arithmetic. */
#include "engine/math/linalg.h"

#include "engine/math/dense.h"

#include <lapacke.h>
#include <math.h>

enum { LARGEST_PLAIN_SIZE = 24 };

struct Lu {
    size_t n;
    bool banded;
    size_t lower, upper;
    size_t stride; /* between the columns of `factors` */
    double *factors;
    lapack_int *pivots; /* 1-based, as LAPACK has them */
};

static Lu *allocate(Arena *arena, Lu shape)
{
    Lu *lu = COPY(arena, &shape, 1);
    lu->factors = arena_reserve(arena, lu->n, lu->stride * sizeof(double));
    lu->pivots = NEW(arena, lapack_int, lu->n);
    return lu;
}

Lu *lu_new(Arena *arena, size_t n)
{
    return allocate(arena, (Lu){.n = n, .lower = n, .upper = n, .stride = n});
}

Lu *lu_new_banded(Arena *arena, size_t n, size_t lower, size_t upper)
{
    /* Row exchanges widen the upper band by `lower`. */
    size_t stride = 2 * lower + upper + 1;
    return allocate(arena, (Lu){.n = n, .banded = true, .lower = lower, .upper = upper, .stride = stride});
}

/* Where entry (0, j) is or would be, so that entry (i, j) is at [i]. */
static double *column_of(const Lu *lu, size_t j)
{
    return lu->factors + j * lu->stride + (lu->banded ? lu->lower + lu->upper : j) - j;
}

static size_t end_of_column(const Lu *lu, size_t j)
{
    return j + lu->lower < lu->n ? j + lu->lower + 1 : lu->n;
}

/* Stores shift*I + sign*a; false if it is not finite. */
static bool load(Lu *lu, double shift, double sign, const double *a)
{
    size_t row_step = lu->banded ? lu->lower + lu->upper : lu->n;
    const double *first_row = lu->banded ? a + lu->lower : a;
    for (size_t j = 0; j < lu->n; j++) {
        double *column = column_of(lu, j), sum = 0;
        for (size_t i = j > lu->upper ? j - lu->upper : 0, end = end_of_column(lu, j); i < end; i++) {
            column[i] = sign * first_row[i * row_step + j] + (i == j ? shift : 0);
            sum += fabs(column[i]);
        }
        if (!isfinite(sum))
            return false;
    }
    return true;
}

static void exchange(double *x, size_t i, size_t j)
{
    double kept = x[i];
    x[i] = x[j];
    x[j] = kept;
}

static bool factor_plainly(size_t n, double *factors, lapack_int *pivots)
{
    for (size_t k = 0; k < n; k++) {
        double *column = factors + k * n;
        size_t pivot = k;
        for (size_t i = k + 1; i < n; i++)
            if (fabs(column[i]) > fabs(column[pivot]))
                pivot = i;
        if (column[pivot] == 0)
            return false;
        pivots[k] = (lapack_int)pivot + 1;
        for (size_t j = 0; j < n && pivot != k; j++)
            exchange(factors + j * n, k, pivot);
        for (size_t i = k + 1; i < n; i++)
            column[i] /= column[k];
        for (double *other = column + n; other < factors + n * n; other += n) {
            double multiple = other[k];
            for (size_t i = k + 1; i < n && multiple != 0; i++)
                other[i] -= multiple * column[i];
        }
    }
    return true;
}

static Status factor(Lu *lu, double shift, double sign, const double *a)
{
    if (!load(lu, shift, sign, a))
        return STATUS_NOT_FINITE;
    lapack_int n = (lapack_int)lu->n;
    bool regular;
    if (lu->banded)
        regular = !LAPACKE_dgbtrf_work(LAPACK_COL_MAJOR, n, n, (lapack_int)lu->lower, (lapack_int)lu->upper,
                                       lu->factors, (lapack_int)lu->stride, lu->pivots);
    else if (n > LARGEST_PLAIN_SIZE)
        regular = !LAPACKE_dgetrf_work(LAPACK_COL_MAJOR, n, n, lu->factors, n, lu->pivots);
    else
        regular = factor_plainly(lu->n, lu->factors, lu->pivots);
    return regular ? STATUS_OK : STATUS_UNSUITABLE;
}

Status lu_factor(Lu *lu, const double *a)
{
    return factor(lu, 0, 1, a);
}

Status lu_factor_shifted(Lu *lu, double shift, const double *a)
{
    return factor(lu, shift, -1, a);
}

/* x[from..to) -= multiple * column[from..to) */
static inline void eliminate(const double *column, double multiple, size_t from, size_t to, double *x)
{
    if (to - from >= 8) {
        dense_axpy(to - from, -multiple, column + from, x + from);
        return;
    }
    for (size_t i = from; i < to; i++)
        x[i] -= multiple * column[i];
}

void lu_solve(const Lu *lu, double *x)
{
    /* Dense factors have every exchange applied to them; banded ones only those made so far. */
    for (size_t k = 0; k < lu->n && !lu->banded; k++)
        exchange(x, k, (size_t)lu->pivots[k] - 1);
    for (size_t k = 0; k + 1 < lu->n; k++) {
        if (lu->banded)
            exchange(x, k, (size_t)lu->pivots[k] - 1);
        eliminate(column_of(lu, k), x[k], k + 1, end_of_column(lu, k), x);
    }
    size_t reach = lu->lower + lu->upper;
    for (size_t k = lu->n; k-- > 0;) {
        const double *column = column_of(lu, k);
        x[k] /= column[k];
        eliminate(column, x[k], k > reach ? k - reach : 0, k, x);
    }
}
