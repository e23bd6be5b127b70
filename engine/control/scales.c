#include "engine/control/scales.h"

#include "engine/math/dense.h"
#include "engine/spec/limits.h"

enum { RESPONSE_POINTS = 32, SIGNAL_POINTS = 256, SHORTEST_HORIZON = 20 };

/* A longer horizon than the first adds little for a plant that may be pushed the obvious way. One with an
 * inverse response or an instability runs away under a horizon that is too short, so it gets the second. */
enum { LONGEST_HORIZON = 150, LONGEST_NEEDED_HORIZON = LIMIT_HORIZON };

double scales_signal_reach(Arena *arena, const ControlProblem *problem, const Signal *signal, double fallback)
{
    Playback *playback = playback_new(arena, signal, &problem->clock);
    playback_start(playback, problem->seed, fallback);
    double reach = 0, span = signal->kind == SIGNAL_DRIFT
                                 ? fmin(problem->design_horizon, 1e5 * problem->clock.step)
                                 : problem->design_horizon;
    for (size_t k = 0; k < signal->count; k++)
        reach = fmax(reach, fabs(signal->values[k] - fallback));
    for (size_t k = 0; k <= SIGNAL_POINTS; k++)
        reach = fmax(reach, fabs(playback_at(playback, span * (double)k / SIGNAL_POINTS) - fallback));
    return isfinite(reach) ? reach : 0;
}

static void linearise(Arena *arena, Scales *scales)
{
    const ControlProblem *problem = scales->problem;
    const Model *model = problem->model;
    LinearModel *linear = &scales->linear;
    if (design_point_find(arena, problem, linear, NULL))
        *linear = (LinearModel){
            model->start,
            linear_system_new(arena, model->states.count, model->inputs.count, model->outputs.count), NULL,
            NEW(arena, double, model->outputs.count)};
    linear->system = linear_system_select(arena, &linear->system, problem->driven_count, problem->driven,
                                          model->outputs.count, NULL);
    scales->is_equilibrium = linear->rates != NULL;
    for (size_t i = 0; scales->is_equilibrium && i < model->states.count; i++)
        scales->is_equilibrium = fabs(linear->rates[i]) * problem->clock.step <=
                                 1e-7 * variable_scale(&model->states.items[i], linear->point.states[i]);
}

/* Only what lies between the driven inputs and the set points has to be seen through. */
static void find_time_scales(Arena *arena, Scales *scales)
{
    const ControlProblem *problem = scales->problem;
    const LinearSystem *system = &scales->linear.system;
    Roots poles = {0}, zeros = {0};
    if (linear_system_poles_in_s(arena, system, &poles, NULL) == STATUS_OK && poles.count) {
        scales->fastest = roots_radius(&poles);
        scales->growth = poles.real[0];
    }
    size_t *tracked = NULL, count = control_tracked_outputs(arena, problem, &tracked);
    LinearSystem part =
        count ? linear_system_select(arena, system, system->inputs, NULL, count, tracked) : *system;
    part = linear_system_minimal(arena, &part);
    if (linear_system_poles_in_s(arena, &part, &poles, NULL) ||
        linear_system_zeros(arena, &part, &zeros, NULL))
        poles.count = zeros.count = 0;
    zeros = roots_in_s(arena, &zeros, part.period);

    /* A mode that would outlast many runs is an integrator. */
    double slowest = 0.02 / problem->design_horizon, settling = 0, needed = 0;
    size_t integrators = 0;
    for (size_t k = 0; k < poles.count; k++) {
        double size = hypot(poles.real[k], poles.imaginary[k]);
        integrators += size < slowest;
        if (size >= slowest)
            settling = fmax(settling, 3 / fmax(fabs(poles.real[k]), size / 3));
        if (poles.real[k] >= slowest)
            needed = fmax(needed, 5 / size);
    }
    for (size_t k = 0; k < zeros.count; k++)
        if (zeros.real[k] >= slowest)
            scales->inverse_time = fmax(scales->inverse_time, 1 / hypot(zeros.real[k], zeros.imaginary[k]));
    needed = fmax(needed, 6 * scales->inverse_time);

    double step = problem->clock.step, size = (double)(system->states + system->inputs + 1);
    double least = SHORTEST_HORIZON * (double)(integrators > 1 ? 3 : 1 + integrators);
    double affordable = fmax(2 * SHORTEST_HORIZON, 3e6 / (size * size * size));
    scales->integrators = integrators;
    scales->settling_samples = fmax(least, fmax(settling, needed) / step);
    scales->horizon = (size_t)ceil(fmin(affordable, fmax(fmin(scales->settling_samples, LONGEST_HORIZON),
                                                         fmin(needed / step, LONGEST_NEEDED_HORIZON))));
}

/* [states + outputs x driven inputs]. An instability is followed only until it begins to dominate. */
static double *peak_responses(Arena *arena, const Scales *scales, double samples)
{
    const LinearSystem *system = &scales->linear.system;
    size_t nx = system->states, nu = system->inputs, ny = system->outputs;
    double span = samples * scales->problem->clock.step;
    if (scales->growth > 0)
        span = fmin(span, fmax(2 / scales->growth, scales->problem->clock.step));
    double *peaks = dense_new(arena, nx + ny, nu), *now = dense_new(arena, nx + ny, nu),
           *next = dense_new(arena, nx, nu);
    LinearSystem sampled;
    if (linear_system_sample(arena, system, fmax(span / RESPONSE_POINTS, system->period), &sampled, NULL))
        return peaks;
    for (size_t k = 0; k < RESPONSE_POINTS && (double)k * system->period <= span; k++) {
        dense_multiply(nx, nx, nu, sampled.a, now, next);
        dense_axpy(nx * nu, 1, sampled.b, next);
        dense_copy(nx * nu, next, now);
        dense_multiply(ny, nx, nu, system->c, next, now + nx * nu);
        dense_axpy(ny * nu, 1, system->d, now + nx * nu);
        for (size_t i = 0; i < (nx + ny) * nu; i++)
            peaks[i] = fmax(peaks[i], fabs(now[i]));
    }
    return peaks;
}

double *scales_output_gains(Arena *arena, const Scales *scales, double samples)
{
    return peak_responses(arena, scales, samples) +
           scales->linear.system.states * scales->linear.system.inputs;
}

/* The range, unless that is absent or far beyond anything that the run will need. */
static double input_scale(const Scales *scales, size_t j, const double *gains, const double *asked)
{
    const ControlProblem *problem = scales->problem;
    size_t input = problem->driven[j];
    double used = fmax(fabs(problem->model->start.inputs[input]), fabs(scales->linear.point.inputs[input])),
           needed = INFINITY;
    for (size_t i = 0; i < problem->model->outputs.count; i++)
        if (asked[i] > 0)
            needed = fmin(needed, asked[i] / gains[i * problem->driven_count + j]);
    used = fmax(used, isfinite(needed) ? needed : 0);
    double range = problem->actuators[input].max - problem->actuators[input].min;
    if (isfinite(range) && range > 0)
        return used > 1e-9 * range && range > 100 * used ? 100 * used : range;
    return used > 1e-100 ? 2 * used : 1;
}

static double response_scale(const Scales *scales, const double *gains, const Variable *variable,
                             double value, double asked)
{
    double square = 0;
    for (size_t j = 0; j < scales->problem->driven_count; j++)
        square += pow(gains[j] * scales->input_scales[j], 2);
    double scale = fmax(fmin(sqrt(square), variable->max - variable->min), asked);
    return isnormal(scale) ? fmax(scale, 1e-4 * fabs(value)) : variable_scale(variable, value);
}

static void find_scales(Arena *arena, Scales *scales)
{
    const ControlProblem *problem = scales->problem;
    const Model *model = problem->model;
    size_t nx = model->states.count, nu = problem->driven_count, ny = model->outputs.count;
    const double *peaks = peak_responses(arena, scales, scales->settling_samples), *gains = peaks + nx * nu;
    double *asked = NEW(arena, double, ny);
    for (size_t i = 0; i < ny; i++)
        if (problem->setpoints[i])
            asked[i] = scales_signal_reach(arena, problem, problem->setpoints[i],
                                           model_evaluate(model, model->outputs.nodes[i], &model->start));

    scales->output_gains = gains;
    scales->input_scales = NEW(arena, double, nu);
    scales->state_scales = NEW(arena, double, nx);
    scales->output_scales = NEW(arena, double, ny);
    for (size_t j = 0; j < nu; j++)
        scales->input_scales[j] = input_scale(scales, j, gains, asked);
    for (size_t i = 0; i < nx; i++)
        scales->state_scales[i] =
            response_scale(scales, peaks + i * nu, &model->states.items[i], scales->linear.point.states[i],
                           fabs(scales->linear.point.states[i] - model->start.states[i]));
    for (size_t i = 0; i < ny; i++)
        scales->output_scales[i] = response_scale(scales, gains + i * nu, &model->outputs.items[i],
                                                  scales->linear.outputs[i], asked[i]);
}

Scales scales_of_problem(Arena *arena, const ControlProblem *problem)
{
    Scales scales = {.problem = problem};
    linearise(arena, &scales);
    find_time_scales(arena, &scales);
    find_scales(arena, &scales);
    return scales;
}

double scale_of(const Scales *scales, Symbol symbol)
{
    const ControlProblem *problem = scales->problem;
    if (symbol.kind == KIND_OUTPUT)
        return scales->output_scales[symbol.index];
    for (size_t j = 0; j < problem->driven_count; j++)
        if (problem->driven[j] == symbol.index)
            return scales->input_scales[j];
    return variable_scale(model_variable(problem->model, symbol), problem->model->start.inputs[symbol.index]);
}
