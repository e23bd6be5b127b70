/* Polynomial state feedback, u = clip(u0 + K z(x - x0)), from linear matrix inequalities on a Taylor model.
 * After Luta and Aarvåg, "Study on the applicability of the Carleman embedding to the control of the water
 * level in a tank", University of Stavanger, 2021. See docs/methods/carleman.md. */
#include "engine/control/carleman/design.h"

static const char *const forms[] = {"pointwise", "lifted", NULL};
static const Option gain_row = {
    .type = &option_list, .range = BETWEEN(1, MOST_GAIN_COLUMNS), .item = &any_number};
static const Option half_width = {.type = &option_number, .range = BETWEEN(1e-30, 1e30)};

static const Option members[] = {
    {"order",
     "The highest degree of the law's monomials. Default: 2 for a small plant, else 1; or that of `gain`.",
     &option_count, offsetof(CarlemanPlan, order), .range = BETWEEN(1, MOST_DEGREE)},
    {"taylor", "The order of the Taylor model on which the law is designed.", &option_count,
     offsetof(CarlemanPlan, taylor), "3", .range = BETWEEN(1, 10)},
    {"form",
     "Where the inequalities are imposed: on a grid of real states, or at the corners of the lifted model's "
     "box, which suits only stable plants from order 2 on.",
     &option_choice, offsetof(CarlemanPlan, form), "\"pointwise\"", .choices = forms},
    {"region",
     "For each state, the distance from the operating point up to which the law must work. Default: one that "
     "holds the initial state, shrunk until it is certified.",
     &option_by_variable, offsetof(CarlemanPlan, region), .kinds = KIND_STATE, .item = &half_width},
    {"input_bounds",
     "How far each input may move from the operating point. Default: to its nearer limit; with none, its own "
     "size there, or 1.",
     &option_by_variable, offsetof(CarlemanPlan, input_bounds), .kinds = KIND_INPUT, .item = &half_width},
    {"gamma",
     "The invariant set lies within the region divided by this. Default: the value that allows the fastest "
     "decay.",
     &option_number, offsetof(CarlemanPlan, gamma), .range = {true, 1e-3, 1, false, true}},
    {"even", "In the lifted form, how far below 0 the box reaches for a monomial that cannot be negative.",
     &option_number, offsetof(CarlemanPlan, even), "1", .range = BETWEEN(1e-3, 1)},
    {"decay",
     "The rate at which deviations must die out, per unit of time. Default: 0.9 of the largest that is "
     "feasible.",
     &option_number, offsetof(CarlemanPlan, decay), .range = NOT_NEGATIVE},
    {"gain",
     "A ready gain in place of a design, in the plant's units: a row for each driven input and a column for "
     "each monomial. With `region`, it is checked there.",
     &option_list, offsetof(CarlemanPlan, gain), .range = BETWEEN(1, INFINITY), .item = &gain_row},
    {0},
};

typedef struct Carleman {
    const CarlemanPlan *plan;
    CarlemanDesign design;
    size_t *output_of_state, lyapunov;
    double *outputs; /* at the operating point */
    double *deviations, *monomials;
    bool has_left;    /* V <= 1 */
    bool *has_warned; /* per output, then per input */
} Carleman;

static Status create(const ControlProblem *problem, const void *options, ControllerSetup *setup, void **self)
{
    const CarlemanPlan *plan = options;
    const Model *model = problem->model;
    Arena *arena = setup->arena;
    Carleman *c = *self = NEW(arena, Carleman, 1);
    *c = (Carleman){.plan = plan,
                    .output_of_state = NEW(arena, size_t, plan->states),
                    .outputs = NEW(arena, double, model->outputs.count),
                    .has_warned = NEW(arena, bool, model->outputs.count + model->inputs.count),
                    .deviations = NEW(arena, double, plan->states),
                    .monomials = NEW(arena, double, plan->monomials.count)};
    for (size_t i = 0; i < plan->states; i++)
        c->output_of_state[i] = control_output_of_state(problem, i);
    for (size_t i = 0; i < model->outputs.count; i++)
        c->outputs[i] = model_evaluate(model, model->outputs.nodes[i], &plan->expansion.point);
    Status status = carleman_design(arena, plan, &c->design, setup->error);
    if (status)
        return status;
    carleman_report(plan, &c->design, setup);
    if (c->design.law.size)
        c->lyapunov = controller_expose(setup, column_of(arena, "lyapunov", ROLE_VALUE, ""));
    return STATUS_OK;
}

static void reset(void *self, uint64_t seed)
{
    Carleman *c = self;
    (void)seed;
    c->has_left = false;
    for (size_t k = 0; k < c->plan->problem->model->outputs.count + c->plan->problem->model->inputs.count;
         k++)
        c->has_warned[k] = false;
}

/* The law has one point to go to and no integral action, so whatever moves that point leaves an offset. */
static void watch_operating_point(Carleman *c, const Sample *sample, Action *action)
{
    const Model *model = c->plan->problem->model;
    for (size_t i = 0; i < model->outputs.count; i++) {
        const Variable *output = &model->outputs.items[i];
        if (isnan(sample->setpoints[i]))
            continue;
        action->pursued[i] = carleman_near(sample->setpoints[i], c->outputs[i], output);
        if (!action->pursued[i] && !c->has_warned[i])
            warn(action->warnings, "setpoint_ignored", output->name, sample->time,
                 "the set point of '%s' is %g at t = %.6g, but carleman holds the plant at its operating "
                 "point, where it is %g; lqr and nmpc follow set points",
                 output->name, sample->setpoints[i], sample->time, c->outputs[i]);
        c->has_warned[i] |= !action->pursued[i];
    }
    bool *has_warned = c->has_warned + model->outputs.count;
    for (size_t k = 0; k < c->plan->inputs; k++)
        has_warned[c->plan->problem->driven[k]] = true;
    for (size_t j = 0; j < model->inputs.count; j++) {
        const Variable *input = &model->inputs.items[j];
        double assumed = c->plan->expansion.point.inputs[j];
        if (has_warned[j] || carleman_near(action->command[j], assumed, input))
            continue;
        has_warned[j] = true;
        warn(action->warnings, "off_operating_point", input->name, sample->time,
             "'%s' is %g at t = %.6g, but the law assumes %g; it has no integral action, so expect an offset",
             input->name, action->command[j], sample->time, assumed);
    }
}

static void watch_invariant_set(Carleman *c, const Sample *sample, Action *action)
{
    double value = action->exposed[c->lyapunov] = carleman_lyapunov(c->plan, &c->design.law, c->deviations);
    if (!sample->active || c->has_left || isnan(value))
        return;
    c->has_left = value > 1 + 1e-6;
    if (c->has_left)
        warn(action->warnings, "outside_region", NULL, sample->time,
             "at t = %.6g the measured state is outside the set on which the law was checked (V = %.4g, "
             "above 1), so nothing is promised there; %s",
             sample->time, value,
             sample->index == c->plan->problem->start ? "a wider region would cover it"
             : c->design.verdict.rate > 0 ? "it began inside, so what the check leaves out drove it there: "
                                            "changes, disturbances, the instruments or the step"
                                          : "it began inside, but the law is not certified");
}

static Status step(void *self, const Sample *sample, Action *action)
{
    Carleman *c = self;
    for (size_t i = 0; i < c->plan->states; i++)
        c->deviations[i] = sample->measured[c->output_of_state[i]] - c->plan->expansion.point.states[i];
    if (c->design.law.size)
        watch_invariant_set(c, sample, action);
    if (sample->active)
        watch_operating_point(c, sample, action);
    carleman_command(c->plan, &c->design.law, c->deviations, c->monomials, action->command);
    return STATUS_OK;
}

const ControllerType carleman_controller = {
    .options = {"carleman",
                "Polynomial state feedback about the operating point, designed by linear matrix inequalities "
                "and checked on the plant's own equations.",
                &option_object, .members = members, .size = sizeof(CarlemanPlan)},
    .takes = TAYLOR_TAKES,
    .check = carleman_plan,
    .create = create,
    .reset = reset,
    .step = step,
};
