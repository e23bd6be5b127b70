#include "engine/model/model_tape.h"

#include <string.h>

Node *model_tape_inputs(Arena *arena, const Model *model)
{
    size_t nx = model->states.count, nu = model->inputs.count;
    Node *variables = NEW(arena, Node, TAPE_ROW_STATES + nx + nu);
    variables[TAPE_ROW_TIME] = graph_variable(model->graph, KIND_TIME, 0);
    memcpy(variables + TAPE_ROW_STATES, model->states.nodes, nx * sizeof(Node));
    memcpy(variables + TAPE_ROW_STATES + nx, model->inputs.nodes, nu * sizeof(Node));
    return variables;
}

Tape *model_tape_new(Arena *arena, const Model *model, const Node *outputs, size_t count, size_t lanes,
                     bool parameters_by_lane)
{
    TapePlan plan = {.fixed = model->parameters.nodes,
                     .fixed_count = model->parameters.count,
                     .inputs = model_tape_inputs(arena, model),
                     .input_count = TAPE_ROW_STATES + model->states.count + model->inputs.count,
                     .outputs = outputs,
                     .output_count = count,
                     .lanes = lanes,
                     .fixed_by_lane = parameters_by_lane};
    Tape *tape = tape_new(arena, model->graph, &plan);
    if (lanes == 1 && model->branches)
        tape_follow(tape, model->branches);
    tape_fix(tape, model->start.parameters);
    return tape;
}

const double *model_tape_at(Tape *tape, const Model *model, const Point *point)
{
    size_t nx = model->states.count;
    double *states = tape->inputs + TAPE_ROW_STATES;
    tape_fix(tape, point->parameters);
    tape->inputs[TAPE_ROW_TIME] = point->time;
    for (size_t i = 0; i < nx; i++)
        states[i] = point->states[i];
    for (size_t j = 0; j < model->inputs.count; j++)
        states[nx + j] = point->inputs[j];
    tape_run(tape);
    return tape->outputs;
}
