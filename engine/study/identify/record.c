#include "engine/study/identify/record.h"

#include "engine/loop/loop.h"
#include "engine/math/dense.h"
#include "engine/model/rewrite.h"

/* Far below any sensor's noise, yet tight enough that the sum of squares is smooth to the search. */
static const double FIT_TOLERANCE = 1e-8;
enum { STEPS_A_ROW_LIMIT = 200000 };

static double *no_values(Arena *arena, size_t count)
{
    double *values = dense_new(arena, count, 1);
    dense_fill(count, NAN, values);
    return values;
}

Record record_of_scenario(Arena *arena, const Scenario *scenario)
{
    const Model *model = scenario->plant.model;
    Record record = {.rows = scenario->time->clock.last + 1,
                     .parameters = no_values(arena, model->parameters.count),
                     .states = no_values(arena, model->states.count)};
    for (size_t j = 0; j < model->inputs.count; j++)
        APPEND(arena, record.drivers.items, record.drivers.count, (FitChannel){{KIND_INPUT, j}, NULL});
    for (size_t i = 0; i < model->outputs.count; i++)
        if (scenario->is_measured[i])
            APPEND(arena, record.readings.items, record.readings.count, (FitChannel){{KIND_OUTPUT, i}, NULL});
    return record;
}

typedef struct Logger {
    const Process *process;
    Record *record;
} Logger;

/* A row's input is its mean until the next row, which is known only there. A mean would blur an input that
 * arrives between samples, so that one is taken before its delay, which record_model() then has. */
static Status log_row(void *context, const double *row)
{
    const Process *process = ((Logger *)context)->process;
    Record *record = ((Logger *)context)->record;
    size_t sample = process->sample;
    record->times[sample] = row[0];
    for (size_t j = 0; j < record->drivers.count; j++) {
        double *values = record->drivers.items[j].values;
        bool is_before_delay = process->inputs[j].delay.rest > 0;
        values[sample] =
            is_before_delay ? input_line_mean_sent(&process->inputs[j]) : process->truth.inputs[j];
        if (sample && !is_before_delay)
            values[sample - 1] = process->mean_inputs[j];
    }
    for (size_t k = 0; k < record->readings.count; k++)
        record->readings.items[k].values[sample] = process->measured[record->readings.items[k].symbol.index];
    return STATUS_OK;
}

Status record_fill(StudyRun *study, Record *record)
{
    const Experiment *experiment = study->experiment;
    Loop *loop = NULL;
    Status status = loop_new(study->arena, &experiment->scenario, &experiment->control, study->warnings,
                             &loop, study->error);
    if (status)
        return status;
    record->times = dense_new(study->arena, record->rows, 1);
    for (size_t j = 0; j < record->drivers.count; j++)
        record->drivers.items[j].values = dense_new(study->arena, record->rows, 1);
    for (size_t k = 0; k < record->readings.count; k++)
        record->readings.items[k].values = dense_new(study->arena, record->rows, 1);
    loop_start(loop, experiment->scenario.seed, NULL, study->warnings);
    return loop_run(loop, log_row, &(Logger){loop_process(loop), record}, study->error);
}

const FitChannel *record_driver(const Record *record, Symbol symbol)
{
    for (size_t k = 0; k < record->drivers.count; k++)
        if (record->drivers.items[k].symbol.kind == symbol.kind &&
            record->drivers.items[k].symbol.index == symbol.index)
            return &record->drivers.items[k];
    return NULL;
}

void record_add_signals(Arena *arena, const Scenario *scenario, Record *record)
{
    double duration = record->times[record->rows - 1];
    Clock clock = clock_new(duration > 0 ? duration / (double)(record->rows - 1) : 1, record->rows - 1);
    for (size_t k = 0; k < scenario->inputs.count; k++) {
        Symbol symbol = scenario->inputs.symbols[k];
        if (record_driver(record, symbol))
            continue;
        FitChannel channel = {symbol, dense_new(arena, record->rows, 1)};
        Playback *playback = playback_new(arena, &scenario->inputs.items[k], &clock);
        playback_start(playback, scenario->seed, scenario->plant.model->start.inputs[symbol.index]);
        for (size_t row = 0; row < record->rows; row++)
            channel.values[row] = playback_at(playback, clock_snap(&clock, record->times[row]));
        APPEND(arena, record->drivers.items, record->drivers.count, channel);
    }
}

size_t record_count_values(const Problem *problem, const Record *record)
{
    size_t count = 0;
    for (size_t k = 0; k < record->readings.count; k++) {
        const FitChannel *reading = &record->readings.items[k];
        for (size_t row = record->first_scored;
             row < record->rows && problem->weights[reading->symbol.index] > 0; row++)
            count += !reading->values || !isnan(reading->values[row]);
    }
    return count;
}

bool unknown_acts_in(const Problem *problem, const Unknown *unknown, size_t index)
{
    const Record *record = &problem->records.items[index];
    if (unknown->record != ALL_RECORDS)
        return unknown->record == index;
    const double *own = unknown->symbol.kind == KIND_STATE ? record->states : record->parameters;
    return isnan(own[unknown->symbol.index]) && !record_driver(record, unknown->symbol);
}

void record_drive(const Record *record, size_t row, Point *point)
{
    for (size_t k = 0; k < record->drivers.count; k++) {
        const FitChannel *driver = &record->drivers.items[k];
        (driver->symbol.kind == KIND_INPUT ? point->inputs : point->parameters)[driver->symbol.index] =
            driver->values[row];
    }
}

static void override(const Problem *problem, size_t record, const double *values, Kind kind, double *target)
{
    const Record *own = &problem->records.items[record];
    const double *own_values = kind == KIND_STATE ? own->states : own->parameters;
    for (size_t i = 0; i < model_variables(problem->model, kind)->count; i++)
        if (!isnan(own_values[i]))
            target[i] = own_values[i];
    for (size_t u = 0; u < problem->unknowns.count; u++) {
        const Unknown *unknown = &problem->unknowns.items[u];
        if (unknown->symbol.kind == kind && unknown_acts_in(problem, unknown, record))
            target[unknown->symbol.index] = values[u];
    }
}

void record_start(const Problem *problem, size_t record, const double *values, Point *point)
{
    const Model *model = problem->model;
    point->time = 0;
    dense_copy(model->parameters.count, model->start.parameters, point->parameters);
    dense_copy(model->inputs.count, model->start.inputs, point->inputs);
    override(problem, record, values, KIND_PARAMETER, point->parameters);
    record_drive(&problem->records.items[record], 0, point);
    for (size_t i = 0; i < model->states.count; i++)
        point->states[i] = model_evaluate(model, model->states.items[i].initial, point);
    override(problem, record, values, KIND_STATE, point->states);
    for (size_t i = 0; i < model->states.count; i++)
        point->states[i] = clip(point->states[i], model->states.items[i].min, model->states.items[i].max);
}

Point record_before(const Problem *problem, const Point *start)
{
    Point before = *start;
    before.inputs = problem->model->start.inputs;
    return before;
}

const Model *record_model(Arena *arena, const Scenario *scenario, bool is_logged)
{
    const Model *plant = scenario->plant.model;
    Graph *graph = plant->graph;
    Node *inputs = NEW(arena, Node, plant->inputs.count);
    for (size_t j = 0; j < plant->inputs.count; j++) {
        double delay = scenario->actuator_of_input[j].delay;
        bool is_modelled = is_logged || clock_delay(&scenario->time->clock, delay).rest > 0;
        inputs[j] =
            graph_delay(graph, plant->inputs.nodes[j], graph_constant(graph, is_modelled ? delay : 0));
    }
    Model *model = model_substitute(arena, plant, plant->inputs.nodes, inputs, plant->inputs.count);
    for (size_t i = 0; i < model->outputs.count; i++)
        model->outputs.nodes[i] = graph_delay(graph, model->outputs.nodes[i],
                                              graph_constant(graph, scenario->sensor_of_output[i].delay));
    return model;
}

SimulatorSettings record_settings(const Problem *problem)
{
    SimulatorSettings settings = {.ode = {.tolerance = FIT_TOLERANCE, .step_limit = STEPS_A_ROW_LIMIT},
                                  .bounded = true};
    const Timing *time = problem->scenario->time;
    if (time) {
        settings.ode = scenario_simulator_settings(problem->scenario).ode;
        settings.ode.step_limit = STEPS_A_ROW_LIMIT;
    }
    double step = INFINITY;
    for (size_t r = 0; r < problem->records.count; r++) {
        const Record *record = &problem->records.items[r];
        for (size_t k = 0; k < record->drivers.count; k++)
            settings.parameters_change |= record->drivers.items[k].symbol.kind == KIND_PARAMETER;
        settings.duration = fmax(settings.duration, record->times[record->rows - 1]);
        if (record->times[record->rows - 1] > 0)
            step = fmin(step, record->times[record->rows - 1] / (double)record->rows);
    }
    settings.sample_time = isfinite(step) ? step : 0;
    settings.ode.chatter_step = settings.sample_time / 100;
    return settings;
}

Status record_simulate(StudyRun *study, const Problem *problem, size_t index, const double *values,
                       Simulator *simulator, RowVisitor *visit, void *context)
{
    const Model *model = problem->model;
    const Record *record = &problem->records.items[index];
    Point point = point_copy(study->arena, model, &model->start);
    double *outputs = dense_new(study->arena, model->outputs.count, 1);
    record_start(problem, index, values, &point);
    Point before = record_before(problem, &point);
    simulator_start(simulator, &before);
    for (size_t row = 0; row < record->rows; row++) {
        Status status = simulator_advance(simulator, &point, NULL, record->times[row], study->error);
        if (status)
            return status;
        record_drive(record, row, &point);
        status = simulator_settle(simulator, &point, study->error);
        if (status)
            return status;
        simulator_outputs(simulator, &point, outputs);
        for (size_t k = 0; k < record->readings.count; k++) {
            size_t output = record->readings.items[k].symbol.index;
            if (!isfinite(outputs[output]))
                return error_set(study->error, STATUS_NOT_FINITE,
                                 "the output '%s' is not a finite number at t = %.6g",
                                 model->outputs.items[output].name, point.time);
        }
        status = visit(context, row, &point, outputs);
        if (status)
            return status;
    }
    return STATUS_OK;
}

void score_add(FitScore *score, double reading, double residual)
{
    double step = reading - score->mean;
    score->mean += step / ++score->count;
    score->spread += step * (reading - score->mean);
    score->squares += residual * residual;
}
