#include "engine/control/emc/defaults.h"

#include "engine/base/number.h"
#include "engine/control/emc/stability.h"
#include "engine/control/scales.h"
#include "engine/math/dense.h"
#include "engine/math/lti/riccati.h"

extern const ControllerType emc_controller;

/* The slowest feedback pole is this many times as fast as the plant, by relative degree, but never above the
 * second pair. The other poles are in fixed proportions to it; those of degree 1 are the paper's. */
static const double SPEED_UP[] = {30, 2.5}, FASTEST[] = {0.5, 0.1};
static const double PREDICTOR[] = {0.1, 0.16, 0.2}, PREDICTOR2[] = {1, 1.5, 2, 3, 4}, GAIN2[] = {1, 2};
/* A delay that is not bridged, with the half sample of the hold, allows a pole of this over its length. */
static const double DELAY_TIMES_POLE[] = {0.75, 0.15};
/* What is tried, as factors on those poles. An unstable plant may need faster ones. */
static const double FACTORS[] = {1, 0.6, 2, 0.35, 4, 0.2, 0.1, 0.05, 0.025};
/* The loop should settle several times within the run. */
static const double RUN_OVER_TIME_CONSTANT = 10;
/* Of the regulator behind the stable outputs, against the set points' variables, with all in their scales. */
static const double INPUT_WEIGHT = 0.02, STATE_WEIGHT = 1e-3;
/* Sampling a run more often than this changes the chosen outputs no more. */
static const double AMPLE_SAMPLES = 500;

bool emc_has_poles(const EmcOptions *options)
{
    return options->predictor.count || options->predictor2.count || options->gain2.count ||
           !isnan(options->gain);
}

static NumberList scaled(Arena *arena, const double *poles, size_t count, double factor)
{
    NumberList list = {NEW(arena, double, count), count};
    for (size_t k = 0; k < count; k++)
        list.items[k] = number_rounded(factor * poles[k], 3);
    return list;
}

void emc_take_paper_poles(Arena *arena, EmcOptions *options)
{
    if (!options->predictor.count)
        options->predictor = scaled(arena, (double[]){0.05, 0.08, 0.1}, EMC_FIRST_ORDER, 1);
    if (isnan(options->gain))
        options->gain = 0.5;
    if (!options->predictor2.count)
        options->predictor2 = scaled(arena, (double[]){0.005, 0.01, 0.02, 0.04, 0.08}, EMC_SECOND_ORDER, 1);
    if (!options->gain2.count)
        options->gain2 = scaled(arena, (double[]){0.01, 0.02}, 2, 1);
}

static bool predicts_stably(Arena *arena, const EmcOptions *options, Point point)
{
    EmcGains gains = emc_gains(options);
    LinearSystem system;
    emc_guard(options->plant, point.states, point.states);
    return !emc_linearise(arena, options->plant, &point, &system) ||
           !(emc_predictor_radius(arena, options->plant, &gains, &system) >= 1);
}

/* A prediction is one Euler step, which a stiff or quickly swinging model makes unstable. */
void emc_choose_cancellation(Arena *arena, EmcOptions *options)
{
    if (options->cancel_at >= 0)
        return;
    const EmcPlant *plant = options->plant;
    const EmcEquilibria *equilibria = options->equilibria;
    bool stable =
        predicts_stably(arena, options, point_copy(arena, plant->model, &equilibria->items[0].surroundings));
    for (const EmcEquilibrium *s = equilibria->items; stable && s < equilibria->items + equilibria->count;
         s++)
        stable = !emc_equilibrium_is_admissible(plant, s) ||
                 predicts_stably(arena, options, emc_equilibrium_point(arena, plant, s));
    options->cancel_at = stable ? CANCEL_AT_PREDICTION : CANCEL_AT_MEASUREMENT;
}

/* That of the slowest mode, unless an unstable one or the length of the run asks for more haste. */
static double time_constant(Arena *arena, const ControlProblem *problem, const LinearSystem *system)
{
    double longest = problem->design_horizon / RUN_OVER_TIME_CONSTANT, slowest = 0;
    Roots poles;
    if (linear_system_poles(arena, system, &poles, NULL) || !poles.count)
        return longest;
    for (size_t k = 0; k < poles.count; k++)
        slowest = fmax(slowest, 1 / hypot(poles.real[k], poles.imaginary[k]));
    return fmin(fmin(slowest, longest), poles.real[0] > 0 ? 1 / poles.real[0] : INFINITY);
}

typedef struct Ladder {
    Arena *arena;
    const EmcOptions *options;
    double poles[2]; /* by degree, at a factor of 1 */
    bool has_degree[2];
    EmcOptions *tried;
} Ladder;

static const void *options_of_rung(void *context, const ControlProblem *problem, size_t rung)
{
    const Ladder *ladder = context;
    Arena *arena = ladder->arena;
    double poles[2];
    bool is_new = FACTORS[rung] <= 1;
    for (size_t d = 0; d < 2; d++) {
        poles[d] = fmin(FACTORS[rung] * ladder->poles[d], FASTEST[d]);
        is_new |= ladder->has_degree[d] && FACTORS[rung] / 2 * ladder->poles[d] < FASTEST[d];
    }
    if (!is_new)
        return NULL;
    EmcOptions *options = &ladder->tried[rung];
    *options = *ladder->options;
    options->gain = number_rounded(poles[0], 3);
    options->predictor = scaled(arena, PREDICTOR, EMC_FIRST_ORDER, poles[0]);
    options->gain2 = scaled(arena, GAIN2, 2, poles[1]);
    options->predictor2 = scaled(arena, PREDICTOR2, EMC_SECOND_ORDER, poles[1]);
    emc_choose_cancellation(arena, options);

    EmcOptions *on_trial = COPY(arena, options, 1);
    EmcPlant *plant = COPY(arena, options->plant, 1);
    ControlProblem *own = COPY(arena, plant->problem, 1);
    own->start = problem->start;
    plant->problem = own;
    on_trial->plant = plant;
    return on_trial;
}

TrialScore emc_choose_poles(Arena *arena, const ControlProblem *problem, EmcOptions *options)
{
    const EmcPlant *plant = options->plant;
    Point point = emc_equilibria_typical_point(arena, plant, options->equilibria);
    LinearSystem system = {0};
    emc_linearise(arena, plant, &point, &system);
    double samples = time_constant(arena, problem, &system) / problem->clock.step, delay = 0;
    Ladder ladder = {.arena = arena, .options = options, .tried = NEW(arena, EmcOptions, COUNT_OF(FACTORS))};
    for (size_t j = 0; j < plant->m; j++) {
        delay = fmax(delay, emc_output_delay(plant, j) / problem->clock.step);
        ladder.has_degree[plant->outputs[j].degree - 1] = true;
    }
    for (size_t d = 0; d < 2; d++)
        ladder.poles[d] = fmin(fmin(SPEED_UP[d] / samples, DELAY_TIMES_POLE[d] / (delay + 0.5)), FASTEST[d]);
    TrialCandidates candidates = {.type = &emc_controller,
                                  .count = plant->n <= MOST_STATES_TO_TRY ? COUNT_OF(FACTORS) : 1,
                                  .options = options_of_rung,
                                  .context = &ladder};
    TrialScore score = {0};
    *options = ladder.tried[trial_choose(arena, problem, &candidates, &score)];
    return score;
}

bool emc_has_unstable_zero(Arena *arena, const EmcPlant *plant, const EmcEquilibria *equilibria)
{
    for (const EmcEquilibrium *s = equilibria->items; s < equilibria->items + equilibria->count; s++) {
        if (!emc_equilibrium_is_admissible(plant, s))
            continue;
        Point point = emc_equilibrium_point(arena, plant, s);
        LinearSystem system;
        Roots zeros;
        if (emc_linearise(arena, plant, &point, &system) &&
            emc_zero_dynamics(arena, plant, &system, &zeros) && zeros.count && zeros.real[0] >= 0)
            return true;
    }
    return false;
}

/* The gain K of a linear-quadratic regulator, in the model's units of state; or NULL. */
static double *regulator_gain(Arena *arena, const Scales *scales)
{
    const ControlProblem *problem = scales->problem;
    size_t *tracked = NULL, count = control_tracked_outputs(arena, problem, &tracked);
    LinearSystem system = linear_system_select(arena, &scales->linear.system, problem->driven_count, NULL,
                                               count, tracked),
                 sampled;
    size_t n = system.states, m = system.inputs;
    for (size_t i = 0; i < n; i++) {
        for (size_t k = 0; k < n; k++)
            system.a[i * n + k] *= scales->state_scales[k] / scales->state_scales[i];
        for (size_t l = 0; l < m; l++)
            system.b[i * m + l] *= scales->input_scales[l] / scales->state_scales[i];
        for (size_t j = 0; j < count; j++)
            system.c[j * n + i] *= scales->state_scales[i] / scales->output_scales[tracked[j]];
    }
    double *q = dense_new(arena, n, n), *r = dense_new(arena, m, m), *gain = dense_new(arena, m, n);
    dense_multiply_at_b(n, count, n, system.c, system.c, q);
    for (size_t i = 0; i < n; i++)
        q[i * (n + 1)] += STATE_WEIGHT;
    for (size_t l = 0; l < m; l++)
        r[l * (m + 1)] = INPUT_WEIGHT;
    /* So short a step that it is the regulator of continuous time. */
    double step = time_constant(arena, problem, &system) / 1000;
    if (linear_system_sample(arena, &system, step, &sampled, NULL) ||
        riccati_solve(arena, n, m, sampled.a, sampled.b, q, r, gain, NULL, NULL))
        return NULL;
    for (size_t k = 0; k < m * n; k++)
        gain[k] /= scales->state_scales[k % n];
    return gain;
}

/* z = K x for a regulator's gain K = inv(R) B' P. Then K B is definite, so the degree is 1, and V = x' P x
 * falls wherever z = 0, so the zero dynamics are stable. */
double *emc_stable_outputs(Arena *arena, const ControlProblem *problem)
{
    const Model *model = problem->model;
    LinearModel linear;
    if (design_point_of_setpoints(arena, problem, problem->design_horizon, &linear, NULL))
        return NULL;
    /* An integrator's scale is its travel over some samples, which faster sampling must not shrink. */
    ControlProblem *coarse = COPY(arena, problem, 1);
    double factor = floor(problem->design_horizon / problem->clock.step / AMPLE_SAMPLES);
    if (factor > 1)
        coarse->clock = clock_new(factor * problem->clock.step, problem->clock.last / (size_t)factor);
    Scales scales = scales_of_problem(arena, coarse);
    scales.linear.system = linear_system_select(arena, &linear.system, problem->driven_count, problem->driven,
                                                model->outputs.count, NULL);
    return regulator_gain(arena, &scales);
}
