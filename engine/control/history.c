#include "engine/control/history.h"

#include "engine/math/dense.h"

Trail trail_new(Arena *arena, size_t width, double oldest)
{
    size_t length = (size_t)oldest + 3;
    return (Trail){width, length, 0, dense_new(arena, length, width)};
}

static double *new_row(Trail *trail)
{
    return trail->values + trail->count++ % trail->length * trail->width;
}

void trail_add(Trail *trail, const double *values)
{
    dense_copy(trail->width, values, new_row(trail));
}

static double at_sample(const Trail *trail, size_t entry, size_t age)
{
    size_t sample = age < trail->count ? trail->count - 1 - age : 0;
    return trail->values[sample % trail->length * trail->width + entry];
}

double trail_at(const Trail *trail, size_t entry, double age)
{
    size_t whole = (size_t)age;
    double newer = at_sample(trail, entry, whole), share = age - (double)whole;
    return share == 0 ? newer : newer + share * (at_sample(trail, entry, whole + 1) - newer);
}

double past_longest_delay(const ControlProblem *problem)
{
    double of_inputs = 0, of_sensors = 0;
    for (size_t j = 0; j < problem->model->inputs.count; j++)
        of_inputs = fmax(of_inputs, problem->actuators[j].delay);
    for (size_t i = 0; i < problem->model->outputs.count; i++)
        of_sensors = fmax(of_sensors, problem->sensors[i].delay);
    return (of_inputs + of_sensors) / problem->clock.step;
}

Past past_new(Arena *arena, const ControlProblem *problem)
{
    size_t nu = problem->model->inputs.count, ny = problem->model->outputs.count;
    double oldest = past_longest_delay(problem) + 1;
    Past past = {problem,
                 NEW(arena, double, nu),
                 NEW(arena, double, ny),
                 INFINITY,
                 0,
                 NEW(arena, bool, nu),
                 .commands = trail_new(arena, nu, oldest),
                 .applied = trail_new(arena, nu, oldest),
                 .readings = trail_new(arena, ny, oldest),
                 .feedforward = trail_new(arena, problem->feedforward.count, oldest)};
    for (size_t j = 0; j < nu; j++)
        past.input_delays[j] = clock_position(&problem->clock, problem->actuators[j].delay);
    for (size_t j = 0; j < problem->driven_count; j++)
        past.is_driven[problem->driven[j]] = true;
    for (size_t i = 0; i < ny; i++) {
        if (!problem->measured[i])
            continue;
        past.sensor_delays[i] = clock_position(&problem->clock, problem->sensors[i].delay);
        past.shortest_sensor_delay = fmin(past.shortest_sensor_delay, past.sensor_delays[i]);
        past.longest_sensor_delay = fmax(past.longest_sensor_delay, past.sensor_delays[i]);
    }
    past.shortest_sensor_delay = fmin(past.shortest_sensor_delay, past.longest_sensor_delay);
    return past;
}

void past_reset(Past *past)
{
    past->commands.count = past->applied.count = past->readings.count = past->feedforward.count = 0;
}

void past_record(Past *past, const Sample *sample, const double *signals)
{
    trail_add(&past->commands, sample->previous);
    trail_add(&past->applied, sample->applied);
    trail_add(&past->readings, sample->measured);
    double *row = new_row(&past->feedforward);
    for (size_t k = 0; k < past->feedforward.width; k++)
        row[k] = sample->parameters[past->problem->feedforward.items[k].index];
    past->signals = signals;
}

double past_input(const Past *past, size_t input, double ahead)
{
    /* A signal moves between samples, so its mean says more than its value at one. */
    if (ahead < 0 && !past->is_driven[input])
        return at_sample(&past->applied, input, (size_t)-floor(ahead) - 1);
    double sent = floor(ahead - past->input_delays[input]);
    if (sent >= 0 && !past->is_driven[input])
        return past->signals[input];
    return at_sample(&past->commands, input, sent < 0 ? (size_t)-sent - 1 : 0);
}

void past_parameters(const Past *past, double ahead, double *parameters)
{
    for (size_t k = 0; k < past->feedforward.width; k++)
        parameters[past->problem->feedforward.items[k].index] =
            at_sample(&past->feedforward, k, ahead < 0 ? (size_t)ceil(-ahead) : 0);
}

Status past_carry(const Past *past, Simulator *simulator, Point *point, double ahead, Error *error)
{
    const double margin = 1e-6, step = past->problem->clock.step;
    size_t nu = past->problem->model->inputs.count;
    double now = clock_time(&past->problem->clock, past->commands.count - 1);
    for (double at = (point->time - now) / step; at < ahead - margin;) {
        double stop = floor(at + margin) + 1;
        for (size_t j = 0; j < nu; j++)
            stop = fmin(stop, floor(at + margin - past->input_delays[j]) + 1 + past->input_delays[j]);
        stop = stop > ahead - margin ? ahead : stop;
        for (size_t j = 0; j < nu; j++)
            point->inputs[j] = past_input(past, j, (at + stop) / 2);
        past_parameters(past, (at + stop) / 2, point->parameters);
        Status status = simulator_advance(simulator, point, NULL, now + stop * step, error);
        if (status)
            return status;
        at = stop;
    }
    past_parameters(past, ahead, point->parameters);
    return STATUS_OK;
}
