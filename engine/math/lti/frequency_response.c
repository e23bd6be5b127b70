/* Laub, "Efficient multivariable frequency response computations": A is brought to Hessenberg form once. In
 * discrete time the work is done on A - I, at z - 1, so that fast sampling costs no digits. */
#include "engine/math/dense.h"
#include "engine/math/lti/linear_system.h"

#include <complex.h>
#include <math.h>

struct FrequencyResponse {
    LinearSystem system;
    double complex *table; /* [states][states + inputs] */
};

/* Applies I - mirror mirror' to the rows of a[n x width] from `from` on. */
static void reflect_rows(size_t n, size_t width, size_t from, const double *mirror, double *sums, double *a)
{
    dense_apply_transposed(n - from, width, a + from * width, mirror, sums);
    for (size_t i = from; i < n; i++)
        dense_axpy(width, -mirror[i - from], sums, a + i * width);
}

static void reflect_columns(size_t height, size_t n, size_t from, const double *mirror, double *a)
{
    for (size_t i = 0; i < height; i++) {
        double *part = a + i * n + from;
        dense_axpy(n - from, -dense_dot(n - from, part, mirror), mirror, part);
    }
}

FrequencyResponse *frequency_response_new(Arena *arena, const LinearSystem *system)
{
    size_t n = system->states, m = system->inputs, p = system->outputs;
    LinearSystem s = linear_system_select(arena, system, m, NULL, p, NULL);
    double *mirror = NEW(arena, double, n), *sums = NEW(arena, double, n + m);
    for (size_t i = 0; i < n && s.period > 0; i++)
        s.a[i * n + i] -= 1;
    for (size_t from = 1; from + 1 < n; from++) {
        size_t count = n - from;
        dense_copy_block(count, 1, s.a + from * n + from - 1, n, mirror, 1);
        double length = dense_norm(count, mirror);
        if (dense_max_norm(count - 1, mirror + 1) == 0 || !isnormal(length))
            continue;
        dense_scale(count, 1 / length, mirror);
        mirror[0] += copysign(1, mirror[0]);
        dense_scale(count, 1 / sqrt(fabs(mirror[0])), mirror);
        reflect_rows(n, n, from, mirror, sums, s.a);
        reflect_rows(n, m, from, mirror, sums, s.b);
        reflect_columns(n, n, from, mirror, s.a);
        reflect_columns(p, n, from, mirror, s.c);
    }
    FrequencyResponse response = {.system = s,
                                  .table = arena_alloc(arena, n, (n + m) * sizeof(double complex))};
    return COPY(arena, &response, 1);
}

static double size_of(double complex value)
{
    return fabs(creal(value)) + fabs(cimag(value));
}

/* y -= factor x, without the checks for infinities that C's complex product makes. */
static void subtract(size_t count, double complex factor, const double complex *x, double complex *y)
{
    double a = creal(factor), b = cimag(factor);
    for (size_t k = 0; k < count; k++)
        y[k] -= CMPLX(a * creal(x[k]) - b * cimag(x[k]), a * cimag(x[k]) + b * creal(x[k]));
}

void frequency_response_at(FrequencyResponse *response, double frequency, double complex *values)
{
    const LinearSystem *s = &response->system;
    size_t n = s->states, m = s->inputs, width = n + m;
    double half = frequency * s->period / 2;
    double complex point = s->period > 0 ? 2 * sin(half) * CMPLX(-sin(half), cos(half)) : CMPLX(0, frequency);
    double complex *table = response->table;
    for (size_t i = 0; i < n; i++) {
        double complex *row = table + i * width;
        for (size_t j = i ? i - 1 : 0; j < n; j++)
            row[j] = -s->a[i * n + j];
        for (size_t j = 0; j < m; j++)
            row[n + j] = s->b[i * m + j];
        row[i] += point;
    }
    for (size_t k = 0; k + 1 < n; k++) {
        double complex *row = table + k * width + k, *next = row + width;
        bool swapped = size_of(next[0]) > size_of(row[0]);
        for (size_t j = 0; swapped && j < width - k; j++) {
            double complex value = row[j];
            row[j] = next[j];
            next[j] = value;
        }
        subtract(width - k - 1, next[0] / row[0], row + 1, next + 1);
    }
    for (size_t k = n; k-- > 0;) {
        double complex *row = table + k * width, inverse = 1 / row[k];
        for (size_t j = k + 1; j < n; j++)
            subtract(m, row[j], table + j * width + n, row + n);
        for (size_t j = 0; j < m; j++)
            row[n + j] *= inverse;
    }
    for (size_t i = 0; i < s->outputs; i++) {
        for (size_t j = 0; j < m; j++)
            values[i * m + j] = s->d[i * m + j];
        for (size_t k = 0; k < n; k++)
            subtract(m, -s->c[i * n + k], table + k * width + n, values + i * m);
    }
}
