#include "engine/model/linearise.h"

#include "engine/base/json.h"
#include "engine/graph/derivative.h"
#include "engine/math/dense.h"
#include "engine/model/evaluator.h"

#include <stdint.h>

static Node *joined(Arena *arena, const Node *first, size_t first_count, const Node *second,
                    size_t second_count, size_t spare)
{
    Node *nodes = NEW(arena, Node, first_count + second_count + spare);
    for (size_t i = 0; i < first_count + second_count; i++)
        nodes[i] = i < first_count ? first[i] : second[i - first_count];
    return nodes;
}

static const char *column_name(const Model *model, const SymbolList *parameters, size_t column)
{
    size_t n = model->states.count, m = model->inputs.count;
    for (size_t k = 0; k < parameters->count; k++)
        if (column == n + m + k)
            return model_variable(model, parameters->items[k])->name;
    return column < n ? model->states.items[column].name : model->inputs.items[column - n].name;
}

/* The tape's `count` outputs, with each state and input moved by about `times` billionths, no two alike. */
static double *nudged(Arena *arena, Tape *tape, const Model *model, const Point *point, double times,
                      size_t count)
{
    Point moved = point_copy(arena, model, point);
    for (size_t k = 0, n = model->states.count; k < n + model->inputs.count; k++) {
        double *value = k < n ? &moved.states[k] : &moved.inputs[k - n];
        double start = k < n ? model->start.states[k] : model->start.inputs[k - n];
        *value += times * 1e-9 * fmax(fabs(*value), 1e-3 * fabs(start)) * sin(1 + (double)k);
    }
    return COPY(arena, model_tape_at(tape, model, &moved), count);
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
    const Node *functions = joined(arena, model->rates, n, model->outputs.nodes, model->outputs.count, 0);
    Node *variables = joined(arena, model->states.nodes, n, model->inputs.nodes, m, parameters->count);
    for (size_t k = 0; k < parameters->count; k++)
        variables[n + m + k] = model->parameters.nodes[parameters->items[k].index];
    Jacobian slopes = graph_jacobian(arena, model->graph, functions, rows, variables, columns);
    const Node *nodes = joined(arena, functions, rows, slopes.entries, slopes.count, 0);
    Tape *tape = model_tape_new(arena, model, nodes, rows + slopes.count, 1, false);
    double *values = nudged(arena, tape, model, point, 0, rows + slopes.count);
    const double *near = nudged(arena, tape, model, point, 1, rows + slopes.count);
    const double *far = nudged(arena, tape, model, point, 2, rows + slopes.count);
    for (size_t k = rows; k < rows + slopes.count; k++)
        if (is_rounding_error(values[k], near[k], far[k]))
            values[k] = 0;

    double *table = dense_new(arena, rows, columns + 1);
    dense_copy_block(rows, 1, values, 1, table + columns, columns + 1);
    for (size_t k = 0; k < slopes.count; k++)
        table[slopes.row[k] * (columns + 1) + slopes.column[k]] = values[rows + k];
    return table;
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
