#include "engine/model/evaluator.h"

#include "engine/model/cell_rates.h"
#include "engine/model/function.h"

#include <math.h>
#include <string.h>

/* Beyond this many slopes of single nodes, a table of them takes longer to compile than most runs take. */
static const double MOST_NODE_SLOPES = 200000;

/* The rates or the outputs. */
typedef struct Functions {
    const Node *nodes;
    size_t count;
    Tape *values;
    Function *slopes;
} Functions;

struct Evaluator {
    Arena *arena;
    const Model *model;
    Functions rates, outputs;
    CellRates *cells;
    Tape *along; /* the rates' derivative along a direction, which follows the other inputs */
};

Evaluator *evaluator_new(Arena *arena, const Model *model)
{
    Evaluator *evaluator = NEW(arena, Evaluator, 1);
    *evaluator = (Evaluator){arena, model, .rates = {.nodes = model->rates, .count = model->states.count},
                             .outputs = {.nodes = model->outputs.nodes, .count = model->outputs.count}};
    if (model_grid(model) && model->grid->cells > 1)
        evaluator->cells = cell_rates_new(arena, model);
    else
        evaluator->rates.values = model_tape_new(arena, model, model->rates, model->states.count, 1, false);
    evaluator->outputs.values =
        model_tape_new(arena, model, model->outputs.nodes, model->outputs.count, 1, false);
    return evaluator;
}

CellRates *evaluator_cells(const Evaluator *evaluator)
{
    return evaluator->cells;
}

static void evaluate(const Evaluator *evaluator, Functions *functions, const Point *point, double *values)
{
    const double *results = model_tape_at(functions->values, evaluator->model, point);
    for (size_t i = 0; i < functions->count; i++)
        values[i] = results[i];
}

static void compile_slopes(const Evaluator *evaluator, Functions *functions)
{
    const Model *model = evaluator->model;
    size_t nu = model->inputs.count;
    FunctionPlan plan = {.nodes = functions->nodes,
                         .count = functions->count,
                         .variables = model_states_and_inputs(evaluator->arena, model, NULL, nu),
                         .variable_count = model->states.count + nu,
                         .slopes_only = true};
    functions->slopes = function_new(evaluator->arena, model, &plan);
}

/* An upper bound on the slopes by states of all the nodes under the rates. */
static double count_node_slopes(Arena *arena, const Model *model)
{
    size_t length = 0;
    const Node *order = graph_walk(model->graph, model->rates, model->states.count, &length);
    double *counts = NEW(arena, double, length), total = 0;
    for (size_t i = 0; i < length; i++) {
        NodeInfo info = graph_node(model->graph, order[i]);
        counts[i] = info.symbol.kind == KIND_STATE;
        for (size_t k = 0; k < operation_arity(info.operation); k++)
            counts[i] += counts[graph_walk_position(model->graph, info.operands[k])];
        counts[i] = fmin(counts[i], (double)model->states.count);
        total += counts[i];
    }
    return total;
}

/* d rates(x + e v) / de at e = 0 */
static void compile_along(Evaluator *evaluator)
{
    Arena *arena = evaluator->arena;
    const Model *model = evaluator->model;
    Graph *graph = model->graph;
    size_t nx = model->states.count, common = TAPE_ROW_STATES + nx + model->inputs.count;
    Node *inputs = NEW(arena, Node, common + nx), *nodes = NEW(arena, Node, nx),
         *moved = NEW(arena, Node, nx);
    memcpy(inputs, model_tape_inputs(arena, model), common * sizeof(Node));
    Node e = graph_variable(graph, KIND_AUXILIARY, nx);
    for (size_t i = 0; i < nx; i++) {
        inputs[common + i] = graph_variable(graph, KIND_AUXILIARY, i);
        moved[i] = graph_add(graph, model->states.nodes[i], graph_multiply(graph, e, inputs[common + i]));
    }
    graph_substitute(graph, model->rates, nx, model->states.nodes, moved, nx, nodes);
    Jacobian by_e = graph_jacobian(arena, graph, nodes, nx, &e, 1);
    graph_substitute(graph, jacobian_dense(arena, &by_e), nx, &e, (Node[]){NODE_ZERO}, 1, nodes);
    evaluator->along = tape_new(arena, graph,
                                &(TapePlan){.fixed = model->parameters.nodes,
                                            .fixed_count = model->parameters.count,
                                            .inputs = inputs,
                                            .input_count = common + nx,
                                            .outputs = nodes,
                                            .output_count = nx,
                                            .lanes = 1});
    if (model->branches)
        tape_follow(evaluator->along, model->branches);
}

void evaluator_prepare_state_slopes(Evaluator *evaluator)
{
    enum { ALWAYS_SMALL = 100 };
    const Model *model = evaluator->model;
    if (model->states.count > ALWAYS_SMALL && count_node_slopes(evaluator->arena, model) > MOST_NODE_SLOPES)
        compile_along(evaluator);
    else
        compile_slopes(evaluator, &evaluator->rates);
}

/* An infinite slope times a direction's 0 gives NaN where the slope is 0. */
static void differentiate_by_columns(const Evaluator *evaluator, const Point *point, double *by_states)
{
    const Model *model = evaluator->model;
    size_t nx = model->states.count;
    double *direction = evaluator->along->inputs + TAPE_ROW_STATES + nx + model->inputs.count;
    for (size_t j = 0; j < nx; j++) {
        direction[j] = 1;
        const double *column = model_tape_at(evaluator->along, model, point);
        for (size_t i = 0; i < nx; i++)
            by_states[i * nx + j] = isnan(column[i]) ? 0 : column[i];
        direction[j] = 0;
    }
}

static void differentiate(const Evaluator *evaluator, Functions *functions, const Point *point,
                          double *by_states, double *by_inputs)
{
    size_t nx = evaluator->model->states.count, nu = evaluator->model->inputs.count;
    if (!functions->slopes)
        compile_slopes(evaluator, functions);
    function_at(functions->slopes, point);
    if (by_states)
        function_dense_slopes(functions->slopes, 0, nx, by_states);
    if (by_inputs)
        function_dense_slopes(functions->slopes, nx, nu, by_inputs);
}

void evaluator_rates(Evaluator *evaluator, const Point *point, double *rates)
{
    if (evaluator->cells)
        cell_rates_evaluate(evaluator->cells, point, rates);
    else
        evaluate(evaluator, &evaluator->rates, point, rates);
}

Tape *evaluator_rate_tape(const Evaluator *evaluator)
{
    return evaluator->rates.values;
}

void evaluator_outputs(Evaluator *evaluator, const Point *point, double *outputs)
{
    evaluate(evaluator, &evaluator->outputs, point, outputs);
}

void evaluator_rate_slopes(Evaluator *evaluator, const Point *point, double *by_states, double *by_inputs)
{
    if (evaluator->cells)
        cell_rates_dense_slopes(evaluator->cells, point, by_states, by_inputs);
    else if (evaluator->along && by_states && !by_inputs)
        differentiate_by_columns(evaluator, point, by_states);
    else
        differentiate(evaluator, &evaluator->rates, point, by_states, by_inputs);
}

void evaluator_output_slopes(Evaluator *evaluator, const Point *point, double *by_states, double *by_inputs)
{
    differentiate(evaluator, &evaluator->outputs, point, by_states, by_inputs);
}
