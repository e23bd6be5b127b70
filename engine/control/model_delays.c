#include "engine/control/model_delays.h"

#include "engine/spec/limits.h"

/* Of a delay inside the model. Its phase is then right to a degree up to a full turn. */
enum { MOST_PADE_ORDER = 6 };

static void remove_plant_delays(Arena *arena, ControlProblem *problem, const DelayFreePlan *plan)
{
    DelayFreePlan own = *plan;
    own.may_lead = NULL;
    problem->plant_delay_free = problem->plant == problem->written
                                    ? problem->delay_free
                                    : model_delay_free(arena, problem->plant, &own);
    if (problem->plant_delay_free.model)
        problem->plant = problem->plant_delay_free.model;
}

double control_plant_delay_excess(const ControlProblem *problem, Symbol symbol)
{
    Symbol own;
    if (!problem->plant_delay_free.model ||
        !model_find(problem->plant, model_variable(problem->model, symbol)->name, symbol.kind, &own))
        return 0;
    if (symbol.kind == KIND_INPUT)
        return problem->plant_delay_free.input_delays[own.index] -
               problem->delay_free.input_delays[symbol.index];
    return problem->plant_delay_free.output_delays[own.index] -
           problem->delay_free.output_delays[symbol.index];
}

bool control_remove_delays(Place place, ControlProblem *problem, bool for_estimator)
{
    Arena *arena = place.reader->arena;

    const Model *model = problem->written = problem->model;
    size_t nu = model->inputs.count, ny = model->outputs.count;
    bool *may_lead = NEW(arena, bool, ny), *measured = COPY(arena, problem->measured, ny);
    for (size_t i = 0; i < ny; i++)
        may_lead[i] = !problem->setpoints[i] && !for_estimator;
    DelayFreePlan plan = {.step = problem->clock.step,
                          .most_order = MOST_PADE_ORDER,
                          .moves_inputs = true,
                          .moves_outputs = !for_estimator,
                          .may_lead = may_lead};
    const DelayFree *result = &problem->delay_free;
    problem->delay_free = model_delay_free(arena, model, &plan);
    if (!result->model)
        return refuse(place,
                      "with states for the delays inside it, the model would have more than the limit of %d; "
                      "give the controller a smaller one",
                      LIMIT_STATES);
    problem->model = result->model;
    remove_plant_delays(arena, problem, &plan);
    Actuator *actuators = COPY(arena, problem->actuators, nu);
    Sensor *sensors = COPY(arena, problem->sensors, ny);
    double longest = 0;
    for (size_t j = 0; j < nu; j++)
        longest = fmax(longest, actuators[j].delay += result->input_delays[j]);
    for (size_t i = 0; i < ny; i++) {
        double delay = sensors[i].delay + result->output_delays[i];
        measured[i] &= delay >= 0;
        longest = fmax(longest, sensors[i].delay = fmax(delay, 0));
    }
    problem->actuators = actuators;
    problem->sensors = sensors;
    problem->measured = measured;
    return longest / problem->clock.step <= LIMIT_DELAY_SAMPLES ||
           refuse(place, "a delay of %g is more than the limit of %d samples", longest, LIMIT_DELAY_SAMPLES);
}
