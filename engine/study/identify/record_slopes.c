#include "engine/study/identify/record_slopes.h"

#include "engine/graph/derivative.h"
#include "engine/math/dense.h"
#include "engine/model/simulate/sensitivity.h"
#include "engine/study/identify/record.h"

struct RecordSlopes {
    const Problem *problem;
    Sensitivity *sensitivity;
    size_t *place_of_output;
    Jacobian initial;      /* of the initial states by the parameters */
    Directions directions; /* of the unknowns' typical sizes */
    Point start;
    size_t record;
};

static void list_outputs(Arena *arena, RecordSlopes *s, SensitivityPlan *plan)
{
    const Problem *problem = s->problem;
    size_t count = problem->model->outputs.count, *outputs = NEW(arena, size_t, count);
    bool *listed = NEW(arena, bool, count);
    s->place_of_output = NEW(arena, size_t, count);
    for (size_t r = 0; r < problem->records.count; r++) {
        const Record *record = &problem->records.items[r];
        for (size_t k = 0; k < record->readings.count; k++) {
            size_t output = record->readings.items[k].symbol.index;
            if (listed[output])
                continue;
            listed[output] = true;
            s->place_of_output[output] = plan->output_count;
            outputs[plan->output_count++] = output;
        }
    }
    plan->outputs = outputs;
}

RecordSlopes *record_slopes_new(Arena *arena, const Problem *problem, const double *state_sizes,
                                bool by_differences)
{
    const Model *model = problem->model;
    size_t nx = model->states.count, count = problem->unknowns.count;
    Node *initial = NEW(arena, Node, nx);
    for (size_t i = 0; i < nx; i++)
        initial[i] = model->states.items[i].initial;
    RecordSlopes *s = NEW(arena, RecordSlopes, 1);
    *s = (RecordSlopes){
        .problem = problem,
        .initial = graph_jacobian(arena, model->graph, initial, nx, model->parameters.nodes,
                                  model->parameters.count),
        .directions = {.parameters = dense_new(arena, count, 1), .states = dense_new(arena, nx, count)},
        .start = point_copy(arena, model, &model->start)};
    size_t *parameter_of = NEW(arena, size_t, count);
    for (size_t u = 0; u < count; u++) {
        Symbol symbol = problem->unknowns.items[u].symbol;
        parameter_of[u] = symbol.kind == KIND_PARAMETER ? symbol.index : SIZE_MAX;
    }
    SensitivityPlan plan = {.model = model,
                            .settings = record_settings(problem),
                            .count = count,
                            .parameter_of = parameter_of,
                            .state_sizes = state_sizes,
                            .by_differences = by_differences};
    list_outputs(arena, s, &plan);
    s->sensitivity = sensitivity_new(arena, &plan);
    return s;
}

/* Whether a state starts at its expression, rather than at the record's own value, an unknown or a bound. */
static bool starts_as_written(const RecordSlopes *s, size_t state)
{
    const Problem *problem = s->problem;
    for (size_t u = 0; u < problem->unknowns.count; u++) {
        const Unknown *unknown = &problem->unknowns.items[u];
        if (unknown->symbol.kind == KIND_STATE && unknown->symbol.index == state &&
            unknown_acts_in(problem, unknown, s->record))
            return false;
    }
    return isnan(problem->records.items[s->record].states[state]) &&
           s->start.states[state] ==
               model_evaluate(problem->model, problem->model->states.items[state].initial, &s->start);
}

static void set_direction(RecordSlopes *s, size_t u)
{
    const Unknown *unknown = &s->problem->unknowns.items[u];
    size_t count = s->problem->unknowns.count;
    if (unknown->symbol.kind == KIND_STATE) {
        s->directions.states[unknown->symbol.index * count + u] = unknown->typical;
        return;
    }
    s->directions.parameters[u] = unknown->typical;
    for (size_t e = 0; e < s->initial.count; e++)
        if (s->initial.column[e] == unknown->symbol.index && starts_as_written(s, s->initial.row[e]))
            s->directions.states[s->initial.row[e] * count + u] =
                unknown->typical * model_evaluate(s->problem->model, s->initial.entries[e], &s->start);
}

static void drive(const RecordSlopes *s, size_t row)
{
    const Record *record = &s->problem->records.items[s->record];
    for (size_t k = 0; k < record->drivers.count; k++) {
        const FitChannel *driver = &record->drivers.items[k];
        if (row == 0 || driver->values[row] != driver->values[row - 1])
            sensitivity_set(s->sensitivity, driver->symbol, driver->values[row]);
    }
}

void record_slopes_start(RecordSlopes *s, size_t record, const double *values)
{
    const Problem *problem = s->problem;
    size_t count = problem->unknowns.count;
    s->record = record;
    record_start(problem, record, values, &s->start);
    dense_fill(count, 0, s->directions.parameters);
    dense_fill(problem->model->states.count * count, 0, s->directions.states);
    for (size_t u = 0; u < count; u++)
        if (unknown_acts_in(problem, &problem->unknowns.items[u], record))
            set_direction(s, u);
    Point before = record_before(problem, &s->start);
    sensitivity_start(s->sensitivity, &before, &s->directions);
    drive(s, 0);
}

bool record_slopes_advance(RecordSlopes *s, size_t row)
{
    if (!sensitivity_advance(s->sensitivity, s->problem->records.items[s->record].times[row]))
        return false;
    drive(s, row);
    return true;
}

bool record_slopes_observe(RecordSlopes *s)
{
    return sensitivity_observe(s->sensitivity);
}

double record_slopes_output(const RecordSlopes *s, size_t output, double *derivatives)
{
    double value = sensitivity_output(s->sensitivity, s->place_of_output[output], derivatives);
    for (size_t u = 0; u < s->problem->unknowns.count; u++)
        derivatives[u] /= s->problem->unknowns.items[u].typical;
    return value;
}

size_t record_slopes_steps(const RecordSlopes *s)
{
    return sensitivity_steps(s->sensitivity);
}
