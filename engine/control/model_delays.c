#include "engine/control/model_delays.h"

#include "engine/spec/limits.h"

/* Of a delay inside the model. Its phase is then right to a degree up to a full turn. */
enum { MOST_PADE_ORDER = 6 };

/* Of a sample. It is well above the 1e-9 by which delays are rounded to whole samples. */
static const double JUST_BEFORE = 1e-7;

/* Marks the inputs that the expressions read. */
static bool *inputs_in(Arena *arena, const Model *model, const Node *nodes, size_t count)
{
    bool *is_read = NEW(arena, bool, model->inputs.count);
    size_t length = 0;
    const Node *order = graph_walk(model->graph, nodes, count, &length);
    for (size_t i = 0; i < length; i++) {
        Symbol symbol = graph_node(model->graph, order[i]).symbol;
        if (symbol.kind == KIND_INPUT && symbol.index < model->inputs.count)
            is_read[symbol.index] = true;
    }
    return is_read;
}

/* A reading is taken before an actuator moves at that sample, but after a move that comes out of a delay of
 * the model. So where an input feeds through to a reading, the model's delay counts as a little shorter. */
static void allow_for_feedthrough(Arena *arena, const ControlProblem *problem, Actuator *actuators,
                                  Sensor *sensors)
{
    const Model *model = problem->model;
    const DelayFree *delays = &problem->delay_free;
    double early = JUST_BEFORE * problem->clock.step;
    bool *is_shortened = NEW(arena, bool, model->inputs.count);
    for (size_t i = 0; i < model->outputs.count; i++) {
        if (!problem->measured[i] || !graph_uses(model->graph, model->outputs.nodes[i], KIND_INPUT))
            continue;
        const bool *feeds = inputs_in(arena, model, &model->outputs.nodes[i], 1);
        bool has_prompt_input = false;
        for (size_t j = 0; j < model->inputs.count; j++) {
            is_shortened[j] |= feeds[j] && delays->input_delays[j] > early;
            has_prompt_input |= feeds[j] && !is_shortened[j];
        }
        if (has_prompt_input && delays->output_delays[i] > early)
            sensors[i].delay -= early;
    }
    for (size_t j = 0; j < model->inputs.count; j++)
        actuators[j].delay -= is_shortened[j] ? early : 0;
}

void control_warn_of_event_inputs(Arena *arena, const ControlProblem *problem, Warnings *warnings)
{
    const Model *written = problem->written, *model = problem->model;
    if (!written || !written->event_count)
        return;
    NodeList kept = model_expressions(arena, model), all = model_expressions(arena, written);
    const bool *is_kept = inputs_in(arena, model, kept.items, kept.count);
    const bool *is_read = inputs_in(arena, written, all.items, all.count);
    for (size_t k = 0; k < problem->driven_count; k++) {
        size_t j = problem->driven[k];
        const char *name = model->inputs.items[j].name;
        if (is_read[j] && !is_kept[j])
            warn(warnings, "acts_through_events", name, NAN,
                 "the input '%s' acts only through events, which designs and predictions leave out. Only a "
                 "controller whose gains you give can use it",
                 name);
    }
}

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
    problem->measured = measured;
    allow_for_feedthrough(arena, problem, actuators, sensors);
    problem->actuators = actuators;
    problem->sensors = sensors;
    return longest / problem->clock.step <= LIMIT_DELAY_SAMPLES ||
           refuse(place, "a delay of %g is more than the limit of %d samples", longest, LIMIT_DELAY_SAMPLES);
}
