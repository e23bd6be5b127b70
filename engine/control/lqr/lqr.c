/* The `lqr` controller: turns a definition into the linear problem of design.h, and the plant's values
 * into the deviations that law.h works with. */
#include "engine/base/json.h"
#include "engine/control/design_point.h"
#include "engine/control/lqr/law.h"
#include "engine/math/dense.h"
#include "engine/model/equilibrium/operating_point.h"

#include <stdint.h>

/* Beyond this, the estimates would swamp the run's other series. */
enum { MOST_EXPOSED_STATES = 30 };

typedef struct LqrOptions {
    NumberMap weights, input_weights;
    bool integral;
} LqrOptions;

typedef struct Lqr {
    const ControlProblem *control;
    LinearModel linear;
    LqrProblem problem;
    LqrDesign design;
    LqrLaw *law;
    /* The linear problem's channels in the model. Its inputs are the driven ones, the others, the feedforward
     * parameters, and last a constant 1 that carries the rates at the operating point, if that is not at
     * rest. */
    size_t *inputs, *outputs;
    size_t *exposed; /* per state; SIZE_MAX if it is not */
    double *deviations, *readings, *setpoints, *lower, *upper, *command, *start;
} Lqr;

static const Option lqr_options[] = {
    {"weights",
     "What multiplies each output's squared error at each sample. Outputs that are not listed weigh 0. "
     "Default: scaled by how far the inputs can move each output.",
     &option_by_variable, offsetof(LqrOptions, weights), .item = &not_negative_number, .kinds = KIND_OUTPUT,
     .check = control_check_weights},
    {"input_weights",
     "What multiplies the square of each input's distance from its steady value. Larger is gentler.",
     &option_by_variable, offsetof(LqrOptions, input_weights), .item = &positive_number, .kinds = KIND_INPUT},
    {"integral", "Whether to remove the offset that disturbances and model error would leave.", &option_flag,
     offsetof(LqrOptions, integral), .fallback = "true"},
    {0},
};

static size_t position(const size_t *items, size_t count, size_t item)
{
    for (size_t k = 0; k < count; k++)
        if (items[k] == item)
            return k;
    return SIZE_MAX;
}

static void check(Place place, ControlProblem *problem, void *target)
{
    const LqrOptions *options = target;
    const Model *model = problem->model;
    if (model->states.count > LIMIT_LINEAR_STATES)
        refuse(place,
               "lqr takes up to %d states, and this model has %zu; give the controller a smaller model",
               LIMIT_LINEAR_STATES, model->states.count);
    bool any_weight = false, any_setpoint = false, any_measured = false;
    for (size_t k = 0; k < options->weights.count; k++)
        any_weight |= options->weights.items[k] > 0;
    if (options->weights.count && !any_weight)
        refuse(place_member(place, "weights"), "are all zero, so there is nothing to control");
    for (size_t k = 0; k < options->input_weights.count; k++)
        if (position(problem->driven, problem->driven_count, options->input_weights.symbols[k].index) ==
            SIZE_MAX)
            refuse(place_member(place_member(place, "input_weights"), options->input_weights.keys[k]),
                   "'%s' is not among the controller's inputs", options->input_weights.keys[k]);
    for (size_t i = 0; i < model->outputs.count; i++) {
        any_setpoint |= problem->setpoints[i] != NULL;
        any_measured |= problem->measured[i];
    }
    if (!any_setpoint)
        control_require_setpoints(place, problem);
    if (!any_measured)
        refuse(place, "no output is measured, so there is nothing to feed back");
}

static double given_for(const NumberMap *map, Symbol symbol, double otherwise)
{
    size_t k = symbol_position(map->symbols, map->count, symbol);
    return k == SIZE_MAX ? otherwise : map->items[k];
}

static void describe_inputs(Arena *arena, Lqr *lqr, const LqrOptions *options)
{
    const ControlProblem *control = lqr->control;
    size_t m = control->driven_count, count = m;
    double *delays = NEW(arena, double, m), *ranges = NEW(arena, double, m), *weights = NEW(arena, double, m);
    lqr->inputs = NEW(arena, size_t, lqr->linear.system.inputs + 1);
    for (size_t k = 0; k < m; k++) {
        size_t j = lqr->inputs[k] = control->driven[k];
        const Actuator *actuator = &control->actuators[j];
        delays[k] = actuator->delay;
        ranges[k] = actuator->max - actuator->min;
        weights[k] = given_for(&options->input_weights, (Symbol){KIND_INPUT, j}, NAN);
        lqr->lower[k] = actuator->min - lqr->linear.point.inputs[j];
        lqr->upper[k] = actuator->max - lqr->linear.point.inputs[j];
    }
    for (size_t j = 0; j < lqr->linear.system.inputs; j++)
        if (position(control->driven, m, j) == SIZE_MAX)
            lqr->inputs[count++] = j;
    lqr->problem.driven = m;
    lqr->problem.input_delays = delays;
    lqr->problem.input_ranges = ranges;
    lqr->problem.input_weights = weights;
}

/* Lists the outputs that are worth reading. With every state measured, those are the states and what is
 * tracked. */
static size_t choose_readings(Arena *arena, Lqr *lqr)
{
    const ControlProblem *control = lqr->control;
    size_t n = control->model->states.count, count = 0, *of_state = NEW(arena, size_t, n);
    bool all = true;
    for (size_t i = 0; i < n; i++) {
        of_state[i] = control_output_of_state(control, i);
        all &= of_state[i] != SIZE_MAX;
    }
    for (size_t i = 0; i < control->model->outputs.count; i++)
        if (control->measured[i] && (!all || control->setpoints[i] || position(of_state, n, i) != SIZE_MAX))
            lqr->outputs[count++] = i;
    for (size_t i = 0; i < n; i++)
        of_state[i] = position(lqr->outputs, count, of_state[i]);
    lqr->problem.state_reading = of_state;
    return count;
}

static void describe_outputs(Arena *arena, Lqr *lqr, const LqrOptions *options)
{
    const ControlProblem *control = lqr->control;
    lqr->outputs = NEW(arena, size_t, 2 * control->model->outputs.count);
    size_t *tracked = NULL, q = control_tracked_outputs(arena, control, &tracked),
           p = choose_readings(arena, lqr);
    double *delays = NEW(arena, double, p), *noise = NEW(arena, double, p), *weights = NEW(arena, double, q);
    for (size_t k = 0; k < p; k++) {
        const Sensor *sensor = &control->sensors[lqr->outputs[k]];
        delays[k] = sensor->delay;
        noise[k] = hypot(sensor->noise, sensor->quantum / sqrt(12));
    }
    for (size_t k = 0; k < q; k++) {
        lqr->outputs[p + k] = tracked[k];
        weights[k] = given_for(&options->weights, (Symbol){KIND_OUTPUT, tracked[k]}, 0);
        tracked[k] = position(lqr->outputs, p, tracked[k]);
    }
    lqr->problem.measured = p;
    lqr->problem.tracked = q;
    lqr->problem.tracked_reading = tracked;
    lqr->problem.sensor_delays = delays;
    lqr->problem.noise = noise;
    lqr->problem.weights = options->weights.count ? weights : NULL;
}

static void describe_plant(Arena *arena, Lqr *lqr)
{
    size_t width = lqr->linear.system.inputs + 1, outputs = lqr->problem.measured + lqr->problem.tracked;
    LinearSystem plant =
        linear_system_select(arena, &lqr->linear.system, width, lqr->inputs, outputs, lqr->outputs);
    dense_copy_block(plant.states, 1, lqr->linear.rates, 1, plant.b + width - 1, width);
    for (size_t i = 0; i < outputs; i++)
        plant.d[i * width + width - 1] = 0;
    lqr->problem.plant = plant;
}

static void write_poles(Arena *arena, const Roots *sampled, double step, json_t *object)
{
    Roots poles = roots_in_s(arena, sampled, step);
    json_object_set_new(object, "poles", roots_json(&poles));
    json_object_set_new(object, "sampled_poles", roots_json(sampled));
}

static const char *channel_name(const Lqr *lqr, size_t channel)
{
    const Model *model = lqr->control->model;
    size_t width = lqr->problem.plant.inputs;
    if (channel >= width)
        return model->outputs.items[lqr->outputs[channel - width]].name;
    size_t j = lqr->inputs[channel];
    return j < model->inputs.count
               ? model->inputs.items[j].name
               : model_variable(model, lqr->control->feedforward.items[j - model->inputs.count])->name;
}

static void write_design(const Lqr *lqr, ControllerSetup *setup)
{
    const Model *model = lqr->control->model;
    const LqrProblem *p = &lqr->problem;
    const LqrDesign *d = &lqr->design;
    json_t *design = setup->design;
    json_object_set_new(design, "operating_point", point_json(model, &lqr->linear.point));
    json_object_set_new(design, "states", variable_names_json(&model->states, NULL, model->states.count));
    for (size_t channel = 0; channel < p->plant.inputs + p->plant.outputs; channel++)
        for (size_t age = 1; age <= d->depths[channel]; age++)
            json_array_append_new(
                json_put_array(design, "states"),
                json_from_text(arena_format(setup->arena, "%s[-%zu]", channel_name(lqr, channel), age)));
    json_object_set_new(design, "inputs", variable_names_json(&model->inputs, lqr->inputs, p->driven));
    json_object_set_new(design, "gain", json_from_matrix(d->gain, p->driven, d->model.states));
    for (size_t k = 0; k < p->tracked; k++)
        json_put_number(json_put_object(design, "weights"),
                        channel_name(lqr, p->plant.inputs + p->measured + k), d->weights[k]);
    for (size_t k = 0; k < p->driven; k++)
        json_put_number(json_put_object(design, "input_weights"), channel_name(lqr, k), d->input_weights[k]);
    write_poles(setup->arena, &d->poles, p->step, design);
    json_put_number(design, "spectral_radius", roots_radius(&d->poles));
    json_put_number(design, "prediction", (double)d->shared_delay * p->step);
    json_put_number(design, "integral_time", p->integral ? d->offset_time : NAN);
    json_object_set_new(design, "observer", d->observed ? json_object() : json_null());
    if (!d->observed)
        return;
    json_t *observer = json_object_get(design, "observer");
    json_object_set_new(observer, "outputs", variable_names_json(&model->outputs, lqr->outputs, p->measured));
    json_object_set_new(observer, "gain", json_from_matrix(d->correction, d->model.states, p->measured));
    write_poles(setup->arena, &d->observer_poles, p->step, observer);
}

static void warn_of_design(const Lqr *lqr, Warnings *warnings)
{
    const LqrProblem *p = &lqr->problem;
    if (lqr->design.widened)
        warn(warnings, "unweighted_mode", NULL, NAN,
             "a mode that does not die away shows in no weighted output, so every "
             "state was given a slight weight; give the output that it moves a set point and a weight");
    for (size_t k = 0; k < p->tracked && p->integral; k++) {
        const char *name = channel_name(lqr, p->plant.inputs + p->measured + k);
        if (p->tracked_reading[k] == SIZE_MAX && lqr->design.weights[k] > 0)
            warn(warnings, "unmeasured_setpoint", name, NAN,
                 "'%s' is not measured, so it is held through the linear "
                 "model and may keep an offset",
                 name);
    }
}

static void expose_estimates(Lqr *lqr, ControllerSetup *setup)
{
    const Variables *states = &lqr->control->model->states;
    lqr->exposed = NEW(setup->arena, size_t, states->count);
    for (size_t i = 0; i < states->count; i++) {
        bool shown = lqr->problem.state_reading[i] == SIZE_MAX && states->count <= MOST_EXPOSED_STATES;
        Column column = column_of(setup->arena, states->items[i].name, ROLE_ESTIMATE, states->items[i].unit);
        lqr->exposed[i] = shown ? controller_expose(setup, column) : SIZE_MAX;
    }
}

static Status create(const ControlProblem *control, const void *target, ControllerSetup *setup, void **self)
{
    const LqrOptions *options = target;
    const Model *model = control->model;
    Arena *arena = setup->arena;
    size_t m = control->driven_count;
    Lqr *lqr = *self = NEW(arena, Lqr, 1);
    *lqr = (Lqr){
        .control = control,
        .problem = {.step = control->clock.step,
                    .duration = control->design_horizon,
                    .integral = options->integral},
        .deviations = NEW(arena, double, model->inputs.count + control->feedforward.count + 1),
        .readings = NEW(arena, double, model->outputs.count),
        .setpoints = NEW(arena, double, model->outputs.count),
        .lower = NEW(arena, double, m),
        .upper = NEW(arena, double, m),
        .command = NEW(arena, double, m),
        .start = COPY(arena, model->start.states, model->states.count),
    };
    Status status = design_point_find(arena, control, &lqr->linear, setup->error);
    if (status)
        return status;
    dense_axpy(model->states.count, -1, lqr->linear.point.states, lqr->start);
    describe_inputs(arena, lqr, options);
    describe_outputs(arena, lqr, options);
    describe_plant(arena, lqr);
    status = lqr_design(arena, &lqr->problem, &lqr->design, setup->error);
    if (status || (status = lqr_law_new(arena, &lqr->problem, &lqr->design, &lqr->law, setup->error)))
        return status;
    expose_estimates(lqr, setup);
    write_design(lqr, setup);
    warn_of_design(lqr, setup->warnings);
    return STATUS_OK;
}

/* Updates the deviations from `first` up to `end`. An undriven input is taken as it acted over the last
 * sample. */
static void note_inputs(Lqr *lqr, const Sample *sample, size_t first, size_t end)
{
    const Point *point = &lqr->linear.point;
    size_t inputs = lqr->control->model->inputs.count;
    for (size_t k = first; k < end; k++) {
        size_t j = lqr->inputs[k];
        if (k + 1 == lqr->problem.plant.inputs) {
            lqr->deviations[k] = 1;
        } else if (j < inputs) {
            lqr->deviations[k] =
                (k < lqr->problem.driven ? sample->previous : sample->applied)[j] - point->inputs[j];
        } else {
            size_t i = lqr->control->feedforward.items[j - inputs].index;
            lqr->deviations[k] = sample->parameters[i] - point->parameters[i];
        }
    }
}

static void estimate(Lqr *lqr, const Sample *sample, Action *action)
{
    const Model *model = lqr->control->model;
    note_inputs(lqr, sample, 0, model->inputs.count);
    if (sample->index > 0)
        lqr_law_advance(lqr->law, lqr->deviations);
    note_inputs(lqr, sample, model->inputs.count, lqr->problem.plant.inputs);
    if (sample->index == 0)
        lqr_law_start(lqr->law, lqr->start, lqr->deviations);
    for (size_t k = 0; k < lqr->problem.measured; k++)
        lqr->readings[k] = sample->measured[lqr->outputs[k]] - lqr->linear.outputs[lqr->outputs[k]];
    lqr_law_observe(lqr->law, lqr->readings);
    for (size_t i = 0; i < model->states.count; i++)
        if (lqr->exposed[i] != SIZE_MAX)
            action->exposed[lqr->exposed[i]] = lqr->linear.point.states[i] + lqr_law_estimate(lqr->law)[i];
}

static Status step(void *self, const Sample *sample, Action *action)
{
    Lqr *lqr = self;
    const LqrProblem *p = &lqr->problem;
    estimate(lqr, sample, action);
    LqrAim aim = {lqr->setpoints, lqr->deviations + p->driven, lqr->lower, lqr->upper};
    /* The aim still has the set points of the sample before, so a step at `start` acts at once. A plant that
     * does not settle by itself cannot wait for a gentle start. */
    if (sample->index > 0 && sample->index == lqr->control->start && p->integral && lqr->design.plant_settles)
        lqr_law_take_over(lqr->law, &aim, lqr->deviations);
    for (size_t k = 0; k < p->tracked; k++) {
        size_t i = lqr->outputs[p->measured + k];
        lqr->setpoints[k] = sample->setpoints[i] - lqr->linear.outputs[i];
        action->pursued[i] = lqr->design.weights[k] > 0;
    }
    if (!sample->active)
        return STATUS_OK;
    Status status = lqr_law_command(lqr->law, &aim, lqr->command, NULL);
    if (status == STATUS_NOT_FINITE)
        return error_set(action->error, status,
                         "the closed loop diverged: the regulator's estimate is not finite at t = %.6g",
                         sample->time);
    if (status) {
        action->failed = true;
        warn(action->warnings, "solver_failed", NULL, sample->time,
             "no steady-state target was found at t = %.6g, so "
             "the inputs were held",
             sample->time);
    }
    for (size_t k = 0; k < p->driven; k++)
        action->command[lqr->inputs[k]] =
            lqr->linear.point.inputs[lqr->inputs[k]] + (status ? lqr->deviations : lqr->command)[k];
    return STATUS_OK;
}

/* The first sample starts the law afresh, as only that knows the initial inputs. */
static void reset(void *self, uint64_t seed)
{
    (void)self;
    (void)seed;
}

const ControllerType lqr_controller = {
    .options = {"lqr",
                "Linear-quadratic state feedback, with an observer for the states that are not measured.",
                &option_object, .members = lqr_options, .size = sizeof(LqrOptions)},
    .most_states = LIMIT_LINEAR_STATES,
    .takes = FEATURE_ALGEBRAIC,
    .check = check,
    .create = create,
    .reset = reset,
    .step = step,
};
