/* In deviations, the loop's state is the plant's, x, and the past inputs w = (u(k-1), u(k-2), ...). The law
 * is u(k) = by_outputs y(k) + by_past w. */
#include "engine/control/qdmc/stability.h"

#include "engine/control/kernel/kernel.h"
#include "engine/control/qdmc/predictor.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"

/* Above this size the radius is measured as the growth of a long linear run, and not from the eigenvalues. */
enum { MOST_FOR_EIGENVALUES = 240, FEWEST_STATES_TO_SHORTEN = 40, SHORTEST_RUN = 4000, RUN_PER_LAG = 30 };

typedef struct Analysis {
    const Tuning *tuning;
    const Convolution *kernel;
    const LoopPlant *plant;
    const ActiveSet *active;
    Radius *radius;
    Error *error;
    size_t lags, size;
    double *by_outputs, *by_past, *outputs;
} Analysis;

LoopPlant loop_plant_of_system(Arena *arena, const LinearSystem *sampled)
{
    LoopPlant plant = {0};
    if (sampled->states >= FEWEST_STATES_TO_SHORTEN &&
        kernel_of_system(arena, sampled, 1e-13, 1, sampled->states / sampled->inputs, &plant.pulses))
        return plant;
    return (LoopPlant){.system = *sampled};
}

static bool is_clamped(const Analysis *a, size_t input)
{
    return a->active->clamped && a->active->clamped[input];
}

/* Adds to input j's law a `factor` times the free response of an output, some samples ahead. */
static void add_free_response(const Analysis *a, size_t j, double factor, size_t ahead, size_t output,
                              const double *step_response)
{
    const Convolution *kernel = a->kernel;
    size_t m = a->tuning->inputs;
    double *history = a->by_past + j * a->lags * m;
    a->by_outputs[j * kernel->outputs + output] += factor;
    dense_axpy(m, factor, step_response, history);
    for (size_t lag = 0; lag < kernel->lags; lag++) {
        dense_axpy(m, -factor, convolution_tap(kernel, lag, output, 0), history + lag * m);
        if (lag + ahead < kernel->lags)
            dense_axpy(m, factor, convolution_tap(kernel, lag + ahead, output, 0), history + lag * m);
    }
}

static Status find_law(Arena *arena, Analysis *a)
{
    const Tuning *t = a->tuning;
    size_t m = t->inputs, p = t->outputs, size = t->moves * m, rows = t->horizon * p;
    double *responses = step_responses(arena, a->kernel, t->horizon, m), *weights = dense_new(arena, rows, 1);
    /* A clamped input goes to its bound, which is 0 in deviations, and stays: the others' plan sees a step
     * back from its last value, and no further effect of it. */
    for (size_t k = 0; k < rows * m; k++)
        responses[k] = is_clamped(a, k % m) ? 0 : responses[k];
    for (size_t r = 0; r < rows; r++)
        weights[r] = t->weights[r % p];
    if (a->active->limit)
        weights[a->active->limit->index] += a->active->limit->weight * pow(a->active->limit->factor, 2);
    double *matrix = dense_new(arena, rows, size), *hessian = dense_new(arena, size, size);
    dynamic_matrix(t, responses, matrix);
    dynamic_hessian(t, matrix, weights, hessian);
    if (!dense_cholesky(size, hessian))
        return error_set(a->error, STATUS_UNSUITABLE, "the move weights vanish beside the other weights");

    a->by_outputs = dense_new(arena, m, p);
    a->by_past = dense_new(arena, m, a->lags * m);
    double *unit = dense_new(arena, size, 1), *gains = dense_new(arena, rows, 1);
    for (size_t j = 0; j < m; j++) {
        if (is_clamped(a, j))
            continue;
        dense_fill(size, 0, unit);
        unit[j] = 1;
        dense_cholesky_solve(size, hessian, unit);
        dense_apply(rows, size, matrix, unit, gains);
        a->by_past[j * a->lags * m + j] = 1;
        for (size_t r = 0; r < rows; r++)
            add_free_response(a, j, -gains[r] * weights[r], r / p + 1, r % p, responses + r * m);
    }
    return STATUS_OK;
}

static void advance(const Analysis *a, const double *state, double *next)
{
    const LinearSystem *system = &a->plant->system;
    const Convolution *pulses = &a->plant->pulses;
    size_t n = system->states, m = a->tuning->inputs, p = a->tuning->outputs;
    const double *history = state + n;
    double *inputs = next + n;
    dense_apply(p, n, system->c, state, a->outputs);
    for (size_t lag = 0; lag < pulses->lags; lag++)
        for (size_t i = 0; i < p; i++)
            for (size_t j = 0; j < m; j++)
                a->outputs[i] += *convolution_tap(pulses, lag, i, j) * history[lag * m + j];
    dense_apply(m, p, a->by_outputs, a->outputs, inputs);
    dense_apply_add(m, a->lags * m, a->by_past, history, inputs);
    dense_copy((a->lags - 1) * m, history, inputs + m);
    dense_apply(n, n, system->a, state, next);
    dense_apply_add(n, m, system->b, inputs, next);
}

static Status radius_of_matrix(Arena *arena, const Analysis *a)
{
    double *unit = dense_new(arena, a->size, 1), *transposed = dense_new(arena, a->size, a->size);
    for (size_t i = 0; i < a->size; i++) {
        unit[i] = 1;
        advance(a, unit, transposed + i * a->size);
        unit[i] = 0;
    }
    *a->radius = (Radius){0, 1e-6, 30 * pow((double)a->size, 3)};
    return linalg_spectral_radius(arena, a->size, transposed, &a->radius->value, a->error);
}

/* The slope of the logarithm of the state's size over the run's second half. Means over quarters of the run
 * smooth out what an oscillation does to that size. */
static void radius_of_run(Arena *arena, const Analysis *a)
{
    size_t quarter = (RUN_PER_LAG * a->lags > SHORTEST_RUN ? RUN_PER_LAG * a->lags : SHORTEST_RUN) / 4;
    double *state = dense_new(arena, a->size, 1), *next = dense_new(arena, a->size, 1), sums[4] = {0},
           logarithm = 0;
    for (size_t i = 0; i < a->size; i++)
        state[i] = sin((double)(i * i + 1));
    for (size_t k = 0; k < 4 * quarter && isfinite(logarithm); k++) {
        advance(a, state, next);
        double size = sqrt(dense_dot(a->size, next, next)), *last = state;
        dense_scale(a->size, 1 / size, next);
        state = next;
        next = last;
        sums[k / quarter] += logarithm += log(size);
    }
    double n = (double)a->plant->system.states, length = (double)quarter;
    double step =
        n * n + (double)(a->lags * a->tuning->inputs * (a->tuning->inputs + a->tuning->outputs + 3));
    *a->radius = (Radius){isfinite(logarithm) ? exp((sums[3] - sums[2]) / (length * length))
                          : logarithm < 0     ? 0
                                              : INFINITY,
                          0.01 / length, 8 * length * step};
}

static Status analyse(Arena *arena, void *context)
{
    Analysis *a = context;
    a->lags = a->kernel->lags > a->plant->pulses.lags ? a->kernel->lags : a->plant->pulses.lags;
    a->size = a->plant->system.states + a->lags * a->tuning->inputs;
    a->outputs = dense_new(arena, a->tuning->outputs, 1);
    Status status = find_law(arena, a);
    if (status || a->size <= MOST_FOR_EIGENVALUES)
        return status ? status : radius_of_matrix(arena, a);
    radius_of_run(arena, a);
    return STATUS_OK;
}

Status closed_loop_radius(Arena *arena, const Tuning *tuning, const Convolution *kernel,
                          const LoopPlant *plant, const ActiveSet *active, Radius *radius, Error *error)
{
    return arena_run_nested(arena, analyse,
                            &(Analysis){tuning, kernel, plant, active, radius, .error = error});
}
