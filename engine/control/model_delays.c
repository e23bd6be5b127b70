#include "engine/control/model_delays.h"

#include "engine/spec/limits.h"

/* Of a delay inside the model. Its phase is then right to a degree up to a full turn. */
enum { MOST_PADE_ORDER = 6 };

/* The plant's own delays are taken out as far as those of the controller's model were, so that a report on
 * the plant shows what is left over. */
static void remove_plant_delays(Arena *arena, ControlProblem *problem, DelayFreePlan plan)
{
    Symbol symbol;
    double *most = NEW(arena, double, problem->plant->inputs.count);
    for (size_t j = 0; j < problem->model->inputs.count; j++)
        if (model_find(problem->plant, problem->model->inputs.items[j].name, KIND_INPUT, &symbol))
            most[symbol.index] = problem->delay_free.input_delays[j];
    plan.most_input_delays = most;
    plan.may_lead = NULL;
    const Model *plant = problem->plant == problem->written
                             ? problem->model
                             : model_delay_free(arena, problem->plant, &plan).model;
    problem->plant = plant ? plant : problem->plant;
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
    remove_plant_delays(arena, problem, plan);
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
