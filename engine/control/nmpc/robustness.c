/* Near an equilibrium, and with no limit active, the controller is a Kalman filter, a predictor and a
 * regulator. That is a linear system, so its loop with a plant that is somewhat faster, slower, stronger or
 * weaker than the model has poles. A lightly damped mode is the usual cause of trouble: a quick filter and a
 * quick regulator cancel it, and the smallest error in its frequency then makes the loop unstable. */
#include "engine/control/nmpc/robustness.h"

#include "engine/control/estimate/tuning.h"
#include "engine/control/nmpc/regulator.h"
#include "engine/control/nmpc/time_scales.h"
#include "engine/control/sampled_loop.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/math/lti/riccati.h"

/* Of the closed loop. The check runs when a definition is read, so it must be quick. */
enum { MOST_STATES = 70, MOST_TARGETS = 3 };

/* Factors on the plant's speed and on its gain. */
static const double PLANT_ERRORS[][2] = {{1.12, 1}, {1 / 1.12, 1}, {1, 1.2}, {1, 1 / 1.2}};
static const double MOVE_FACTORS[] = {1, 10, 100, 1e3, 1e4, 3e4}, SPEED_FACTORS[] = {1, 0.3, 0.1, 0.03, 0.01};
/* A plant for which no tuning stands the whole errors gets one that stands most of them. */
static const double SEVERITIES[] = {1, 0.75, 0.5};
/* A calmer tuning must make the slowest mode die out this much faster to be preferred. */
static const double WORTHWHILE = 1.2;

typedef struct Check {
    const NmpcOptions *options;
    const double *weights; /* per output with a set point */
    const Target *targets;
    size_t target_count;
    size_t *measured, measured_count;
    size_t delay; /* that the predictor bridges, in samples */
    Retuning retuning;
    double severity; /* the share of the errors */
    size_t move_choices, speed_choices;
    double growth; /* result: the logarithm of the largest pole of any loop */
} Check;

/* With the disturbances as further states, and the driven inputs only. */
static LinearSystem with_disturbances(Arena *arena, const LinearSystem *plant, const FilterTuning *tuning)
{
    size_t nx = plant->states, n = nx + tuning->disturbance_count;
    LinearSystem system = linear_system_new(arena, n, plant->inputs, plant->outputs);
    dense_copy_block(nx, nx, plant->a, nx, system.a, n);
    dense_copy(nx * plant->inputs, plant->b, system.b);
    dense_copy_block(plant->outputs, nx, plant->c, nx, system.c, n);
    dense_copy(plant->outputs * plant->inputs, plant->d, system.d);
    for (size_t d = 0; d < tuning->disturbance_count; d++) {
        Symbol symbol = tuning->disturbances[d].symbol;
        (symbol.kind == KIND_STATE ? system.a : system.c)[symbol.index * n + nx + d] = 1;
    }
    return system;
}

/* All in the regulator's units. The filter's estimate is x + correction' (y - c x). */
typedef struct Parts {
    Regulator regulator;
    size_t n, readings, delay;
    double *c, *correction; /* both [readings x n] */
    double *gain;           /* the regulator's */
} Parts;

static Status find_correction(Arena *arena, const Check *check, const LinearSystem *model,
                              const FilterTuning *tuning, Parts *parts)
{
    size_t n = parts->n, m = parts->readings, size = parts->regulator.size;
    const double *units = parts->regulator.units;
    double *a = dense_new(arena, n, n), *ct = dense_new(arena, n, m), *q = dense_new(arena, n, n),
           *r = dense_new(arena, m, m);
    for (size_t i = 0; i < n; i++) {
        q[i * n + i] = pow(tuning->process_stds[i] / units[i], 2);
        for (size_t j = 0; j < n; j++)
            a[j * n + i] = parts->regulator.a[i * size + j];
        for (size_t k = 0; k < m; k++)
            ct[i * m + k] = parts->c[k * n + i] = model->c[check->measured[k] * n + i] * units[i];
    }
    for (size_t k = 0; k < m; k++)
        r[k * m + k] = pow(tuning->reading_stds[check->measured[k]], 2);
    double *covariance = dense_new(arena, n, n), *spread = dense_new(arena, m, m);
    Status status = riccati_solve(arena, n, m, a, ct, q, r, parts->correction, covariance, NULL);
    if (status)
        return status;
    /* correction = (c P c' + r)^-1 c P */
    dense_multiply(m, n, n, parts->c, covariance, parts->correction);
    dense_multiply(m, n, m, parts->correction, ct, spread);
    dense_axpy(m * m, 1, r, spread);
    return linalg_solve(arena, m, spread, n, parts->correction, parts->correction, NULL);
}

/* One sample of the controller. Its state is the filter's prediction and then the last delay + 1 commands,
 * newest first. `z` has room for two of the regulator's states. */
static void respond(const Parts *parts, const double *state, const double *readings, double *z, double *next,
                    double *command)
{
    const Regulator *regulator = &parts->regulator;
    size_t n = parts->n, nu = regulator->inputs, size = regulator->size;
    const double *sent = state + n;
    double *spare = z + size;
    dense_copy(n, state, z);
    for (size_t k = 0; k < parts->readings; k++)
        dense_axpy(n, readings[k] - dense_dot(n, parts->c + k * n, state), parts->correction + k * n, z);
    dense_copy(n, z, next);
    for (size_t age = parts->delay; age-- > 0;) {
        dense_copy(nu, sent + age * nu, z + n);
        dense_apply(n, size, regulator->a, z, spare);
        dense_copy(n, spare, z);
    }
    dense_copy(nu, sent, z + n);
    for (size_t j = 0; j < nu; j++) {
        next[n + j] = sent[j] - dense_dot(size, parts->gain + j * size, z);
        command[j] = next[n + j] * regulator->units[n + j];
    }
    dense_copy(parts->delay * nu, sent, next + n + nu);
    dense_copy(n, next, z);
    dense_copy(nu, next + n + parts->delay * nu, z + n);
    dense_apply(n, size, regulator->a, z, next);
}

/* Each column is the response to one state or one reading. */
static LinearSystem assemble(Arena *arena, const Parts *parts)
{
    size_t nu = parts->regulator.inputs, m = parts->readings, n = parts->n + (parts->delay + 1) * nu;
    LinearSystem system = linear_system_new(arena, n, m, nu);
    double *unit = NEW(arena, double, n + m), *next = NEW(arena, double, n),
           *command = NEW(arena, double, nu);
    double *z = dense_new(arena, 2, parts->regulator.size);
    for (size_t column = 0; column < n + m; column++) {
        unit[column] = 1;
        respond(parts, unit, unit + n, z, next, command);
        unit[column] = 0;
        bool of_state = column < n;
        dense_copy_block(n, 1, next, 1, of_state ? system.a + column : system.b + column - n,
                         of_state ? n : m);
        dense_copy_block(nu, 1, command, 1, of_state ? system.c + column : system.d + column - n,
                         of_state ? n : m);
    }
    return system;
}

static Status find_controller(Arena *arena, const Check *check, const LinearSystem *plant,
                              LinearSystem *controller)
{
    const NmpcOptions *options = check->options;
    const Scales *scales = &options->scales;
    FilterTuning tuning = filter_tuning_new(arena, scales, (SymbolList){0}, true,
                                            options->estimator_speed * check->retuning.speed);
    LinearSystem model = with_disturbances(arena, plant, &tuning);
    size_t n = model.states, nu = model.inputs, m = check->measured_count;
    double *units = COPY(arena, tuning.initial_stds, n);
    dense_copy(plant->states, scales->state_scales, units);
    Parts parts = {.n = n,
                   .readings = m,
                   .delay = check->delay,
                   .c = dense_new(arena, m, n),
                   .correction = dense_new(arena, m, n),
                   .gain = dense_new(arena, nu, n + nu)};
    Status status = regulator_new(arena, options, &model, units, check->weights, &parts.regulator);
    if (status)
        return status;
    dense_scale(nu * nu, check->retuning.moves, parts.regulator.r);
    status = regulator_solve(arena, &parts.regulator, parts.gain, dense_new(arena, n + nu, n + nu));
    if (!status)
        status = find_correction(arena, check, &model, &tuning, &parts);
    if (status)
        return status;
    *controller = assemble(arena, &parts);
    controller->period = scales->problem->clock.step;
    return STATUS_OK;
}

static Status find_growth(Arena *arena, void *context)
{
    Check *check = context;
    const ControlProblem *problem = check->options->scales.problem;
    size_t nu = problem->driven_count, m = check->measured_count;
    double *delays = NEW(arena, double, nu);
    dense_fill(nu, (double)check->delay * problem->clock.step, delays);
    LoopTiming timing = {.step = problem->clock.step, .input_delays = delays};
    double chain = ceil((double)check->options->scales.integrators / (double)nu);
    check->growth = -INFINITY;
    for (size_t t = 0; t < check->target_count; t++) {
        const LinearSystem *model = &check->targets[t].system;
        LinearSystem controller;
        Status status = find_controller(arena, check, model, &controller);
        if (status)
            return status;
        for (size_t e = 0; e < COUNT_OF(PLANT_ERRORS); e++) {
            LinearSystem plant = linear_system_select(arena, model, nu, NULL, m, check->measured);
            /* A change of speed moves the poles and zeros, but leaves the gain at low frequencies. */
            double speed = pow(PLANT_ERRORS[e][0], check->severity),
                   gain = pow(PLANT_ERRORS[e][1], check->severity);
            dense_scale(plant.states * plant.states, speed, plant.a);
            dense_scale(plant.states * nu, gain * pow(speed, 1 - chain), plant.b);
            /* The filter expects what an input does to a reading at once, so that part cancels. */
            dense_fill(m * nu, 0, plant.d);
            double radius = sampled_loop_radius(arena, &plant, &timing, &controller, SIZE_MAX);
            if (isnan(radius))
                return STATUS_NOT_CONVERGED;
            check->growth = fmax(check->growth, log(radius));
        }
    }
    return STATUS_OK;
}

/* NaN if the loop cannot be judged. */
static double growth_under(Arena *arena, Check *check, Retuning retuning)
{
    check->retuning = retuning;
    return arena_run_nested(arena, find_growth, check) ? NAN : check->growth;
}

/* Returns whether any tuning passes. */
static bool search(Arena *arena, Check *check, Retuning *best)
{
    const ControlProblem *problem = check->options->scales.problem;
    /* Rounding moves an integrator that no set point holds a little. */
    double passing = fmin(0.1 * problem->clock.step / problem->design_horizon, 1e-4), least = passing;
    if (!(growth_under(arena, check, *best) > passing))
        return true;
    for (size_t k = 0; k < check->move_choices; k++) {
        for (size_t s = 0; s < check->speed_choices; s++) {
            Retuning tried = {.moves = MOVE_FACTORS[k], .speed = SPEED_FACTORS[s]};
            double growth = growth_under(arena, check, tried);
            if (!(growth < least))
                continue;
            least = fmin(WORTHWHILE * growth, -passing);
            *best = tried;
        }
    }
    return least < passing;
}

Retuning nmpc_find_retuning(Arena *arena, const NmpcOptions *options, const double *weights,
                            bool may_change_moves, bool may_change_speed)
{
    const ControlProblem *problem = options->scales.problem;
    Retuning best = {1, 1};
    Check check = {.options = options,
                   .delay = (size_t)round(nmpc_loop_delay(problem)),
                   .move_choices = may_change_moves ? COUNT_OF(MOVE_FACTORS) : 1,
                   .speed_choices = may_change_speed ? COUNT_OF(SPEED_FACTORS) : 1};
    for (size_t i = 0; i < problem->model->outputs.count; i++)
        if (problem->measured[i])
            APPEND(arena, check.measured, check.measured_count, i);
    size_t size = 2 * problem->model->states.count + check.measured_count +
                  (2 * check.delay + 1) * problem->driven_count;
    if (size > MOST_STATES || check.measured_count == 0 || options->scales.linear.system.period > 0)
        return best;
    size_t *tracked = NULL, count = control_tracked_outputs(arena, problem, &tracked);
    double *tracked_weights = NEW(arena, double, count);
    for (size_t k = 0; k < count; k++)
        tracked_weights[k] = weights[tracked[k]];
    check.weights = tracked_weights;
    check.targets = regulator_targets(arena, &options->scales, &check.target_count);
    check.target_count = check.target_count < MOST_TARGETS ? check.target_count : MOST_TARGETS;

    for (size_t k = 0; k < COUNT_OF(SEVERITIES); k++) {
        check.severity = SEVERITIES[k];
        if (search(arena, &check, &best))
            break;
    }
    return best;
}
