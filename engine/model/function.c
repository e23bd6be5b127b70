#include "engine/model/function.h"

#include "engine/math/dense.h"

static Node *joined(Arena *arena, const Node *all, size_t all_count, const Node *some, const size_t *indices,
                    size_t count)
{
    Node *nodes = NEW(arena, Node, all_count + count);
    for (size_t i = 0; i < all_count; i++)
        nodes[i] = all[i];
    for (size_t i = 0; i < count; i++)
        nodes[all_count + i] = some[indices ? indices[i] : i];
    return nodes;
}

Function *function_new(Arena *arena, const Model *model, const FunctionPlan *plan)
{
    Jacobian jacobian =
        graph_jacobian(arena, model->graph, plan->nodes, plan->count, plan->variables, plan->variable_count);
    size_t value_count = plan->slopes_only ? 0 : plan->count;
    const Node *outputs = joined(arena, plan->nodes, value_count, jacobian.entries, NULL, jacobian.count);
    Tape *tape = model_tape_new(arena, model, outputs, value_count + jacobian.count,
                                plan->lanes ? plan->lanes : 1, plan->parameters_by_lane);
    Function function = {.model = model,
                         .jacobian = jacobian,
                         .tape = tape,
                         .values = plan->slopes_only ? NULL : tape->outputs,
                         .slopes = tape->outputs + value_count * tape->stride};
    return COPY(arena, &function, 1);
}

void function_at(Function *function, const Point *point)
{
    model_tape_at(function->tape, function->model, point);
}

void function_dense_slopes(const Function *function, size_t first, size_t count, double *matrix)
{
    const Jacobian *jacobian = &function->jacobian;
    dense_fill(jacobian->rows * count, 0, matrix);
    for (size_t k = 0; k < jacobian->count; k++)
        if (jacobian->column[k] >= first && jacobian->column[k] < first + count)
            matrix[jacobian->row[k] * count + jacobian->column[k] - first] = function->slopes[k];
}

Node *model_rates_and_outputs(Arena *arena, const Model *model, const size_t *outputs, size_t count)
{
    return joined(arena, model->rates, model->states.count, model->outputs.nodes, outputs, count);
}

Node *model_states_and_inputs(Arena *arena, const Model *model, const size_t *inputs, size_t count)
{
    return joined(arena, model->states.nodes, model->states.count, model->inputs.nodes, inputs, count);
}
