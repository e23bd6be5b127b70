/* Independent PID loops, u = kp (e + (integral of e)/ti - td dy/dt), with the derivative filtered by a lag of
 * td/filter. The integral is a forward difference and the derivative a backward one, which is stable for any
 * td. loops.c builds the same law as a matrix. */
#include "engine/base/json.h"
#include "engine/control/design_point.h"
#include "engine/control/pid/loops.h"
#include "engine/control/pid/options.h"
#include "engine/math/dense.h"

#include <stdint.h>

/* Pairing happens while a request waits, so larger models are paired at their initial state, without a
 * search. */
enum { MOST_STATES_TO_SEARCH = 60, MOST_TUNED_LOOPS = 30 };

typedef struct LoopState {
    double integral;                 /* includes the input's level at rest */
    double filtered;                 /* the measurement, behind the derivative's lag */
    double setpoint, error, command; /* at the sample before */
} LoopState;

typedef struct Pid {
    const ControlProblem *problem;
    const PidOptions *options;
    PidGains *gains;
    double *feedforward;
    LoopState *states;
} Pid;

static void check_gains(Place place, void *target)
{
    const PidLoopOptions *loop = target;
    if (isnan(loop->kp) && !(isnan(loop->ti) && isnan(loop->td)))
        refuse(place_member(place, "kp"),
               "is required with ti or td; leave all three out to have the loop tuned");
    if (!isnan(loop->kp) && !isnan(loop->response_time))
        refuse(place_member(place, "response_time"),
               "is for a loop that is tuned; leave out either it or the gains");
}

static const Option loop_options[] = {
    {"output", "The output that the loop holds at its set point.", &option_variable,
     offsetof(PidLoopOptions, output), .required = true, .kinds = KIND_OUTPUT},
    {"input", "The input that it moves.", &option_variable, offsetof(PidLoopOptions, input), .required = true,
     .kinds = KIND_INPUT},
    {"kp",
     "The gain, in units of the input per unit of the output; negative if more input lowers the output. "
     "Without "
     "it the loop is tuned.",
     &option_number, .offset = offsetof(PidLoopOptions, kp)},
    {"ti", "The integral time. Without it, a loop with a kp has no integral action.", &option_number,
     offsetof(PidLoopOptions, ti), .range = POSITIVE},
    {"td", "The derivative time. The derivative is of the measurement, so a set-point step gives no spike.",
     &option_number, offsetof(PidLoopOptions, td), .range = NOT_NEGATIVE},
    {"response_time", "The closed-loop time constant to tune this loop for.", &option_number,
     offsetof(PidLoopOptions, response_time), .range = POSITIVE},
    {0},
};

static const Option one_loop = {
    .type = &option_object, .members = loop_options, .size = sizeof(PidLoopOptions), .check = check_gains};

static const Option pid_options[] = {
    {"loops", "Pairs of an output and an input. Default: one for each set point, paired by relative gains.",
     &option_list, offsetof(PidOptions, loops), .range = BETWEEN(1, 200), .item = &one_loop},
    {"filter", "The derivative is filtered with the time constant td/filter.", &option_number,
     offsetof(PidOptions, filter), "10", .range = POSITIVE},
    {"response_time",
     "The closed-loop time constant for the loops that are tuned. Default: the longest of the loop's "
     "effective delay, a twentieth of its main lag, and 2 samples (10 for an integrator).",
     &option_number, offsetof(PidOptions, response_time), .range = POSITIVE},
    {0},
};

static bool choose_inputs(Place place, const ControlProblem *problem, size_t count, const size_t *outputs,
                          size_t *choices)
{
    Arena *arena = place.reader->arena;
    size_t m = problem->driven_count;
    LinearModel linear;
    Error error;
    if (problem->model->states.count > MOST_STATES_TO_SEARCH
            ? design_point_of_start(arena, problem, &linear, &error)
            : design_point_find(arena, problem, &linear, &error))
        return refuse(place, "is required, because the set points cannot be paired with inputs: %s",
                      error.message);
    double *ranges = NEW(arena, double, m);
    for (size_t j = 0; j < m; j++) {
        size_t input = problem->driven[j];
        ranges[j] = problem->actuators[input].max - problem->actuators[input].min;
        if (!isfinite(ranges[j]))
            ranges[j] = variable_scale(&problem->model->inputs.items[input], linear.point.inputs[input]);
    }
    LinearSystem plant = linear_system_select(arena, &linear.system, m, problem->driven, count, outputs);
    pid_pair(arena, &plant, ranges, problem->design_horizon, choices);
    return true;
}

/* An input that the definition gives a signal is meant to follow it, if the others are enough. */
static void spare_scripted_inputs(Place place, ControlProblem *problem, size_t needed)
{
    const json_t *signals = json_object_get(place.reader->definition, "inputs");
    if (problem->start > 0 || place_member(place, "inputs").value)
        return;
    size_t *unscripted = NEW(place.reader->arena, size_t, problem->driven_count), count = 0;
    for (size_t j = 0; j < problem->driven_count; j++)
        if (!json_object_get(signals, problem->model->inputs.items[problem->driven[j]].name))
            unscripted[count++] = problem->driven[j];
    if (count >= needed) {
        problem->driven = unscripted;
        problem->driven_count = count;
    }
}

static bool pair_setpoints(Place place, ControlProblem *problem, PidOptions *options)
{
    Arena *arena = place.reader->arena;
    Place loops = place_member(place, "loops");
    size_t *outputs = NULL, count = control_tracked_outputs(arena, problem, &outputs);
    if (!control_require_setpoints(place, problem))
        return false;
    if (count > problem->driven_count)
        return refuse(loops, "is required, because there are more set points (%zu) than driven inputs (%zu)",
                      count, problem->driven_count);
    spare_scripted_inputs(place, problem, count);
    size_t *choices = NEW(arena, size_t, count);
    if (problem->driven_count > 1 && !choose_inputs(loops, problem, count, outputs, choices))
        return false;

    json_t *list = json_array();
    for (size_t k = 0; k < count; k++) {
        PidLoopOptions loop = {
            {KIND_OUTPUT, outputs[k]}, {KIND_INPUT, problem->driven[choices[k]]}, NAN, NAN, NAN, NAN};
        APPEND(arena, options->loops.items, options->loops.count, loop);
        json_t *item = json_object();
        json_put_text(item, "output", model_variable(problem->model, loop.output)->name);
        json_put_text(item, "input", model_variable(problem->model, loop.input)->name);
        json_array_append_new(list, item);
    }
    place_fill(place, "loops", list);
    return true;
}

static void check_loop(Place place, const ControlProblem *problem, const PidLoopOptions *loops, size_t k)
{
    const PidLoopOptions *loop = &loops[k];
    const char *output = model_variable(problem->model, loop->output)->name;
    const char *input = model_variable(problem->model, loop->input)->name;
    if (!problem->setpoints[loop->output.index])
        refuse(place_member(place, "output"), "'%s' has no set point; give it one under /setpoints", output);
    if (!problem->measured[loop->output.index])
        refuse(place_member(place, "output"), "'%s' is not measured; add it to /measured", output);
    bool driven = false;
    for (size_t j = 0; j < problem->driven_count; j++)
        driven |= problem->driven[j] == loop->input.index;
    if (!driven)
        refuse(place_member(place, "input"), "'%s' is not among the controller's inputs", input);
    for (const PidLoopOptions *other = loops; other < loop; other++) {
        if (other->input.index == loop->input.index)
            refuse(place_member(place, "input"), "'%s' is already moved by another loop", input);
        if (other->output.index == loop->output.index && (isnan(other->kp) || isnan(loop->kp)))
            refuse(place_member(place, "output"),
                   "two loops hold '%s', and such loops are not tuned; give their gains", output);
    }
}

static void check(Place place, ControlProblem *problem, void *target)
{
    PidOptions *options = target;
    size_t states = problem->model->states.count, *tracked = NULL;
    size_t count = options->loops.count ? options->loops.count
                                        : control_tracked_outputs(place.reader->arena, problem, &tracked);
    bool needs_model = !options->loops.count || problem->feedforward.count;
    for (size_t k = 0; k < options->loops.count; k++)
        needs_model |= isnan(options->loops.items[k].kp);
    if (needs_model && (states > LIMIT_LINEAR_STATES || count > MOST_TUNED_LOOPS)) {
        refuse(place_member(place, "loops"),
               "tuning and feedforward take up to %d states and %d loops, not %zu and %zu; "
               "give every loop its gains, or the controller a smaller model",
               LIMIT_LINEAR_STATES, MOST_TUNED_LOOPS, states, count);
        return;
    }
    if (!options->loops.count && !pair_setpoints(place, problem, options))
        return;
    size_t *driven = NEW(place.reader->arena, size_t, count);
    for (size_t k = 0; k < count; k++) {
        check_loop(place_item(place_member(place, "loops"), k), problem, options->loops.items, k);
        driven[k] = options->loops.items[k].input.index;
    }
    problem->driven = driven;
    problem->driven_count = count;
}

static Status create(const ControlProblem *problem, const void *target, ControllerSetup *setup, void **self)
{
    const PidOptions *options = target;
    size_t count = options->loops.count;
    Pid *pid = *self = NEW(setup->arena, Pid, 1);
    *pid = (Pid){problem, options, NEW(setup->arena, PidGains, count),
                 dense_new(setup->arena, count, problem->feedforward.count),
                 NEW(setup->arena, LoopState, count)};
    return pid_design(problem, options, setup, pid->gains, pid->feedforward);
}

static void reset(void *self, uint64_t seed)
{
    (void)seed;
    Pid *pid = self;
    for (size_t k = 0; k < pid->options->loops.count; k++)
        pid->states[k] = (LoopState){.filtered = NAN};
}

/* What the error at the sample before adds to the integral. While the actuator falls short of the command, by
 * more than its rounding, that is cut back by tracking with the time ti/2: for SIMC's gains the input then
 * leaves its limit just in time not to overshoot. It is never reversed, or a large step would wind the
 * integral down. */
static double integral_increment(const PidGains *gains, const LoopState *state, double accepted,
                                 double quantum, double step)
{
    double increment = gains->kp * state->error * step / gains->ti, excess = state->command - accepted;
    excess -= clip(excess, -quantum / 2, quantum / 2);
    return increment - clip(excess * fmin(1, 2 * step / gains->ti), fmin(0, increment), fmax(0, increment));
}

static double feedforward_of(const Pid *pid, size_t loop, const double *parameters)
{
    const SymbolList *measured = &pid->problem->feedforward;
    double sum = 0;
    for (size_t k = 0; k < measured->count; k++) {
        size_t i = measured->items[k].index;
        sum += pid->feedforward[loop * measured->count + k] *
               (parameters[i] - pid->problem->model->start.parameters[i]);
    }
    return sum;
}

static void step_loop(Pid *pid, size_t k, const Sample *sample, Action *action)
{
    const PidGains *gains = &pid->gains[k];
    LoopState *state = &pid->states[k];
    size_t output = pid->options->loops.items[k].output.index,
           input = pid->options->loops.items[k].input.index;
    double step = pid->problem->clock.step, measured = sample->measured[output],
           previous = sample->previous[input];

    if (isnan(state->filtered))
        state->filtered = measured;
    double slope = (measured - state->filtered) / (gains->td / pid->options->filter + step);
    state->filtered += slope * step;
    double others = feedforward_of(pid, k, sample->parameters) - gains->kp * gains->td * slope;

    /* On taking over, the command goes on from the input as it is; only a step of the set point moves it. */
    if (sample->index == 0)
        state->integral = previous;
    else if (sample->index <= pid->problem->start)
        state->integral = previous - gains->kp * (state->setpoint - measured) - others;
    else
        state->integral +=
            integral_increment(gains, state, previous, pid->problem->actuators[input].quantum, step);

    state->setpoint = sample->setpoints[output];
    state->error = state->setpoint - measured;
    state->command = action->command[input] = state->integral + gains->kp * state->error + others;
    action->pursued[output] = true;
}

static Status step(void *self, const Sample *sample, Action *action)
{
    Pid *pid = self;
    for (size_t i = 0; sample->index == 0 && i < pid->problem->model->outputs.count; i++)
        action->pursued[i] = false;
    for (size_t k = 0; k < pid->options->loops.count; k++)
        step_loop(pid, k, sample, action);
    return STATUS_OK;
}

const ControllerType pid_controller = {
    .options = {"pid", "Independent PID loops, paired and tuned for you unless you give the gains.",
                &option_object, .members = pid_options, .size = sizeof(PidOptions)},
    .most_states = LIMIT_LINEAR_STATES,
    .takes = FEATURE_ALGEBRAIC,
    .check = check,
    .create = create,
    .reset = reset,
    .step = step,
};
