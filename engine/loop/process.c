#include "engine/loop/process.h"

#include "engine/math/dense.h"
#include "engine/model/grid.h"

#include <float.h>

static Playback **play_all(Arena *arena, Process *process, const SignalMap *signals)
{
    Playback **playbacks = NEW(arena, Playback *, signals->count);
    for (size_t i = 0; i < signals->count; i++) {
        playbacks[i] = playback_new(arena, &signals->items[i], process->clock);
        process->forcing_varies |= playback_varies(playbacks[i]);
    }
    return playbacks;
}

Process *process_new(Arena *arena, const Scenario *scenario)
{
    const Model *model = scenario->plant.model;
    const Clock *clock = &scenario->time->clock;
    size_t nu = model->inputs.count, ny = model->outputs.count;
    SimulatorSettings settings = scenario_simulator_settings(scenario);
    Process *process = NEW(arena, Process, 1);
    *process = (Process){.scenario = scenario,
                         .model = model,
                         .clock = clock,
                         .truth = point_copy(arena, model, &model->start),
                         .disturbances = NEW(arena, double, model->states.count),
                         .disturbance_values = NEW(arena, double, scenario->disturbances.count),
                         .outputs = NEW(arena, double, ny),
                         .measured = NEW(arena, double, ny),
                         .setpoints = NEW(arena, double, ny),
                         .schedule = NEW(arena, Playback *, ny),
                         .scheduled = NEW(arena, double, nu),
                         .mean_inputs = NEW(arena, double, nu),
                         .inputs = NEW(arena, InputLine, nu),
                         .simulator = simulator_new(arena, model, &settings),
                         .sensors = NEW(arena, SensorLine, ny)};
    process->changes = play_all(arena, process, &scenario->changes);
    process->disturbance_signals = play_all(arena, process, &scenario->disturbances);
    for (size_t j = 0; j < nu; j++) {
        input_line_init(&process->inputs[j], arena, &scenario->actuator_of_input[j],
                        scenario->signal_of_input[j], clock);
        process->forcing_varies |= playback_varies(process->inputs[j].signal);
    }
    for (size_t i = 0; i < ny; i++) {
        sensor_line_init(&process->sensors[i], arena, &scenario->sensor_of_output[i],
                         model->outputs.items[i].name, clock);
        process->catches_between_samples |= process->sensors[i].delay.rest > 0;
        process->has_feedthrough |= graph_uses(model->graph, model->outputs.nodes[i], KIND_INPUT);
        if (scenario->setpoint_of_output[i])
            process->schedule[i] = playback_new(arena, scenario->setpoint_of_output[i], clock);
    }
    return process;
}

/* A field's disturbance acts on each of its cells, besides any of the cell's own. */
static void spread_disturbances(Process *process)
{
    const SignalMap *given = &process->scenario->disturbances;
    const Grid *grid = process->model->grid;
    dense_fill(given->count ? process->model->states.count : 0, 0, process->disturbances);
    for (size_t i = 0; i < given->count; i++) {
        Symbol symbol = given->symbols[i];
        if (symbol.kind == KIND_STATE)
            process->disturbances[symbol.index] += process->disturbance_values[i];
        for (size_t cell = 0; symbol.kind == KIND_FIELD && cell < grid->cells; cell++)
            process->disturbances[grid_state(grid, cell, symbol.index)] += process->disturbance_values[i];
    }
}

static void update_surroundings(Process *process, double t)
{
    const Scenario *scenario = process->scenario;
    for (size_t i = 0; i < scenario->changes.count; i++)
        process->truth.parameters[scenario->changes.symbols[i].index] = playback_at(process->changes[i], t);
    for (size_t i = 0; i < scenario->disturbances.count; i++)
        process->disturbance_values[i] = playback_at(process->disturbance_signals[i], t);
    spread_disturbances(process);
}

void process_force(Process *process, double t)
{
    update_surroundings(process, t);
    for (size_t j = 0; j < process->model->inputs.count; j++)
        process->truth.inputs[j] = input_line_at(&process->inputs[j], t);
}

static void update_forcing(void *context, double t)
{
    process_force(context, t);
}

Forcing process_forcing(Process *process)
{
    return (Forcing){.disturbances = process->scenario->disturbances.count ? process->disturbances : NULL,
                     .update = process->forcing_varies ? update_forcing : NULL,
                     .context = process};
}

static void find_outputs(Process *process)
{
    if (!process->real)
        simulator_outputs(process->simulator, &process->truth, process->outputs);
}

void process_start(Process *process, uint64_t seed, const Point *start)
{
    const Scenario *scenario = process->scenario;
    const Model *model = process->model;
    process->sample = 0;
    process->failure = STATUS_OK;
    process->truth.time = 0;
    dense_copy(model->states.count, start->states, process->truth.states);
    dense_copy(model->inputs.count, start->inputs, process->truth.inputs);
    dense_copy(model->inputs.count, start->inputs, process->mean_inputs);
    dense_copy(model->parameters.count, start->parameters, process->truth.parameters);
    simulator_start(process->simulator, &process->truth);
    for (size_t i = 0; i < scenario->changes.count; i++)
        playback_start(process->changes[i], seed, start->parameters[scenario->changes.symbols[i].index]);
    for (size_t i = 0; i < scenario->disturbances.count; i++)
        playback_start(process->disturbance_signals[i], seed, 0);
    for (size_t j = 0; j < model->inputs.count; j++)
        input_line_start(&process->inputs[j], seed, start->inputs[j]);

    update_surroundings(process, 0);
    find_outputs(process);
    for (size_t i = 0; i < model->outputs.count; i++) {
        sensor_line_start(&process->sensors[i], seed, process->outputs[i]);
        process->measured[i] = process->setpoints[i] = NAN;
        if (process->schedule[i])
            playback_start(process->schedule[i], seed, process->outputs[i]);
    }
}

static Status read_signals(Process *process, Error *error)
{
    const Scenario *scenario = process->scenario;
    double t = process->truth.time;
    Status status = STATUS_OK;
    for (size_t i = 0; !status && i < scenario->changes.count; i++)
        status = playback_read(process->changes[i], t,
                               &process->truth.parameters[scenario->changes.symbols[i].index], error);
    for (size_t i = 0; !status && i < scenario->disturbances.count; i++)
        status = playback_read(process->disturbance_signals[i], t, &process->disturbance_values[i], error);
    spread_disturbances(process);
    for (size_t j = 0; !status && j < process->model->inputs.count; j++)
        status = playback_read(process->inputs[j].signal, t, &process->scheduled[j], error);
    for (size_t i = 0; !status && i < scenario->setpoints.count; i++) {
        size_t output = scenario->setpoints.symbols[i].index;
        status = playback_read(process->schedule[output], t, &process->setpoints[output], error);
    }
    return status;
}

static void read_real_plant(Process *process)
{
    const RealPlant *real = process->real;
    dense_copy(process->model->outputs.count, real->measured, process->measured);
    for (size_t i = 0; i < process->model->outputs.count; i++)
        if (!isnan(real->setpoints[i]))
            process->setpoints[i] = real->setpoints[i];
    for (size_t k = 0; k < process->model->parameters.count; k++)
        if (!isnan(real->parameters[k]))
            process->truth.parameters[k] = real->parameters[k];
}

Status process_measure(Process *process, Error *error)
{
    Status status = read_signals(process, error);
    if (status)
        return status;
    if (process->real) {
        read_real_plant(process);
        return STATUS_OK;
    }
    find_outputs(process);
    const SymbolList *measured = &process->scenario->measured;
    for (size_t k = 0; k < measured->count; k++) {
        size_t i = measured->items[k].index;
        double reading = sensor_line_read(&process->sensors[i], process->sample, process->outputs[i]);
        process->measured[i] = isfinite(reading) ? reading : NAN;
    }
    return STATUS_OK;
}

void process_apply(Process *process, const double *commands)
{
    for (size_t j = 0; j < process->model->inputs.count; j++) {
        bool follows_signal = !commands || isnan(commands[j]);
        input_line_send(&process->inputs[j], process->sample,
                        follows_signal ? process->scheduled[j] : commands[j], follows_signal);
        process->truth.inputs[j] = input_line_at(&process->inputs[j], process->truth.time);
    }
    if (process->model->event_count && !process->failure && !process->real)
        process->failure = simulator_settle(process->simulator, &process->truth, &process->cause);
    if (process->has_feedthrough || process->model->event_count)
        find_outputs(process);
}

static double earlier(double a, double b)
{
    return a < b ? a : b;
}

/* The end of the smooth stretch that begins now. */
static double next_stop(const Process *process, double end)
{
    double margin = 8 * DBL_EPSILON * end, after = process->truth.time + margin, stop = end;
    for (size_t i = 0; i < process->scenario->changes.count; i++)
        stop = earlier(stop, playback_next_break(process->changes[i], after));
    for (size_t i = 0; i < process->scenario->disturbances.count; i++)
        stop = earlier(stop, playback_next_break(process->disturbance_signals[i], after));
    for (size_t j = 0; j < process->model->inputs.count; j++)
        stop = earlier(stop, input_line_next_break(&process->inputs[j], after));
    for (size_t i = 0; process->catches_between_samples && i < process->model->outputs.count; i++)
        if (end - process->sensors[i].delay.rest > process->truth.time)
            stop = earlier(stop, end - process->sensors[i].delay.rest);
    return stop > end - margin ? end : stop;
}

static void catch_delayed_outputs(Process *process, double from, double end)
{
    find_outputs(process);
    for (size_t i = 0; i < process->model->outputs.count; i++) {
        SensorLine *line = &process->sensors[i];
        double moment = end - line->delay.rest;
        if (line->delay.rest > 0 && moment > from && moment <= process->truth.time)
            sensor_line_catch(line, process->sample + 1, process->outputs[i]);
    }
}

static void force_at_end(Process *process, double from, double stop)
{
    if (process->forcing_varies)
        process_force(process, stop - earlier(16 * DBL_EPSILON * stop, (stop - from) / 2));
}

Status process_advance(Process *process, Error *error)
{
    if (process->failure)
        return error_set(error, process->failure, "%s", process->cause.message);
    Point *truth = &process->truth;
    size_t nu = process->model->inputs.count;
    double begin = truth->time, end = clock_time(process->clock, process->sample + 1);
    Forcing forcing = process_forcing(process);
    dense_fill(nu, 0, process->mean_inputs);
    while (truth->time < end) {
        double from = truth->time, stop = next_stop(process, end);
        update_forcing(process, from + (stop - from) / 2);
        dense_axpy(nu, (stop - from) / (end - begin), truth->inputs, process->mean_inputs);
        if (process->real) {
            truth->time = stop;
            continue;
        }
        Status status = simulator_advance(process->simulator, truth, &forcing, stop, error);
        if (status)
            return status;
        force_at_end(process, from, stop);
        if (process->catches_between_samples)
            catch_delayed_outputs(process, from, end);
    }
    process->sample++;
    return STATUS_OK;
}

void process_correct_input(Process *process, size_t input, double value)
{
    InputLine *line = &process->inputs[input];
    line->limited = line->shaped = line->pending[line->sample % line->pending_size] = value;
    process->mean_inputs[input] = value;
}

Status process_advance_by(Process *const *processes, size_t count, Mover *move, void *context, Error *error)
{
    const Process *first = processes[0];
    double end = clock_time(first->clock, first->sample + 1);
    while (first->truth.time < end) {
        Stretch stretch = simulator_stretch(first->simulator, first->truth.time, next_stop(first, end));
        for (size_t k = 0; k < count; k++)
            process_force(processes[k], stretch.from + (stretch.to - stretch.from) / 2);
        Status status = move(context, &stretch, error);
        if (status)
            return status;
        for (size_t k = 0; k < count; k++) {
            processes[k]->truth.time = stretch.to;
            force_at_end(processes[k], stretch.from, stretch.to);
        }
    }
    for (size_t k = 0; k < count; k++)
        processes[k]->sample++;
    return STATUS_OK;
}
