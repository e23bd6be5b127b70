/* From a definition's loops to gains: tunes those that have none, and tells the user what the linearised
 * model says of them all. Gains that the user gave are never changed, and never refused. */
#include "engine/base/json.h"
#include "engine/control/design_point.h"
#include "engine/control/pid/loops.h"
#include "engine/control/pid/options.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/model/equilibrium/operating_point.h"

/* Checks that were not asked for are made only where they cost next to nothing. */
enum { MOST_STATES_TO_CHECK = 60 };

/* Around an unstable pole, a loop with a higher peak than this is not offered. */
static const double UNSTABLE_PLANT_PEAK = 3;

static const char ADVICE[] = "Give the gains (kp, ti, td), or use the lqr or nmpc controller";

typedef struct Design {
    const ControlProblem *problem;
    ControllerSetup *setup;
    size_t count, *inputs, *outputs;
    bool tuning;
    LinearModel linear;
    PidLoops loops;
    double *relative_gains; /* [count x count]; NAN if there are none */
} Design;

static const char *input_name(const Design *d, size_t k)
{
    return d->problem->model->inputs.items[d->inputs[k]].name;
}

static const char *output_name(const Design *d, size_t k)
{
    return d->problem->model->outputs.items[d->outputs[k]].name;
}

static Design gather(const ControlProblem *problem, const PidOptions *options, ControllerSetup *setup)
{
    size_t count = options->loops.count;
    Design d = {problem,
                setup,
                count,
                NEW(setup->arena, size_t, count),
                NEW(setup->arena, size_t, count),
                .loops = {.items = NEW(setup->arena, PidLoop, count),
                          .step = problem->clock.step,
                          .filter = options->filter,
                          .radius = NAN},
                .relative_gains = dense_new(setup->arena, count, count)};
    dense_fill(count * count, NAN, d.relative_gains);
    for (size_t k = 0; k < count; k++) {
        const PidLoopOptions *given = &options->loops.items[k];
        d.inputs[k] = given->input.index;
        d.outputs[k] = given->output.index;
        d.loops.items[k] = (PidLoop){
            .gains = {given->kp, isnan(given->ti) ? INFINITY : given->ti, isnan(given->td) ? 0 : given->td},
            .delay = problem->actuators[d.inputs[k]].delay + problem->sensors[d.outputs[k]].delay,
            .tuned = isnan(given->kp),
            .response_time = isnan(given->response_time) ? options->response_time : given->response_time,
            .margins = margins_unknown()};
        d.tuning |= d.loops.items[k].tuned;
    }
    return d;
}

static LinearSystem paired_plant(const Design *d, const LinearModel *linear)
{
    return linear_system_select(d->setup->arena, &linear->system, d->count, d->inputs, d->count, d->outputs);
}

/* How fast the least stable of these modes grows, if that would show within the run; else 0. */
static double growth_of(const Design *d, const Roots *modes)
{
    bool grows = modes->count && modes->real[0] * d->problem->design_horizon > 0.1 &&
                 modes->real[0] > 1e-7 * fabs(modes->imaginary[0]);
    return grows ? modes->real[0] : 0;
}

static Status refuse_hidden_instability(const Design *d)
{
    Roots unreached, unseen;
    Arena *arena = d->setup->arena;
    Status status = linear_system_uncontrollable_modes(arena, &d->loops.plant, &unreached, d->setup->error);
    if (status ||
        (status = linear_system_unobservable_modes(arena, &d->loops.plant, &unseen, d->setup->error)))
        return status;
    double growth = fmax(growth_of(d, &unreached), growth_of(d, &unseen));
    if (growth == 0)
        return STATUS_OK;
    return error_set(d->setup->error, STATUS_UNSUITABLE,
                     "the plant is unstable at its operating point, with a pole at "
                     "%.4g that the loops' %s. Choose other loops, or use the lqr or nmpc controller",
                     growth, growth_of(d, &unreached) > 0 ? "inputs do not reach" : "outputs do not show");
}

static Status describe_channels(Design *d)
{
    for (size_t k = 0; k < d->count; k++) {
        PidLoop *loop = &d->loops.items[k];
        if (!loop->tuned)
            continue;
        LinearSystem channel = linear_system_select(d->setup->arena, &d->loops.plant, 1, &k, 1, &k);
        Error cause;
        Status status = simc_describe(d->setup->arena, &channel, loop->delay, d->loops.step,
                                      d->problem->design_horizon, &loop->channel, &cause);
        if (status)
            return error_set(d->setup->error, status,
                             "the loop from '%s' to '%s' cannot be tuned: at the operating point, "
                             "%s. Choose another input or operating_point, or give the gains",
                             input_name(d, k), output_name(d, k), cause.message);
    }
    return STATUS_OK;
}

/* Loops that pull against one another can each look sound and still leave a mode that hardly decays. */
static void warn_of_slow_mode(const Design *d, const Roots *poles)
{
    double time = -d->loops.step / log(d->loops.radius);
    if (d->count > 1 && poles->count && time > d->problem->design_horizon / 3 && time * -poles->real[0] > 10)
        warn(d->setup->warnings, "slow_loops", NULL, NAN,
             "the loops interact so strongly that they settle with a time "
             "constant of %.3g; the lqr or nmpc controller would be much faster",
             time);
}

static Status tune(Design *d)
{
    ControllerSetup *setup = d->setup;
    Roots poles;
    Status status = linear_system_poles(setup->arena, &d->loops.plant, &poles, setup->error);
    if (status || (growth_of(d, &poles) > 0 && (status = refuse_hidden_instability(d))) ||
        (status = describe_channels(d)) || (status = pid_loops_tune(setup->arena, &d->loops, setup->error)))
        return status;
    warn_of_slow_mode(d, &poles);
    for (size_t k = 0; k < d->count; k++) {
        const PidLoop *loop = &d->loops.items[k];
        if (!loop->tuned || loop->channel.growth == 0)
            continue;
        if (!(loop->margins.peak <= UNSTABLE_PLANT_PEAK))
            return error_set(
                setup->error, STATUS_UNSUITABLE,
                "the plant is open-loop unstable at its operating point "
                "(a pole has the real part %.4g), and the tuning rules find no gains for the loop from '%s' "
                "to '%s' that hold it with a margin. %s",
                poles.real[0], input_name(d, k), output_name(d, k), ADVICE);
        if (growth_of(d, &poles) > 0)
            warn(setup->warnings, "unstable_plant", NULL, NAN,
                 "the plant is open-loop unstable (a pole has the real part "
                 "%.4g): the tuned gains hold it near the operating point, but a large step or a saturated "
                 "input may lose "
                 "it. If so, give the gains, or use the lqr or nmpc controller",
                 poles.real[0]);
    }
    return STATUS_OK;
}

static void warn_of_instability(const Design *d)
{
    Warnings *warnings = d->setup->warnings;
    for (size_t k = 0; k < d->count; k++) {
        double relative_gain = d->relative_gains[k * d->count + k];
        if (relative_gain < 0 && isfinite(d->loops.items[k].gains.ti)) {
            warn(warnings, "unstable_pairing", output_name(d, k), NAN,
                 "the loops are unstable, and this pairing is why: "
                 "the relative gain from '%s' to '%s' is %.3g, so the other loops reverse that input's "
                 "effect. Pair them "
                 "otherwise, or leave `loops` out to have them paired",
                 input_name(d, k), output_name(d, k), relative_gain);
            return;
        }
    }
    warn(warnings, "unstable_loop", NULL, NAN,
         "the closed loop is unstable at the operating point (spectral radius %.6g). %s", d->loops.radius,
         d->tuning ? "No slower tuning cures it: pair the loops otherwise, or use the lqr or nmpc controller"
                   : "Check the sign and the size of kp, or leave the gains out to have them tuned");
}

static void warn_of_tuning(const Design *d, const PidOptions *options)
{
    for (size_t k = 0; k < d->count; k++) {
        const PidLoop *loop = &d->loops.items[k];
        double own = options->loops.items[k].response_time, asked = isnan(own) ? options->response_time : own;
        if (loop->tuned && !isnan(asked) && loop->response_time != asked)
            warn(d->setup->warnings, "retuned", output_name(d, k), NAN,
                 "the loop of '%s' would be unstable with a "
                 "response_time of %g, so it was tuned for %.3g",
                 output_name(d, k), asked, loop->response_time);
        else if (loop->tuned && loop->margins.peak > PID_ROBUST_PEAK && loop->channel.growth == 0)
            warn(d->setup->warnings, "poor_margin", output_name(d, k), NAN,
                 "the loop of '%s' is stable but will ring: its "
                 "sensitivity peaks at %.3g, where %g is the usual limit",
                 output_name(d, k), loop->margins.peak, PID_ROBUST_PEAK);
    }
    if (d->tuning && d->count > 1 && isnan(d->relative_gains[0]))
        warn(d->setup->warnings, "dependent_outputs", NULL, NAN,
             "the loops' inputs cannot move their outputs "
             "independently in the long run, so the loops may work against one another");
}

/* A plant's gain changes with its state, so a tuning that is sound at the start may not be where the run
 * ends. */
static void check_last_setpoints(const Design *d)
{
    Arena *arena = d->setup->arena;
    LinearModel there;
    if (design_point_of_setpoints(arena, d->problem, d->problem->design_horizon, &there, NULL))
        return;
    PidLoops loops = d->loops;
    loops.items = COPY(arena, loops.items, d->count);
    loops.plant = paired_plant(d, &there);
    if (!pid_loops_verify(arena, &loops, NULL) && !pid_loops_are_stable(&loops) &&
        (loops.radius - 1) * (double)d->problem->clock.last > 0.1)
        warn(d->setup->warnings, "unstable_at_setpoint", NULL, NAN,
             "the tuned loops are stable at the operating point, "
             "but not at the last set points (spectral radius %.6g). Put the operating_point there",
             loops.radius);
}

/* The change of the inputs that keeps the outputs still in the long run. */
static void design_feedforward(const Design *d, double *feedforward)
{
    Arena *arena = d->setup->arena;
    size_t m = d->count, count = d->problem->feedforward.count, *columns = NEW(arena, size_t, count);
    for (size_t k = 0; k < count; k++)
        columns[k] = d->problem->model->inputs.count + k;
    LinearSystem upset = linear_system_select(arena, &d->linear.system, count, columns, m, d->outputs);
    double s = 1e-6 / d->problem->design_horizon, *gain = dense_new(arena, m, m),
           *effect = dense_new(arena, m, count);
    linear_system_response(arena, &d->loops.plant, 1, &s, NULL, gain, NULL);
    linear_system_response(arena, &upset, 1, &s, NULL, effect, NULL);
    if (linalg_solve(arena, m, gain, count, effect, effect, NULL)) {
        warn(d->setup->warnings, "feedforward_ignored", NULL, NAN,
             "there is no feedforward, because the loops' inputs cannot move their outputs independently");
        return;
    }
    dense_axpy(m * count, -1, effect, feedforward);
    json_object_set_new(d->setup->design, "feedforward", json_from_matrix(feedforward, m, count));
}

static void write_design(const Design *d)
{
    json_t *design = d->setup->design, *list = json_put_array(design, "loops");
    for (size_t k = 0; k < d->count; k++) {
        const PidLoop *loop = &d->loops.items[k];
        json_t *item = json_object();
        json_put_text(item, "output", output_name(d, k));
        json_put_text(item, "input", input_name(d, k));
        json_put_number(item, "kp", loop->gains.kp);
        json_put_number(item, "ti", loop->gains.ti);
        json_put_number(item, "td", loop->gains.td);
        json_object_set_new(item, "tuned", json_boolean(loop->tuned));
        json_put_number(item, "response_time", loop->tuned ? loop->response_time : NAN);
        json_put_number(item, "relative_gain", d->relative_gains[k * d->count + k]);
        margins_write(&loop->margins, item);
        json_array_append_new(list, item);
    }
    if (isnan(d->loops.radius))
        return;
    json_object_set_new(design, "operating_point", point_json(d->problem->model, &d->linear.point));
    json_put_number(design, "spectral_radius", d->loops.radius);
    json_object_set_new(design, "stable", json_boolean(pid_loops_are_stable(&d->loops)));
}

static Status study_loops(Design *d, const PidOptions *options, double *feedforward)
{
    Arena *arena = d->setup->arena;
    Status status = design_point_find(arena, d->problem, &d->linear, d->setup->error);
    if (status)
        return status;
    d->loops.plant = paired_plant(d, &d->linear);
    if (linear_system_relative_gains(arena, &d->loops.plant, 0, d->relative_gains, NULL))
        dense_fill(d->count * d->count, NAN, d->relative_gains);
    if (d->problem->feedforward.count)
        design_feedforward(d, feedforward);
    status = d->tuning ? tune(d) : pid_loops_verify(arena, &d->loops, d->setup->error);
    if (status)
        return status;
    if (!pid_loops_are_stable(&d->loops)) {
        warn_of_instability(d);
        return STATUS_OK;
    }
    warn_of_tuning(d, options);
    if (d->tuning && d->problem->model->states.count <= MOST_STATES_TO_CHECK)
        check_last_setpoints(d);
    return STATUS_OK;
}

Status pid_design(const ControlProblem *problem, const PidOptions *options, ControllerSetup *setup,
                  PidGains *gains, double *feedforward)
{
    Design d = gather(problem, options, setup);
    bool needs_model = d.tuning || problem->feedforward.count;
    if (needs_model || problem->model->states.count + d.count <= MOST_STATES_TO_CHECK) {
        Status status = study_loops(&d, options, feedforward);
        if (status && needs_model)
            return status;
    }
    for (size_t k = 0; k < d.count; k++)
        gains[k] = d.loops.items[k].gains;
    write_design(&d);
    return STATUS_OK;
}
