#include "engine/study/process_model/problem.h"

#include "engine/base/json.h"
#include "engine/study/identify/record.h"

#include <string.h>

enum { FEWEST_READINGS = 8 };

const Option process_model_members[] = {
    RECORDING_OPTIONS(offsetof(ProcessProblem, log.recording), false),
    {"inputs",
     "The columns of the inputs. Without a dataset, inputs of the plant, whose own run is then the log.",
     &option_list, offsetof(ProcessProblem, inputs), .required = true,
     .range = BETWEEN(1, LIMIT_PROCESS_INPUTS), .item = &any_text},
    {"outputs", "The columns of the outputs. Without a dataset, measured outputs of the plant.", &option_list,
     offsetof(ProcessProblem, outputs), .required = true, .range = BETWEEN(1, LIMIT_PROCESS_OUTPUTS),
     .item = &any_text},
    {"structure", "The form of every channel. With auto, each gets the simplest that the data support.",
     &option_choice, offsetof(ProcessProblem, structure), "\"auto\"",
     .choices = (const char *const[]){"auto", "first_order", "second_order", "integrating", NULL}},
    {"rows",
     "The first and the last row that are fitted, from 1. The response starts at row 1. Default: all.",
     &option_list, offsetof(ProcessProblem, log.rows), .range = BETWEEN(2, 2), .item = &positive_number},
    {"before",
     "The value of an input before the log, at which the process was at rest. Default: its first value, "
     "unless the data show another.",
     &option_map, offsetof(ProcessProblem, before), "{}", .item = &any_number},
    {0},
};

double process_model_before(const ProcessProblem *problem, size_t j)
{
    for (size_t k = 0; k < problem->before.count; k++)
        if (!strcmp(problem->before.keys[k], problem->inputs.items[j]))
            return problem->before.items[k];
    return NAN;
}

static const char *unit_of_column(const Dataset *dataset, const char *heading)
{
    const char *unit =
        json_string_value(json_object_get(json_object_get(dataset->description, "units"), heading));
    return unit ? unit : "";
}

/* Returns the column's full heading, or NULL. The definition keeps the name as written, since the result uses
 * it. */
static const char *load_column(Place place, ProcessProblem *problem, Symbol symbol)
{
    Arena *arena = place.reader->arena;
    json_t *written = arena_keep(arena, json_incref(place.value));
    double *values = dataset_column(place, &problem->log.recording.dataset);
    if (!values)
        return NULL;
    const char *heading =
        arena_format(arena, "%s", json_string_value(json_array_get(place.parent, place.index)));
    place_set(&place, json_incref(written));
    Record *record = &problem->log.record;
    size_t readings = 0;
    for (size_t row = record->first_scored; row < record->rows; row++)
        readings += !isnan(values[row]);
    if (symbol.kind == KIND_OUTPUT && readings < FEWEST_READINGS)
        refuse(place, "the column has %zu values in these rows, and a fit needs at least %d", readings,
               FEWEST_READINGS);
    else
        record_add_channel(place, record, (FitChannel){symbol, values});
    return heading;
}

static const char *find_variable(Place place, const Scenario *scenario, ProcessProblem *problem, Kind kind,
                                 const char **unit)
{
    const Variables *variables = model_variables(scenario->plant.model, kind);
    const char *name = json_string_value(place.value),
               **names = NEW(place.reader->arena, const char *, variables->count);
    size_t count = 0;
    for (size_t i = 0; i < variables->count; i++) {
        if (kind == KIND_OUTPUT && !scenario->is_measured[i])
            continue;
        names[count++] = variables->items[i].name;
        if (strcmp(name, variables->items[i].name) != 0)
            continue;
        Record *record = &problem->log.record;
        if (kind == KIND_INPUT)
            APPEND(place.reader->arena, record->drivers.items, record->drivers.count,
                   (FitChannel){{kind, i}, NULL});
        else
            APPEND(place.reader->arena, record->readings.items, record->readings.count,
                   (FitChannel){{kind, i}, NULL});
        *unit = variables->items[i].unit ? variables->items[i].unit : "";
        return name;
    }
    refuse_unknown(place, kind == KIND_INPUT ? "input" : "measured output", name, names, count);
    return NULL;
}

static void find_signals(Place place, const Scenario *scenario, ProcessProblem *problem)
{
    const Dataset *dataset = &problem->log.recording.dataset;
    size_t inputs = problem->inputs.count, count = inputs + problem->outputs.count;
    const char **found = NEW(place.reader->arena, const char *, count);
    problem->units = NEW(place.reader->arena, const char *, count);
    for (size_t k = 0; k < count; k++) {
        Symbol symbol = k < inputs ? (Symbol){KIND_INPUT, k} : (Symbol){KIND_OUTPUT, k - inputs};
        Place item = place_item(place_member(place, k < inputs ? "inputs" : "outputs"), symbol.index);
        found[k] = dataset->id ? load_column(item, problem, symbol)
                               : find_variable(item, scenario, problem, symbol.kind, &problem->units[k]);
        if (dataset->id && found[k])
            problem->units[k] = unit_of_column(dataset, found[k]);
        for (size_t i = 0; found[k] && i < k; i++)
            if (found[i] && !strcmp(found[i], found[k]))
                refuse(item, "'%s' is named twice", found[k]);
    }
}

static bool load_times(Place place, ProcessProblem *problem)
{
    RecordText *log = &problem->log;
    if (!record_load_times(place, log))
        return false;
    if (!(log->record.times[log->record.rows - 1] > log->record.times[log->record.first_scored]))
        return refuse(place_member(place, "rows"), "these rows all have the same time");
    const char *time = json_string_value(json_object_get(place.value, "time"));
    bool is_scaled = json_number_value(json_object_get(place.value, "time_scale")) != 1;
    problem->time_unit = time && !is_scaled ? unit_of_column(&log->recording.dataset, time) : "";
    return true;
}

static bool plan_run(Place place, const Scenario *scenario, ProcessProblem *problem)
{
    static const char *const of_a_log[] = {"time", "step", "time_scale", "rows"};
    if (!scenario->plant.model || !scenario->time)
        return refuse(
            place_member(place, "dataset"),
            "'dataset' is missing. Name a log, or give a plant and a time, whose run is then the log");
    for (size_t i = 0; i < COUNT_OF(of_a_log); i++)
        if (json_object_get(place.value, of_a_log[i]) &&
            !json_is_null(json_object_get(place.value, of_a_log[i])))
            return refuse(place_member(place, of_a_log[i]), "applies only to a dataset");
    problem->log.record.rows = scenario->time->clock.last + 1;
    problem->time_unit = scenario->plant.model->time_unit;
    return problem->log.record.rows >= FEWEST_READINGS ||
           refuse(place, "a fit needs at least %d samples", FEWEST_READINGS);
}

void process_model_check(Place place, Experiment *experiment, void *options)
{
    ProcessProblem *problem = options;
    if (problem->log.recording.dataset.id ? !load_times(place, problem)
                                          : !plan_run(place, &experiment->scenario, problem))
        return;
    if (problem->log.record.rows > LIMIT_PROCESS_ROWS) {
        refuse(place, "the log has %zu rows, and the limit is %d; end it earlier with 'rows'",
               problem->log.record.rows, LIMIT_PROCESS_ROWS);
        return;
    }
    find_signals(place, &experiment->scenario, problem);
    for (size_t k = 0; k < problem->before.count; k++) {
        bool is_input = false;
        for (size_t j = 0; j < problem->inputs.count; j++)
            is_input |= !strcmp(problem->before.keys[k], problem->inputs.items[j]);
        if (!is_input)
            refuse_unknown(place_member(place_member(place, "before"), problem->before.keys[k]), "input",
                           problem->before.keys[k], problem->inputs.items, problem->inputs.count);
    }
}

Status process_model_record(StudyRun *study, const ProcessProblem *problem, Record *record)
{
    *record = problem->log.record;
    if (record->dataset)
        return STATUS_OK;
    Record run = record_of_scenario(study->arena, &study->experiment->scenario);
    run.readings = record->readings;
    Status status = record_fill(study, &run);
    record->times = run.times;
    for (size_t j = 0; j < record->drivers.count; j++)
        record->drivers.items[j].values = record_driver(&run, record->drivers.items[j].symbol)->values;
    return status;
}
