#include "engine/control/nmpc/time_scales.h"

/* A plant that settles more slowly is tuned as if it took this share of the run, or so many time constants of
 * its instability, but never fewer than so many samples. */
static const double SHARE_OF_RUN = 0.15, GROWTH_TIMES = 5, FEWEST_SAMPLES = 60;
/* Braking takes time too. */
static const double TRAVEL_FACTOR = 1.5;
/* The filter is tuned for a plant that settles in at least so many times the delay. */
static const double DELAY_FACTOR = 2;

double nmpc_loop_delay(const ControlProblem *problem)
{
    double acting = INFINITY, sensing = INFINITY;
    for (size_t j = 0; j < problem->driven_count; j++)
        acting = fmin(acting, problem->actuators[problem->driven[j]].delay);
    for (size_t i = 0; i < problem->model->outputs.count; i++)
        if (problem->measured[i])
            sensing = fmin(sensing, problem->sensors[i].delay);
    return (acting + (isfinite(sensing) ? sensing : 0)) / problem->clock.step;
}

/* In samples. */
static double longest_span(const Scales *scales)
{
    double span = SHARE_OF_RUN * scales->problem->design_horizon;
    if (scales->growth > 0)
        span = fmin(span, GROWTH_TIMES / scales->growth);
    return fmax(span / scales->problem->clock.step, FEWEST_SAMPLES);
}

/* With each input moved by half of its scale. */
static bool is_within_travel(Arena *arena, const Scales *scales, const double *asked, double samples)
{
    const ControlProblem *problem = scales->problem;
    const double *gains = scales_output_gains(arena, scales, samples);
    for (size_t i = 0; i < problem->model->outputs.count; i++) {
        double travel = 0;
        for (size_t j = 0; j < problem->driven_count; j++)
            travel += gains[i * problem->driven_count + j] * scales->input_scales[j] / 2;
        if (travel < asked[i])
            return false;
    }
    return true;
}

double nmpc_travel_samples(Arena *arena, const Scales *scales)
{
    const ControlProblem *problem = scales->problem;
    const Model *model = problem->model;
    if (scales->integrators == 0)
        return 0;
    double *asked = NEW(arena, double, model->outputs.count);
    for (size_t i = 0; i < model->outputs.count; i++)
        if (problem->setpoints[i])
            asked[i] = scales_signal_reach(arena, problem, problem->setpoints[i],
                                           model_evaluate(model, model->outputs.nodes[i], &model->start));
    double samples = scales->settling_samples, longest = longest_span(scales);
    while (samples < longest && !is_within_travel(arena, scales, asked, samples / TRAVEL_FACTOR))
        samples = fmin(1.25 * samples, longest);
    return samples > scales->settling_samples ? samples : 0;
}

double nmpc_tuning_samples(Arena *arena, const Scales *scales)
{
    return fmax(fmin(scales->settling_samples, longest_span(scales)), nmpc_travel_samples(arena, scales));
}

double nmpc_estimator_speed(Arena *arena, const Scales *scales)
{
    double samples =
        fmax(nmpc_travel_samples(arena, scales), DELAY_FACTOR * nmpc_loop_delay(scales->problem));
    return fmin(1, pow(scales->settling_samples / fmax(samples, 1), 2));
}
