/* A model with a period: x[k + 1] = next(t[k], x[k], u(t[k])). The states hold their values in between. */
#include "engine/model/simulate/simulator_private.h"

/* A time this close to a tick, as a share of the period, is on it. */
static const double ON_TICK = 1e-7;

void discrete_prepare(Simulator *simulator)
{
    const Model *model = simulator->open.model;
    Discrete *discrete = &simulator->discrete;
    Node *next = NEW(simulator->arena, Node, model->states.count);
    for (size_t i = 0; i < model->states.count; i++)
        next[i] = model_next(model, i);
    discrete->next =
        function_new(simulator->arena, model, &(FunctionPlan){.nodes = next, .count = model->states.count});
    discrete->denominator = 1;
    for (int digits = 15; digits >= 0; digits--) {
        double power = pow(10, digits);
        if (model->period * power < 1e7 && round(model->period * power) / power == model->period)
            discrete->denominator = power;
    }
}

static double time_of_tick(const Simulator *simulator, double tick)
{
    double period = simulator->model->period, denominator = simulator->discrete.denominator;
    return denominator > 1 ? tick * round(period * denominator) / denominator : tick * period;
}

/* Reads the inputs, at a tick or wherever the run has been started. */
static Status find_next(Simulator *simulator, Point *point, Error *error)
{
    Trial *trial = &simulator->trial;
    trial_force(trial, point->time);
    Status status = hybrid_fire_events(simulator, point, error);
    if (status)
        return status;
    if (trial->history)
        delay_history_note(trial->history, &trial->point, point->time, true);
    function_at(simulator->discrete.next, &trial->point);
    return trial->history ? delay_history_check(trial->history, error) : STATUS_OK;
}

static Status take_next(Simulator *simulator, Point *point, double time, Error *error)
{
    const Model *model = simulator->model;
    const double *next = simulator->discrete.next->values,
                 *disturbances = simulator->trial.forcing->disturbances;
    for (size_t i = 0; i < model->states.count; i++)
        if (!isfinite(next[i]))
            return error_set(error, STATUS_NOT_FINITE,
                             "the next value of '%s' is not a finite number at t = %.6g, where %s = %g; the "
                             "solution blows up, or an expression has no value there",
                             model->states.items[i].name, point->time, model->states.items[i].name,
                             point->states[i]);
    double *reached_max = simulator_record(simulator)->reached_max;
    for (size_t i = 0; i < model->states.count; i++) {
        const Variable *state = &model->states.items[i];
        point->states[i] = next[i] + (disturbances ? model->period * simulator->states[i] : 0);
        if (!simulator->settings.bounded)
            continue;
        if (point->states[i] >= state->max && isnan(reached_max[i]))
            reached_max[i] = time;
        point->states[i] = fmin(fmax(point->states[i], state->min), state->max);
    }
    return STATUS_OK;
}

Status discrete_advance(Simulator *simulator, Point *point, double end, Error *error)
{
    Trial *trial = &simulator->trial;
    double period = simulator->model->period, limit = (double)simulator->settings.ode.step_limit;
    if (limit > 0 && end - point->time > limit * period)
        return simulator_explain(simulator, ODE_TOO_MANY_STEPS, point, error);
    while (point->time < end) {
        double tick = floor(point->time / period + ON_TICK), next_time = time_of_tick(simulator, tick + 1);
        trial->stretch = simulator_stretch(simulator, point->time, end);
        if (tick != simulator->discrete.tick ||
            point->time - time_of_tick(simulator, tick) < ON_TICK * period) {
            Status status = find_next(simulator, point, error);
            if (status)
                return status;
            simulator->discrete.tick = tick;
            for (size_t i = 0; trial->forcing->disturbances && i < simulator->model->states.count; i++)
                simulator->states[i] = trial->forcing->disturbances[i];
        }
        if (floor(end / period + ON_TICK) == tick)
            break;
        double stop = next_time > end - ON_TICK * period ? end : next_time;
        OdeMove held = {
            .from = point->time, .to = stop, .start = point->states, .end = point->states, .stride = 1};
        if (simulator->observer.see)
            simulator->observer.see(simulator->observer.context, &held);
        Status status = take_next(simulator, point, stop, error);
        if (status)
            return status;
        point->time = stop;
    }
    point->time = fmax(point->time, end);
    return STATUS_OK;
}
