#include "engine/study/approximate/side_by_side.h"

#include "engine/base/json.h"
#include "engine/loop/error_integrals.h"
#include "engine/loop/loop.h"
#include "engine/math/dense.h"

#include <string.h>

/* An approximation as a plant of its own. It has the plant's signals and actuators, so that the same inputs
 * reach it between samples too, but none of its changes and disturbances. */
typedef struct Follower {
    const char *label;
    Model model;
    Scenario scenario;
    Process *process;
    size_t *plant_input; /* SIZE_MAX where the plant has none of that name */
    double *commands;
    bool lost;
} Follower;

/* One output of one follower. */
typedef struct Trace {
    const Follower *follower;
    size_t output, plant_output;
    size_t reference; /* the column that it is scored against, or SIZE_MAX */
    ErrorIntegrals integrals;
} Trace;

typedef struct Comparison {
    StudyRun *study;
    const Process *plant;
    size_t first_command; /* the sample from which a controller drives */
    bool *driven;         /* per input of the plant */
    Follower *followers;
    size_t follower_count;
    Trace *traces;
    size_t trace_count, loop_columns;
    double *row;
} Comparison;

static void follower_init(Arena *arena, const Scenario *plant, const Approximation *approximation,
                          Follower *f)
{
    f->label = approximation->label;
    f->model = approximation_model(arena, approximation);
    size_t nu = f->model.inputs.count, ny = f->model.outputs.count;
    f->scenario = (Scenario){.plant = {.model = &f->model},
                             .time = plant->time,
                             .signal_of_input = NEW(arena, const Signal *, nu),
                             .setpoint_of_output = NEW(arena, const Signal *, ny),
                             .actuator_of_input = NEW(arena, Actuator, nu),
                             .sensor_of_output = NEW(arena, Sensor, ny),
                             .is_measured = NEW(arena, bool, ny)};
    f->plant_input = NEW(arena, size_t, nu);
    f->commands = NEW(arena, double, nu);
    Point start = point_copy(arena, &f->model, &f->model.start);
    for (size_t j = 0; j < nu; j++) {
        Symbol input;
        f->plant_input[j] = SIZE_MAX;
        f->scenario.actuator_of_input[j] =
            (Actuator){.min = -INFINITY, .max = INFINITY, .rate_limit = INFINITY};
        if (!model_find(plant->plant.model, f->model.inputs.items[j].name, KIND_INPUT, &input))
            continue;
        f->plant_input[j] = input.index;
        f->scenario.signal_of_input[j] = plant->signal_of_input[input.index];
        f->scenario.actuator_of_input[j] = plant->actuator_of_input[input.index];
        start.inputs[j] = plant->plant.model->start.inputs[input.index];
    }
    f->process = process_new(arena, &f->scenario);
    process_start(f->process, plant->seed, &start);
}

/* A model that leaves its range and blows up is a finding of the study, not a failure of it. */
static void follow(Comparison *c, Follower *f)
{
    Error error;
    Status status = c->plant->sample > 0 ? process_advance(f->process, &error) : STATUS_OK;
    if (!status)
        status = process_measure(f->process, &error);
    if (status) {
        f->lost = true;
        warn(c->study->warnings, "model_diverged", f->label, f->process->truth.time,
             "the model '%s' could not be followed to the end, and is null from there on: %s", f->label,
             error.message);
        return;
    }
    for (size_t j = 0; j < f->model.inputs.count; j++) {
        size_t input = f->plant_input[j];
        bool driven = input != SIZE_MAX && c->driven[input] && c->plant->sample >= c->first_command;
        f->commands[j] = driven ? c->plant->inputs[input].command : NAN;
    }
    process_apply(f->process, f->commands);
}

static Status record(void *context, const double *loop_row)
{
    Comparison *c = context;
    double t = loop_row[0], *values = c->row + c->loop_columns;
    dense_copy(c->loop_columns, loop_row, c->row);
    for (size_t k = 0; k < c->follower_count; k++)
        if (!c->followers[k].lost)
            follow(c, &c->followers[k]);
    for (size_t k = 0; k < c->trace_count; k++) {
        const Follower *f = c->traces[k].follower;
        values[k] = f->lost ? NAN : f->process->outputs[c->traces[k].output];
    }
    for (size_t k = 0; k < c->trace_count; k++) {
        Trace *trace = &c->traces[k];
        error_integrals_add(&trace->integrals, t,
                            trace->reference == SIZE_MAX ? NAN : c->row[trace->reference] - values[k]);
    }
    Status status = study_row(c->study, c->row);
    return status ? status : study_progress(c->study, t / c->plant->clock->duration);
}

/* The traces of one output of the plant, whose own column follows that of the time. */
static void add_traces(Comparison *c, size_t output, size_t reference)
{
    size_t first = c->trace_count, column = reference == SIZE_MAX ? 1 + output : SIZE_MAX;
    for (size_t k = 0; k < c->follower_count; k++) {
        Symbol own = {KIND_OUTPUT, output};
        const Model *model = &c->followers[k].model;
        if (model->outputs.items != c->plant->model->outputs.items &&
            !model_find(model, c->plant->model->outputs.items[output].name, KIND_OUTPUT, &own))
            continue;
        if (k == reference)
            column = c->loop_columns + c->trace_count;
        APPEND(c->study->arena, c->traces, c->trace_count,
               (Trace){.follower = &c->followers[k], .output = own.index, .plant_output = output});
    }
    for (size_t k = first; k < c->trace_count; k++)
        c->traces[k].reference = column;
}

static Column *list_columns(Comparison *c, const Loop *loop, size_t reference)
{
    Arena *arena = c->study->arena;
    const Column *shared = loop_columns(loop, &c->loop_columns);
    const Variables *outputs = &c->plant->model->outputs;
    for (size_t i = 0; i < outputs->count; i++)
        add_traces(c, i, reference);
    Column *columns = NEW(arena, Column, c->loop_columns + c->trace_count);
    for (size_t k = 0; k < c->loop_columns; k++)
        columns[k] = shared[k];
    for (size_t k = 0; k < c->trace_count; k++) {
        const Variable *output = &outputs->items[c->traces[k].plant_output];
        columns[c->loop_columns + k] =
            column_of_part(arena, output->name, ROLE_MODEL, c->traces[k].follower->label, output->unit);
    }
    c->row = NEW(arena, double, c->loop_columns + c->trace_count);
    return columns;
}

/* Which series a controller adds is known only once it is made. */
static Status require_free_names(const Comparison *c, const Column *columns)
{
    for (size_t k = 0; k < c->trace_count; k++)
        for (size_t i = 0; i < c->loop_columns; i++)
            if (strcmp(columns[c->loop_columns + k].name, columns[i].name) == 0)
                return error_set(c->study->error, STATUS_INVALID,
                                 "'%s' cannot be a label here, as the controller has a series '%s'",
                                 c->traces[k].follower->label, columns[i].name);
    return STATUS_OK;
}

Status side_by_side_run(StudyRun *study, const Approximations *models, size_t reference)
{
    const Scenario *scenario = &study->experiment->scenario;
    const ControllerSpec *control = &study->experiment->control;
    Loop *loop = NULL;
    Status status = loop_new(study->arena, scenario, control, study->warnings, &loop, study->error);
    if (status)
        return status;
    Comparison c = {.study = study,
                    .plant = loop_process(loop),
                    .first_command = control->problem.start,
                    .driven = NEW(study->arena, bool, scenario->plant.model->inputs.count),
                    .followers = NEW(study->arena, Follower, models->count),
                    .follower_count = models->count};
    for (size_t k = 0; k < control->problem.driven_count; k++)
        c.driven[control->plant_input[control->problem.driven[k]]] = true;
    for (size_t k = 0; k < models->count; k++)
        follower_init(study->arena, scenario, &models->items[k], &c.followers[k]);
    const Column *columns = list_columns(&c, loop, reference);
    status = require_free_names(&c, columns);
    if (!status)
        status = study_columns(study, columns, c.loop_columns + c.trace_count);
    if (status)
        return status;

    loop_start(loop, scenario->seed, NULL, study->warnings);
    status = loop_run(loop, record, &c, study->error);
    loop_report(loop);
    if (status)
        return status;
    loop_report_reach(loop);
    loop_score(loop, study->result);
    json_t *metrics = json_put_object(study->result, "metrics");
    for (size_t k = 0; k < c.trace_count; k++)
        error_integrals_write(&c.traces[k].integrals,
                              json_put_object(metrics, columns[c.loop_columns + k].name));
    return STATUS_OK;
}
