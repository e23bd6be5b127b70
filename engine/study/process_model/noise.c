#include "engine/study/process_model/noise.h"

#include "engine/math/dense.h"

#include <math.h>

enum { MAX_ORDER = 12, BLOCKS = 100 };

/* e[k] + a[1] e[k-1] + ... + a[order] e[k-order] is white, with this variance. */
typedef struct Autoregression {
    size_t order;
    double a[MAX_ORDER + 1], variance;
} Autoregression;

/* By Burg's recursion, which is always stable, with the order that the Bayesian criterion picks. */
static Autoregression fit_autoregression(Arena *arena, size_t n, const double *values)
{
    double *forward = COPY(arena, values, n), *backward = COPY(arena, values, n);
    Autoregression model = {.a = {1}, .variance = dense_dot(n, values, values) / (double)n}, best = model;
    for (size_t m = 1; m <= MAX_ORDER && 8 * m <= n && model.variance > 0; m++) {
        size_t terms = n - m;
        double power = dense_dot(terms, forward + m, forward + m) + dense_dot(terms, backward, backward);
        if (!(power > 0))
            break;
        double reflection =
            fmin(fmax(-2 * dense_dot(terms, forward + m, backward) / power, -0.99999), 0.99999);
        for (size_t k = 0; k < terms; k++) {
            double ahead = forward[m + k];
            forward[m + k] += reflection * backward[k];
            backward[k] += reflection * ahead;
        }
        Autoregression lower = model;
        for (size_t k = 1; k <= m; k++)
            model.a[k] += reflection * lower.a[m - k];
        model.order = m;
        model.variance *= 1 - reflection * reflection;
        if ((double)n * log(best.variance / model.variance) > (double)(m - best.order) * log((double)n))
            best = model;
    }
    return best;
}

static void sum_blocks(size_t length, const double *values, size_t block, double weight, double *sums)
{
    for (size_t i = 0; i < length; i++)
        sums[i / block] += weight * values[i];
}

static size_t block_of(size_t length, size_t scale)
{
    return scale && length > BLOCKS ? length / BLOCKS : 1;
}

NoiseLikelihood noise_likelihood(Arena *arena, size_t length, const double *residuals, size_t scale)
{
    size_t block = block_of(length, scale), n = (length + block - 1) / block;
    double *means = dense_new(arena, n, 1);
    sum_blocks(length, residuals, block, 1 / (double)block, means);
    Autoregression noise = fit_autoregression(arena, n, means);
    return (NoiseLikelihood){.deviance =
                                 (double)n * log(noise.variance) + (double)noise.order * log((double)n),
                             .colour = dense_dot(n, means, means) / (double)n / noise.variance};
}

/* With noise = L white, the sum of noise times d is that of white times L'd: d filtered backwards in time.
 * The filter runs on before the first sample, since the noise was there already. */
void noise_covariance(Arena *arena, size_t length, const double *residuals, size_t count,
                      const double *signals, size_t scale, double *covariance)
{
    size_t block = block_of(length, scale), n = (length + block - 1) / block;
    double *means = dense_new(arena, n, 1), *filtered = dense_new(arena, count, 2 * n);
    sum_blocks(length, residuals, block, 1 / (double)block, means);
    Autoregression noise = fit_autoregression(arena, n, means);
    for (size_t i = 0; i < count; i++) {
        double *row = filtered + i * 2 * n;
        sum_blocks(length, signals + i * length, block, 1, row + n);
        for (size_t k = 2 * n; k-- > 0;) {
            for (size_t m = 1; m <= noise.order && k + m < 2 * n; m++)
                row[k] -= noise.a[m] * row[k + m];
            row[k] = fabs(row[k]) < 1e-100 ? 0 : row[k];
        }
        for (size_t k = 0; k <= i; k++)
            covariance[i * count + k] = covariance[k * count + i] =
                noise.variance * dense_dot(2 * n, row, filtered + k * 2 * n);
    }
}
