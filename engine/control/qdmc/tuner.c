/* With the cost W e^2 + L du^2, the loop crosses over where W |G(w)|^2 = L w^2. That gives L for a chosen w.
 */
#include "engine/control/qdmc/tuner.h"

#include "engine/control/qdmc/predictor.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"

/* A delay of this share of the time constant must not upset the loop. It stands for whatever the model leaves
 * out, and keeps the tuning from following the sample time. */
static const double HIDDEN_DELAY = 0.04;
/* The weights are lowered for the weakest direction of a plant with several inputs, but by no more than this.
 */
static const double LEAST_FACTOR = 1e-3;
static const double CALMING = 4;
enum { MOST_CALMINGS = 12 };

typedef struct Search {
    const TunerProblem *problem;
    Tuning *tuning;
    double *brisk;  /* the move weights before any calming */
    double *delays; /* per input, in samples */
    double slowest; /* the lowest crossover that is aimed at */
    TunerResult trial;
} Search;

/* The samples from 5 % to 63 % of the peak of an input's strongest step response, which leaves out dead time.
 */
static double time_constant(const TunerProblem *problem, const double *responses, size_t inputs, size_t input)
{
    size_t p = problem->kernel->outputs, stride = p * inputs, peak = input;
    double largest = 0;
    for (size_t k = input; k < problem->kernel->lags * stride; k += inputs) {
        double size = fabs(responses[k]) * sqrt(problem->weights[k / inputs % p]);
        peak = size > largest ? k : peak;
        largest = fmax(largest, size);
    }
    size_t end = peak, begin = peak % stride;
    while (end >= stride && responses[end - stride] / responses[peak] >= 0.632)
        end -= stride;
    while (begin < end && fabs(responses[begin] / responses[peak]) < 0.05)
        begin += stride;
    return fmax(1, (double)(end - begin) / (double)stride / 0.95);
}

/* The smallest singular value of a complex matrix is that of [Re -Im; Im Re], where each comes twice. */
static double weakest_gain(Arena *arena, size_t rows, size_t columns, size_t rank,
                           const double complex *matrix)
{
    double *real = dense_new(arena, 2 * rows, 2 * columns),
           *values = dense_new(arena, 2 * (rows + columns), 1);
    for (size_t k = 0; k < rows * columns; k++) {
        double *upper = real + k / columns * 2 * columns + k % columns, *lower = upper + 2 * rows * columns;
        upper[0] = lower[columns] = creal(matrix[k]);
        lower[0] = cimag(matrix[k]);
        upper[columns] = -lower[0];
    }
    return rank && !linalg_svd(arena, 2 * rows, 2 * columns, real, values, NULL, NULL, NULL)
               ? values[2 * rank - 1]
               : 1;
}

static void choose_brisk(Arena *arena, Search *search)
{
    const TunerProblem *problem = search->problem;
    size_t m = search->tuning->inputs, p = search->tuning->outputs, weighted = 0;
    const double *responses = step_responses(arena, problem->kernel, problem->kernel->lags, m);
    double complex *gains = NEW(arena, double complex, p *m), *scaled = NEW(arena, double complex, p *m);
    search->slowest = M_PI;
    for (size_t j = 0; j < m; j++) {
        double time = time_constant(problem, responses, m, j),
               effect = problem->floors[j] / pow(problem->speed, 2);
        double crossover = fmin(problem->speed / fmin(time, problem->longest_time), M_PI);
        kernel_response(problem->kernel, m, cexp(-I * crossover), gains);
        for (size_t i = 0; i < p; i++)
            effect += problem->weights[i] * pow(cabs(gains[i * m + j]), 2);
        for (size_t i = 0; i < p; i++)
            scaled[i * m + j] = gains[i * m + j] * sqrt(problem->weights[i] / effect);
        search->brisk[j] = effect / (crossover * crossover);
        search->delays[j] = HIDDEN_DELAY * time;
        search->slowest = fmin(search->slowest, crossover);
    }
    for (size_t i = 0; i < p; i++)
        weighted += problem->weights[i] > 0;
    dense_scale(m, clip(pow(weakest_gain(arena, p, m, least(m, weighted), scaled), 2), LEAST_FACTOR, 1),
                search->brisk);
}

static void set_weights(const Search *search, double calming)
{
    for (size_t j = 0; j < search->tuning->inputs; j++)
        if (!search->problem->is_given[j])
            search->tuning->move_weights[j] = calming * search->brisk[j];
}

static Status grade(Arena *arena, void *context)
{
    Search *search = context;
    const TunerProblem *problem = search->problem;
    Law law;
    Status status =
        law_find(arena, search->tuning, problem->kernel, &(ActiveSet){0}, problem->kernel->lags, &law, NULL);
    if (status)
        return status;
    LawResponse *response = law_response_new(arena, &problem->contour, search->tuning, &law);
    TunerGrade worst = GRADE_ROBUST_FROM_START;
    for (const TunerPlant *plant = problem->plants; plant < problem->plants + problem->plant_count; plant++) {
        if (!law_holds(response, plant->responses)) {
            if (!plant->is_passing)
                return STATUS_OK;
            worst = worst > GRADE_ROBUST ? GRADE_ROBUST : worst;
        } else if (!plant->is_passing && worst > GRADE_STABLE &&
                   !law_holds_with_margin(response, plant->responses, search->delays)) {
            worst = GRADE_STABLE;
        }
        search->trial.slowness +=
            law_log_sensitivity(response, plant->responses, search->slowest / (2 * problem->speed));
    }
    search->trial.grade = worst;
    return STATUS_OK;
}

static TunerResult try_calming(Arena *arena, Search *search, double calming)
{
    set_weights(search, calming);
    search->trial = (TunerResult){.grade = GRADE_UNSTABLE, .calming = calming};
    arena_run_nested(arena, grade, search);
    return search->trial;
}

TunerResult tuner_choose(Arena *arena, const TunerProblem *problem, Tuning *tuning)
{
    Search search = {.problem = problem,
                     .tuning = tuning,
                     .brisk = dense_new(arena, tuning->inputs, 1),
                     .delays = dense_new(arena, tuning->inputs, 1)};
    choose_brisk(arena, &search);
    TunerResult best = try_calming(arena, &search, 1);
    for (int k = 1; k <= MOST_CALMINGS && best.grade != GRADE_ROBUST_FROM_START; k++) {
        TunerResult calmer = try_calming(arena, &search, pow(CALMING, k));
        best = calmer.grade > best.grade ? calmer : best;
    }
    if (best.calming > 1) {
        TunerResult between = try_calming(arena, &search, best.calming / sqrt(CALMING));
        best = between.grade >= best.grade && best.grade > GRADE_STABLE ? between : best;
    }
    /* A loop that is only just stable is no use, so one without the margin gets a step more. */
    best.calming *= best.grade == GRADE_STABLE ? CALMING : 1;
    set_weights(&search, best.calming);
    return best;
}
