#include "engine/model/linearise.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/model/function.h"

#include <float.h>
#include <stdint.h>
#include <string.h>

static const char *column_name(const Model *model, const SymbolList *parameters, size_t column)
{
    size_t n = model->states.count, m = model->inputs.count;
    for (size_t k = 0; k < parameters->count; k++)
        if (column == n + m + k)
            return model_variable(model, parameters->items[k])->name;
    return column < n ? model->states.items[column].name : model->inputs.items[column - n].name;
}

/* The slopes with each state and input moved by about `times` billionths, no two alike. */
static double *nudged(Arena *arena, Function *function, const Point *point, double times)
{
    const Model *model = function->model;
    Point moved = point_copy(arena, model, point);
    for (size_t k = 0, n = model->states.count; k < n + model->inputs.count; k++) {
        double *value = k < n ? &moved.states[k] : &moved.inputs[k - n];
        double start = k < n ? model->start.states[k] : model->start.inputs[k - n];
        *value += times * 1e-9 * fmax(fabs(*value), 1e-3 * fabs(start)) * sin(1 + (double)k);
    }
    function_at(function, &moved);
    return COPY(arena, function->slopes, function->jacobian.count);
}

/* A balance divided by a volume has a slope by that volume which vanishes at rest, but for rounding. Left in,
 * it would pass for a coupling in very small units. It is smaller than its own change under a nudge, and
 * unlike the jump at a kink, that change grows with the nudge. */
static bool is_rounding_error(double slope, double near, double far)
{
    return 10 * fabs(slope) < fabs(near) && fabs(far - 2 * near) < 0.25 * fabs(near);
}

/* Rows of the rates and then the outputs; in each, the slopes by every variable and then the value. */
static double *tabulate(Arena *arena, const Model *model, const Point *point, const SymbolList *parameters)
{
    size_t n = model->states.count, m = model->inputs.count;
    size_t rows = n + model->outputs.count, columns = n + m + parameters->count;
    Node *variables = NEW(arena, Node, columns);
    memcpy(variables, model_states_and_inputs(arena, model, NULL, m), (n + m) * sizeof(Node));
    for (size_t k = 0; k < parameters->count; k++)
        variables[n + m + k] = model->parameters.nodes[parameters->items[k].index];
    Function *function = function_new(
        arena, model,
        &(FunctionPlan){.nodes = model_rates_and_outputs(arena, model, NULL, model->outputs.count),
                        .count = rows,
                        .variables = variables,
                        .variable_count = columns});
    const double *near = nudged(arena, function, point, 1), *far = nudged(arena, function, point, 2);
    function_at(function, point);

    double *table = dense_new(arena, rows, columns + 1);
    dense_copy_block(rows, 1, function->values, 1, table + columns, columns + 1);
    const Jacobian *jacobian = &function->jacobian;
    for (size_t k = 0; k < jacobian->count; k++)
        if (!is_rounding_error(function->slopes[k], near[k], far[k]))
            table[jacobian->row[k] * (columns + 1) + jacobian->column[k]] = function->slopes[k];
    return table;
}

/* x+ = x + period * rate */
static void write_as_map(LinearSystem *system, double period)
{
    size_t n = system->states;
    system->period = period;
    dense_scale(n * n, period, system->a);
    dense_scale(n * system->inputs, period, system->b);
    for (size_t i = 0; i < n; i++) {
        double *entry = &system->a[i * n + i];
        *entry = fabs(*entry + 1) < 4 * DBL_EPSILON ? 0 : *entry + 1;
    }
}

Status linear_model_new(Arena *arena, const Model *model, const Point *point, const SymbolList *parameters,
                        const bool *needed, LinearModel *linear, Error *error)
{
    const SymbolList none = {0};
    parameters = parameters ? parameters : &none;
    size_t n = model->states.count, m = model->inputs.count + parameters->count, p = model->outputs.count;
    size_t width = n + m + 1;
    double *table = tabulate(arena, model, point, parameters);
    for (size_t k = 0; k < (n + p) * width; k++) {
        size_t row = k / width, column = k % width;
        if (isfinite(table[k]))
            continue;
        if (row >= n && needed && !needed[row - n]) {
            dense_fill(width, 0, table + row * width);
            continue;
        }
        const char *what = row < n ? "the rate of" : "the output";
        const char *name = row < n ? model->states.items[row].name : model->outputs.items[row - n].name;
        if (!isfinite(table[row * width + n + m]))
            return error_set(error, STATUS_NOT_FINITE,
                             "%s '%s' is not finite at the operating point; choose another "
                             "operating_point",
                             what, name);
        return error_set(error, STATUS_NOT_FINITE,
                         "%s '%s' has no finite slope with respect to '%s' at the operating point; choose "
                         "another operating_point",
                         what, name, column_name(model, parameters, column));
    }

    *linear = (LinearModel){*point, linear_system_new(arena, n, m, p), NEW(arena, double, n + p), NULL};
    linear->outputs = linear->rates + n;
    dense_copy_block(n, n, table, width, linear->system.a, n);
    dense_copy_block(n, m, table + n, width, linear->system.b, m);
    dense_copy_block(p, n, table + n * width, width, linear->system.c, n);
    dense_copy_block(p, m, table + n * width + n, width, linear->system.d, m);
    dense_copy_block(n + p, 1, table + n + m, width, linear->rates, 1);
    if (model->period > 0)
        write_as_map(&linear->system, model->period);
    return STATUS_OK;
}

Status model_linearise(Arena *arena, const Model *model, const Point *point, LinearSystem *system,
                       Error *error)
{
    LinearModel linear = {0};
    Status status = linear_model_new(arena, model, point, NULL, NULL, &linear, error);
    *system = linear.system;
    return status;
}

size_t linear_model_state_at_bound(const Model *model, const Point *point)
{
    for (size_t i = 0; i < model->states.count; i++) {
        const Variable *state = &model->states.items[i];
        double near = 1e-9 * variable_scale(state, model->start.states[i]);
        if (point->states[i] <= state->min + near || point->states[i] >= state->max - near)
            return i;
    }
    return SIZE_MAX;
}

json_t *roots_json(const Roots *roots)
{
    json_t *list = json_array();
    for (size_t i = 0; i < roots->count; i++) /* adding zero turns -0 into 0 */
        json_array_append_new(
            list, json_from_vector((double[]){roots->real[i] + 0.0, roots->imaginary[i] + 0.0}, 2));
    return list;
}

json_t *variable_names_json(const Variables *variables, const size_t *indices, size_t count)
{
    json_t *names = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(names, json_from_text(variables->items[indices ? indices[i] : i].name));
    return names;
}
