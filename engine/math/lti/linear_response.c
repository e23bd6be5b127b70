/* The transfer function of a linear system, at any point and in the limit of a steady state.
 *
 * Each point costs one Gaussian elimination that skips zeros. A Hessenberg form would be cheaper for a dense
 * A, but plants are sparse, and mixing their states would bury the tiny gain of a long cascade in rounding.
 */
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/math/lti/linear_system.h"

#include <cblas.h>
#include <complex.h>
#include <math.h>

/* A sum below this share of its terms is zero but for rounding. */
static const double CANCELLED = 1e-13;

/* In a singular A, a pole below this share of the fastest is at the origin: a double one splits by 1e-8. */
static const double ORIGIN = 1e-7;

/* Limits are taken from this share of the slowest other pole; extrapolation squares the error. */
static const double NEAR_ZERO = 1e-5;

/* A scaled gain matrix with a smaller singular value than this lacks full rank. */
static const double GAIN_RANK_TOLERANCE = 1e-10;

static double size_of(double complex value)
{
    return fabs(creal(value)) + fabs(cimag(value));
}

static double complex difference(double complex a, double complex b)
{
    return size_of(a - b) < CANCELLED * size_of(a) ? 0 : a - b;
}

/* Reduces table = [M, B], of n rows, until M^-1 B stands in the place of B. False if M is singular. */
static bool eliminate(size_t n, size_t width, double complex *table)
{
    for (size_t k = 0; k < n; k++) {
        double complex *row = table + k * width, *pivot = row;
        for (double complex *other = row; other < table + n * width; other += width)
            if (size_of(other[k]) > size_of(pivot[k]))
                pivot = other;
        if (pivot[k] == 0)
            return false;
        double complex inverse = 1 / pivot[k];
        for (size_t j = k; j < width; j++) {
            double complex value = pivot[j];
            pivot[j] = row[j];
            row[j] = value * inverse;
        }
        for (double complex *other = row + width; other < table + n * width; other += width) {
            double complex multiple = -other[k];
            if (multiple == 0)
                continue;
            cblas_zaxpy((int)(n - k - 1), &multiple, row + k + 1, 1, other + k + 1, 1);
            for (size_t j = n; j < width; j++)
                other[j] = difference(other[j], other[k] * row[j]);
        }
    }
    for (size_t k = n; k-- > 0;)
        for (double complex *other = table; other < table + k * width; other += width)
            for (size_t j = n; other[k] != 0 && j < width; j++)
                other[j] = difference(other[j], other[k] * table[k * width + j]);
    return true;
}

static double complex read_output(const LinearSystem *system, const double complex *table, size_t i, size_t j)
{
    size_t n = system->states, width = n + system->inputs;
    double complex sum = system->d[i * system->inputs + j];
    double terms = size_of(sum);
    for (size_t k = 0; k < n; k++) {
        double complex term = system->c[i * n + k] * table[k * width + n + j];
        sum += term;
        terms += size_of(term);
    }
    return size_of(sum) < CANCELLED * terms ? 0 : sum;
}

void linear_system_response_unscaled(Arena *arena, const LinearSystem *system, size_t count,
                                     const double *real, const double *imaginary, double *response_real,
                                     double *response_imaginary)
{
    size_t n = system->states, m = system->inputs, p = system->outputs, width = n + m;
    double complex *table = arena_alloc(arena, n, width * sizeof *table);
    for (size_t point = 0; point < count; point++) {
        for (size_t i = 0; i < n; i++) {
            for (size_t j = 0; j < width; j++)
                table[i * width + j] = j < n ? -system->a[i * n + j] : system->b[i * m + j - n];
            table[i * width + i] += (real ? real[point] : 0) + I * (imaginary ? imaginary[point] : 0);
        }
        bool regular = eliminate(n, width, table);
        for (size_t k = 0; k < p * m; k++) {
            double complex value = regular ? read_output(system, table, k / m, k % m) : NAN * I;
            response_real[point * p * m + k] = creal(value);
            if (response_imaginary)
                response_imaginary[point * p * m + k] = cimag(value);
        }
    }
}

void linear_system_response(Arena *arena, const LinearSystem *system, size_t count, const double *real,
                            const double *imaginary, double *response_real, double *response_imaginary)
{
    size_t n = system->states, m = system->inputs, p = system->outputs;
    double *units = NEW(arena, double, n + m + p);
    LinearSystem balanced = linear_system_balance(arena, system, units);
    linear_system_response_unscaled(arena, &balanced, count, real, imaginary, response_real,
                                    response_imaginary);
    for (size_t k = 0; k < count * p * m; k++) {
        double unit = units[n + m + k / m % p] / units[n + k % m];
        response_real[k] *= unit;
        if (response_imaginary)
            response_imaginary[k] *= unit;
    }
}

/* The point from which to approach s = 0, or 0 itself if the system has no pole there. */
static Status find_approach(Arena *arena, const LinearSystem *system, double *s, Error *error)
{
    LinearSystem balanced = linear_system_balance(arena, system, NULL);
    double *probe = NEW(arena, double, system->states);
    *s = 0;
    if (linalg_solve(arena, system->states, balanced.a, 1, probe, probe, NULL) == STATUS_OK)
        return STATUS_OK;
    Roots poles;
    Status status = linear_system_poles(arena, &balanced, &poles, error);
    double fastest = roots_radius(&poles), slowest = fastest > 0 ? fastest : 1;
    for (size_t i = 0; i < poles.count; i++) {
        double size = hypot(poles.real[i], poles.imaginary[i]);
        if (size > ORIGIN * fastest)
            slowest = fmin(slowest, size);
    }
    *s = NEAR_ZERO * slowest;
    return status;
}

Status linear_system_steady_gain(Arena *arena, const LinearSystem *system, double *gain, size_t *integrators,
                                 Error *error)
{
    const LinearSystem rates = linear_system_as_rates(arena, system);
    system = &rates;
    size_t size = system->outputs * system->inputs;
    double s = 0, *far = dense_new(arena, 2, size), *near = far + size;
    Status status = find_approach(arena, system, &s, error);
    if (status)
        return status;
    linear_system_response(arena, system, 2, (double[]){2 * s, s}, NULL, far, NULL);
    if (!dense_all_finite(2 * size, far))
        return error_set(error, STATUS_NOT_FINITE, "the steady-state gain is not finite");
    for (size_t k = 0; k < size; k++) {
        double order = near[k] != 0 && far[k] != 0 ? round(log2(fabs(near[k] / far[k]))) : -1;
        integrators[k] = order > 0 ? (size_t)order : 0;
        gain[k] = order < 0 ? 0 : 2 * near[k] * pow(s, order) - far[k] * pow(2 * s, order);
    }
    return STATUS_OK;
}

/* Scales rows, then columns, to a largest entry of one. The relative gains of a square matrix do not notice.
 */
static void equilibrate(size_t rows, size_t columns, double *gain)
{
    for (size_t i = 0; i < rows; i++) {
        double largest = dense_max_norm(columns, gain + i * columns);
        dense_scale(columns, largest > 0 ? 1 / largest : 1, gain + i * columns);
    }
    for (size_t j = 0; j < columns; j++) {
        double largest = 0;
        for (size_t i = 0; i < rows; i++)
            largest = fmax(largest, fabs(gain[i * columns + j]));
        for (size_t i = 0; i < rows && largest > 0; i++)
            gain[i * columns + j] /= largest;
    }
}

static Status relative_gains_at(Arena *arena, const LinearSystem *balanced, double s, double *gains)
{
    size_t p = balanced->outputs, m = balanced->inputs, rank = 0;
    double *identity = dense_new(arena, p, p), *inverse = dense_new(arena, m, p);
    linear_system_response_unscaled(arena, balanced, 1, &s, NULL, gains, NULL);
    equilibrate(p, m, gains);
    dense_identity(p, identity);
    Status status =
        linalg_least_squares(arena, p, m, gains, p, identity, GAIN_RANK_TOLERANCE, inverse, &rank, NULL);
    if (status || rank < (p < m ? p : m))
        return status == STATUS_NO_MEMORY ? status : STATUS_UNSUITABLE;
    for (size_t k = 0; k < p * m; k++)
        gains[k] *= inverse[k % m * p + k / m];
    return STATUS_OK;
}

Status linear_system_relative_gains(Arena *arena, const LinearSystem *system, double s,
                                    double *relative_gains, Error *error)
{
    const LinearSystem rates = linear_system_as_rates(arena, system);
    system = &rates;
    size_t size = system->outputs * system->inputs;
    LinearSystem balanced = linear_system_balance(arena, system, NULL);
    double approach = 0;
    Status status = s == 0 ? find_approach(arena, system, &approach, error) : STATUS_OK;
    if (status)
        return status;
    status = relative_gains_at(arena, &balanced, s + approach, relative_gains);
    if (!status && approach > 0) {
        double *change = NEW(arena, double, size);
        status = relative_gains_at(arena, &balanced, 2 * approach, change);
        dense_axpy(size, -1, relative_gains, change);
        if (dense_max_norm(size, change) > 0.1 * dense_max_norm(size, relative_gains))
            status = STATUS_UNSUITABLE; /* they grow without bound */
        dense_axpy(size, -1, change, relative_gains);
    }
    return status ? error_set(error, status, "the inputs cannot move the outputs independently") : STATUS_OK;
}
