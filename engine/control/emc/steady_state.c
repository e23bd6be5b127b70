#include "engine/control/emc/steady_state.h"

EmcSteadyState *emc_steady_new(Arena *arena, const EmcPlant *plant)
{
    NewtonPlan plan = {.inputs = plant->problem->driven,
                       .input_count = plant->m,
                       .outputs = plant->targets,
                       .output_count = plant->m,
                       .low = plant->low,
                       .span = plant->span};
    EmcSteadyState steady = {plant, newton_new(arena, plant->model, &plan)};
    return COPY(arena, &steady, 1);
}
