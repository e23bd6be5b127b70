#include "engine/control/qdmc/robustness.h"

#include <math.h>

/* Spacing of the frequencies, and the wider one where no kernel has any detail. */
static const double FINE = 1.05, COARSE = 1.6;
/* Per kernel length. A mode that grows more slowly is marginal, as with more inputs than outputs. */
static const double ALLOWED_GROWTH = 1e-3;

typedef struct Mismatch {
    double gain;
    double skew; /* neighbouring inputs are this much stronger and weaker */
    int faster;  /* the plant's time runs faster by this many factors of FINE */
    bool is_late;
} Mismatch;

static const Mismatch MISMATCHES[] = {
    {.gain = 1.8},
    {.gain = 0.5},
    {.gain = 1.25, .faster = 3},
    {.gain = 1.25, .faster = -3},
    {.gain = 1.25, .is_late = true},
    {.gain = 1.1, .skew = 0.2},
    {.gain = 1.1, .skew = -0.2},
};

struct LawResponse {
    const Contour *contour;
    size_t inputs, outputs;
    const double *by_outputs;
    double complex *own; /* [contour x inputs x inputs]: I - H */
    double complex *work, *factors;
};

Contour contour_new(Arena *arena, size_t lags)
{
    Contour contour = {0};
    double growth = ALLOWED_GROWTH / (double)lags, frequency = growth / 10;
    APPEND(arena, contour.frequencies, contour.count, 0);
    while (frequency < M_PI) {
        APPEND(arena, contour.frequencies, contour.count, frequency);
        frequency *= frequency * (double)lags < 0.05 ? COARSE : FINE;
    }
    APPEND(arena, contour.frequencies, contour.count, M_PI);
    contour.lags = NEW(arena, double complex, contour.count);
    for (size_t k = 0; k < contour.count; k++)
        contour.lags[k] = cexp(-growth - I * contour.frequencies[k]);
    return contour;
}

/* Sum of c[l stride] lag^(l + 1), by Horner's rule. */
static double complex polynomial_at(size_t count, const double *c, size_t stride, double complex lag)
{
    double real = 0, imaginary = 0, x = creal(lag), y = cimag(lag);
    for (size_t l = count; l-- > 0;) {
        double sum = real + c[l * stride];
        real = sum * x - imaginary * y;
        imaginary = sum * y + imaginary * x;
    }
    return real + I * imaginary;
}

void kernel_response(const Convolution *kernel, size_t driven, double complex lag, double complex *response)
{
    for (size_t k = 0; k < kernel->outputs * driven; k++)
        response[k] = polynomial_at(kernel->lags, convolution_tap(kernel, 0, k / driven, k % driven),
                                    kernel->outputs * kernel->inputs, lag);
}

double complex *kernel_responses(Arena *arena, const Contour *contour, const Convolution *kernel,
                                 size_t driven)
{
    size_t size = kernel->outputs * driven;
    double complex *responses = NEW(arena, double complex, size * contour->count);
    for (size_t k = 0; k < contour->count; k++)
        kernel_response(kernel, driven, contour->lags[k], responses + k * size);
    return responses;
}

LawResponse *law_response_new(Arena *arena, const Contour *contour, const Tuning *tuning, const Law *law)
{
    size_t m = tuning->inputs;
    LawResponse *response = NEW(arena, LawResponse, 1);
    *response = (LawResponse){.contour = contour,
                              .inputs = m,
                              .outputs = tuning->outputs,
                              .by_outputs = law->by_outputs,
                              .own = NEW(arena, double complex, m *m * contour->count),
                              .work = NEW(arena, double complex, m *m),
                              .factors = NEW(arena, double complex, m)};
    for (size_t k = 0; k < contour->count * m * m; k++) {
        size_t row = k / m % m, column = k % m;
        response->own[k] =
            (row == column) - polynomial_at(law->lags, law->by_past + row * law->lags * m + column, m,
                                            contour->lags[k / (m * m)]);
    }
    return response;
}

/* The logarithm, which cannot overflow. Destroys the matrix. */
static double complex log_determinant(size_t n, double complex *a)
{
    double complex sum = 0;
    for (size_t k = 0; k < n; k++) {
        size_t pivot = k;
        for (size_t i = k + 1; i < n; i++)
            pivot = cabs(a[i * n + k]) > cabs(a[pivot * n + k]) ? i : pivot;
        for (size_t j = k; pivot != k && j < n; j++) {
            double complex above = a[k * n + j];
            a[k * n + j] = a[pivot * n + j];
            a[pivot * n + j] = -above;
        }
        sum += log(cabs(a[k * n + k])) + I * carg(a[k * n + k]);
        for (size_t i = k + 1; i < n; i++) {
            double complex factor = a[i * n + k] / a[k * n + k];
            for (size_t j = k + 1; j < n; j++)
                a[i * n + j] -= factor * a[k * n + j];
        }
    }
    return sum;
}

/* log det(I - H - B P F) at a point of the contour, with F the diagonal of `factors`. */
static double complex characteristic(LawResponse *law, size_t point, const double complex *plant)
{
    size_t m = law->inputs, p = law->outputs;
    for (size_t k = 0; k < m * m; k++) {
        double complex sum = 0;
        for (size_t i = 0; i < p; i++)
            sum += law->by_outputs[k / m * p + i] * plant[i * m + k % m];
        law->work[k] = law->own[point * m * m + k] - sum * law->factors[k % m];
    }
    return log_determinant(m, law->work);
}

/* A faster plant answers as the model does at a lower frequency. */
static size_t shifted(const Contour *contour, size_t point, int faster)
{
    if (point < 4 || contour->frequencies[point - 3] * pow(FINE, 4) < contour->frequencies[point])
        return point;
    size_t other = (size_t)((long)point - faster);
    return other < contour->count ? other : contour->count - 1;
}

static bool holds(LawResponse *law, const double complex *plant, const Mismatch *mismatch,
                  const double *delays)
{
    const Contour *contour = law->contour;
    double turned = 0, phase = 0;
    for (size_t k = 0; k < contour->count; k++) {
        for (size_t j = 0; j < law->inputs; j++) {
            law->factors[j] = mismatch->gain * (1 + (j % 2 ? -mismatch->skew : mismatch->skew));
            if (mismatch->is_late)
                law->factors[j] *= cexp(-I * contour->frequencies[k] * delays[j]);
        }
        size_t from = mismatch->faster ? shifted(contour, k, mismatch->faster) : k;
        double next = cimag(characteristic(law, k, plant + from * law->outputs * law->inputs));
        double turn = k ? remainder(next - phase, 2 * M_PI) : 0;
        /* A turn too sharp to follow is a pole too near the circle to trust. */
        if (!(fabs(turn) < 0.75 * M_PI))
            return false;
        turned += turn;
        phase = next;
    }
    /* Each pole outside the contour takes half a turn off. */
    return turned > -0.5 * M_PI;
}

bool law_holds(LawResponse *law, const double complex *plant)
{
    return holds(law, plant, &(Mismatch){.gain = 1}, NULL);
}

bool law_holds_with_margin(LawResponse *law, const double complex *plant, const double *delays)
{
    for (size_t k = 0; k < COUNT_OF(MISMATCHES); k++)
        if (!holds(law, plant, &MISMATCHES[k], delays))
            return false;
    return law_holds(law, plant);
}

double law_log_sensitivity(LawResponse *law, const double complex *plant, double frequency)
{
    size_t k = 0;
    while (k + 1 < law->contour->count && law->contour->frequencies[k] < frequency)
        k++;
    plant += k * law->outputs * law->inputs;
    for (size_t j = 0; j < law->inputs; j++)
        law->factors[j] = 0;
    double open = creal(characteristic(law, k, plant));
    for (size_t j = 0; j < law->inputs; j++)
        law->factors[j] = 1;
    return open - creal(characteristic(law, k, plant));
}
