/* PID loops, u = kp (e + (integral of e)/ti - td dy/dt), with the derivative filtered by a lag of td/filter.
 * The integral is a forward difference and the derivative a backward one, which is stable for any td. loops.c
 * builds the same law as a matrix. */
#include "engine/control/pid/options.h"
#include "engine/control/windup.h"
#include "engine/math/dense.h"

typedef struct LoopState {
    double integral;                 /* includes the input's level at rest */
    double filtered;                 /* the measurement, behind the derivative's lag */
    double setpoint, error, command; /* at the sample before */
    bool setpoint_moved;
    Windup windup;
} LoopState;

typedef struct PidChannel {
    size_t output, inner; /* `inner` is the loop whose set point it moves, or SIZE_MAX */
    size_t exposed;       /* the series of an outer loop's command */
    WindupPlan windup;
    LoopState state;
} PidChannel;

typedef struct Pid {
    const ControlProblem *problem;
    PidLoops loops;
    PidChannel *channels;
    double *feedforward;
} Pid;

static Status create(const ControlProblem *problem, const void *target, ControllerSetup *setup, void **self)
{
    const PidOptions *options = target;
    size_t count = options->loops.count;
    Pid *pid = *self = NEW(setup->arena, Pid, 1);
    *pid = (Pid){.problem = problem,
                 .channels = NEW(setup->arena, PidChannel, count),
                 .feedforward = dense_new(setup->arena, problem->driven_count, problem->feedforward.count)};
    Status status = pid_design(problem, options, setup, &pid->loops, pid->feedforward);
    if (status)
        return status;
    for (size_t k = 0; k < count; k++) {
        size_t output = options->loops.items[k].output.index;
        const PidGains *gains = &pid->loops.items[k].gains;
        double boost = 1 + gains->td / (gains->td / options->filter + problem->clock.step);
        pid->channels[k] = (PidChannel){
            .output = output,
            .inner = SIZE_MAX,
            .windup = {.noise = fabs(gains->kp) * boost * windup_reading_noise(&problem->sensors[output]),
                       .quantum = problem->actuators[problem->driven[pid->loops.items[k].input]].quantum,
                       .integral_time = gains->ti / problem->clock.step}};
    }
    for (size_t k = 0; k < count; k++) {
        if (pid->loops.items[k].outer == SIZE_MAX)
            continue;
        const Variable *output = &problem->model->outputs.items[pid->channels[k].output];
        PidChannel *outer = &pid->channels[pid->loops.items[k].outer];
        outer->inner = k;
        outer->exposed =
            controller_expose(setup, column_of(setup->arena, output->name, ROLE_SETPOINT, output->unit));
    }
    return STATUS_OK;
}

static void reset(void *self, uint64_t seed)
{
    (void)seed;
    Pid *pid = self;
    for (size_t k = 0; k < pid->loops.count; k++)
        pid->channels[k].state = (LoopState){.filtered = NAN};
}

/* By how much the actuator fell short of the last command of loop k. For an outer loop, it is the part of the
 * inner set point that could not be acted on. */
static double excess_of(Pid *pid, size_t k, const Sample *sample)
{
    double factor = 1;
    bool moved = pid->channels[k].state.setpoint_moved;
    while (pid->channels[k].inner != SIZE_MAX) {
        k = pid->channels[k].inner;
        const PidGains *gains = &pid->loops.items[k].gains;
        double response = gains->kp + gains->ki * pid->problem->clock.step;
        factor = response != 0 ? factor / response : 0;
    }
    size_t input = pid->problem->driven[pid->loops.items[k].input];
    LoopState *state = &pid->channels[k].state;
    return factor * windup_excess(&state->windup, &pid->channels[k].windup,
                                  state->command - sample->previous[input], moved);
}

/* What the error at the sample before adds to the integral. An excess cuts that back by tracking with the
 * time ti/2: for SIMC's gains the input then leaves its limit just in time not to overshoot. It is never
 * reversed, or a large step would wind the integral down. */
static double integral_increment(const PidGains *gains, double error, double excess, double step)
{
    double increment = gains->ki * error * step;
    return increment - clip(excess * fmin(1, 2 * step / gains->ti), fmin(0, increment), fmax(0, increment));
}

static double feedforward_of(const Pid *pid, const PidLoop *loop, const double *parameters)
{
    const SymbolList *measured = &pid->problem->feedforward;
    double sum = 0;
    for (size_t k = 0; k < measured->count && !loop->depth; k++) {
        size_t i = measured->items[k].index;
        sum += pid->feedforward[loop->input * measured->count + k] *
               (parameters[i] - pid->problem->model->start.parameters[i]);
    }
    return sum;
}

/* Steps loop k towards `setpoint`, and returns its command. `present` is the value of what it moves. */
static double step_loop(Pid *pid, size_t k, double setpoint, double present, double excess,
                        const Sample *sample)
{
    const PidLoop *loop = &pid->loops.items[k];
    const PidGains *gains = &loop->gains;
    LoopState *state = &pid->channels[k].state;
    double step = pid->problem->clock.step, measured = sample->measured[pid->channels[k].output];
    if (isnan(state->filtered))
        state->filtered = measured;
    double slope = (measured - state->filtered) / (gains->td / pid->loops.filter + step);
    state->filtered += slope * step;
    double feedforward = feedforward_of(pid, loop, sample->parameters),
           others = feedforward - gains->kp * gains->td * slope;

    /* On taking over, a loop with integral action goes on from the input as it is, and only a step of the set
     * point moves it. One without acts on its whole error at once, since it could never make up for that
     * later. */
    bool takes_over = sample->index <= pid->problem->start;
    if (takes_over && (sample->index == 0 || gains->ki == 0 || loop->outer != SIZE_MAX))
        state->setpoint = measured;
    if (sample->index == 0)
        state->integral = present;
    else if (takes_over && gains->ki == 0)
        state->integral = present - feedforward;
    else if (takes_over)
        state->integral = present - gains->kp * (state->setpoint - measured) - others;
    else
        state->integral += integral_increment(gains, state->error, excess, step);
    if (loop->setpoint_weight != 1)
        state->integral -= gains->kp * (1 - loop->setpoint_weight) * (setpoint - state->setpoint);

    state->setpoint_moved = setpoint != state->setpoint;
    state->setpoint = setpoint;
    state->error = setpoint - measured;
    return state->command = state->integral + gains->kp * state->error + others;
}

/* From the outermost loop k inwards. */
static void step_cascade(Pid *pid, size_t k, const Sample *sample, Action *action)
{
    size_t input = pid->problem->driven[pid->loops.items[k].input];
    double setpoint = sample->setpoints[pid->channels[k].output], excess = excess_of(pid, k, sample);
    action->pursued[pid->channels[k].output] = true;
    for (size_t inner; (inner = pid->channels[k].inner) != SIZE_MAX; k = inner) {
        const PidGains *gains = &pid->loops.items[inner].gains;
        setpoint = step_loop(pid, k, setpoint, sample->measured[pid->channels[inner].output], excess, sample);
        action->exposed[pid->channels[k].exposed] = setpoint;
        excess *= gains->kp + gains->ki * pid->problem->clock.step;
    }
    action->command[input] = step_loop(pid, k, setpoint, sample->previous[input], excess, sample);
}

static Status step(void *self, const Sample *sample, Action *action)
{
    Pid *pid = self;
    for (size_t i = 0; sample->index == 0 && i < pid->problem->model->outputs.count; i++)
        action->pursued[i] = false;
    for (size_t k = 0; k < pid->loops.count; k++)
        if (pid->loops.items[k].outer == SIZE_MAX)
            step_cascade(pid, k, sample, action);
    return STATUS_OK;
}

static Status linearise(void *self, Arena *arena, LinearLaw *law, Error *error)
{
    (void)error;
    const Pid *pid = self;
    size_t count = pid->loops.count, *outputs = NEW(arena, size_t, count),
           *inputs = NEW(arena, size_t, count);
    for (size_t k = 0; k < count; k++) {
        outputs[k] = pid->channels[k].output;
        inputs[k] = pid->loops.items[k].input;
    }
    *law = (LinearLaw){.system = pid_loops_law(arena, &pid->loops,
                                               pid->problem->is_continuous ? 0 : pid->problem->clock.step),
                       .outputs = outputs,
                       .loop_inputs = inputs};
    return STATUS_OK;
}

const ControllerType pid_controller = {
    .options = {"pid", "PID loops, paired and tuned for you unless you give the gains.", &option_object,
                .members = pid_options, .size = sizeof(PidOptions)},
    .most_states = LIMIT_LINEAR_STATES,
    .takes = ALL_FEATURES & ~FEATURE_FIELDS,
    .check = pid_check,
    .create = create,
    .reset = reset,
    .step = step,
    .linearise = linearise,
};
