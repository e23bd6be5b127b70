#include "engine/model/evaluator.h"

#include "engine/model/cell_rates.h"
#include "engine/model/function.h"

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

static void differentiate(const Evaluator *evaluator, Functions *functions, const Point *point,
                          double *by_states, double *by_inputs)
{
    const Model *model = evaluator->model;
    size_t nx = model->states.count, nu = model->inputs.count;
    if (!functions->slopes)
        functions->slopes = function_new(
            evaluator->arena, model,
            &(FunctionPlan){.nodes = functions->nodes,
                            .count = functions->count,
                            .variables = model_states_and_inputs(evaluator->arena, model, NULL, nu),
                            .variable_count = nx + nu,
                            .slopes_only = true});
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

void evaluator_outputs(Evaluator *evaluator, const Point *point, double *outputs)
{
    evaluate(evaluator, &evaluator->outputs, point, outputs);
}

void evaluator_rate_slopes(Evaluator *evaluator, const Point *point, double *by_states, double *by_inputs)
{
    if (evaluator->cells)
        cell_rates_dense_slopes(evaluator->cells, point, by_states, by_inputs);
    else
        differentiate(evaluator, &evaluator->rates, point, by_states, by_inputs);
}

void evaluator_output_slopes(Evaluator *evaluator, const Point *point, double *by_states, double *by_inputs)
{
    differentiate(evaluator, &evaluator->outputs, point, by_states, by_inputs);
}
