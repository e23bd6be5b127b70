#include "engine/control/qdmc/design.h"

#include "engine/base/json.h"
#include "engine/control/design_point.h"
#include "engine/control/kernel/kernel.h"
#include "engine/math/dense.h"
#include "engine/model/equilibrium/equilibrium.h"
#include "engine/model/equilibrium/operating_point.h"

enum { USUAL_MOVES = 5, SHORTEST_HORIZON = 20, LONGEST_CHOSEN_HORIZON = 2000, MOST_STATES_TO_SEARCH = 150 };

/* Per sample of the horizon, a move weighs this share of its full effect on the outputs. */
static const double MOVE_SHARE = 0.05;
static const double SOFT_LIMIT_FACTOR = 1000;
/* A step response has settled within this share of its largest value. */
static const double SETTLED = 0.02;

static bool starts_shut(const ControlProblem *problem)
{
    for (const size_t *j = problem->driven; j < problem->driven + problem->driven_count; j++)
        if (problem->model->start.inputs[*j] <= problem->actuators[*j].min)
            return true;
    return false;
}

/* The fallbacks for a plant that starts empty or shut need dense matrices, so a large model gets them only
 * if it looks shut. */
static Status find_rest(Arena *arena, const ControlProblem *problem, Point *rest, Error *error)
{
    size_t most = starts_shut(problem) ? LIMIT_STATES : MOST_STATES_TO_SEARCH;
    if (problem->operating_point.count || problem->model->states.count > most)
        return operating_point_find(arena, problem->model, &problem->operating_point, rest, error);
    LinearModel linear;
    Status status = design_point_find(arena, problem, &linear, error);
    if (status)
        return status;
    *rest = point_copy(arena, problem->model, &linear.point);
    Error cause;
    status = equilibrium_of_inputs(arena, problem->model, rest, &cause);
    return status
               ? error_set(error, status, "qdmc needs a plant that settles by itself, but %s", cause.message)
               : STATUS_OK;
}

static size_t *indices_in(Arena *arena, const Model *model, const Ports *ports)
{
    size_t *indices = NEW(arena, size_t, ports->count);
    for (size_t k = 0; k < ports->count; k++)
        indices[k] = port_index(model, &ports->items[k]);
    return indices;
}

static Wiring wire(Arena *arena, const ControlProblem *problem, const QdmcOptions *options)
{
    Wiring wiring = {problem, .outputs = options->predicted};
    for (size_t j = 0; j < problem->driven_count; j++)
        ports_add(arena, &wiring.inputs, port_of(problem->model, (Symbol){KIND_INPUT, problem->driven[j]}));
    for (size_t j = 0; j < options->plan.inputs.count; j++)
        ports_add(arena, &wiring.inputs, options->plan.inputs.items[j]);
    wiring.input_indices = indices_in(arena, problem->model, &wiring.inputs);
    wiring.output_indices = indices_in(arena, problem->model, &wiring.outputs);
    return wiring;
}

static Convolution rewire(Arena *arena, const Wiring *wiring, const KernelPlan *plan,
                          const Convolution *kernel)
{
    Convolution wired = convolution_new(arena, kernel->lags, wiring->outputs.count, wiring->inputs.count);
    double *input_delays = dense_new(arena, wired.inputs, 1),
           *output_delays = dense_new(arena, wired.outputs, 1);
    const ControlProblem *problem = wiring->problem;
    for (size_t i = 0; i < wiring->outputs.count; i++) {
        size_t output = ports_find(&plan->outputs, wiring->outputs.items[i].name);
        wired.rest_outputs[i] = kernel->rest_outputs[output];
        output_delays[i] =
            clock_position(&problem->clock,
                           fmin(problem->sensors[wiring->output_indices[i]].delay, problem->design_horizon));
        for (size_t j = 0; j < wiring->inputs.count; j++) {
            size_t input = ports_find(&plan->inputs, wiring->inputs.items[j].name);
            wired.rest_inputs[j] = kernel->rest_inputs[input];
            dense_copy_block(wired.lags, 1, convolution_tap(kernel, 0, output, input),
                             kernel->outputs * kernel->inputs, convolution_tap(&wired, 0, i, j),
                             wired.outputs * wired.inputs);
        }
    }
    for (size_t j = 0; j < wiring->inputs.count; j++)
        if (wiring->inputs.items[j].kind == KIND_INPUT)
            input_delays[j] =
                clock_position(&problem->clock, fmin(problem->actuators[wiring->input_indices[j]].delay,
                                                     problem->design_horizon));
    /* A log holds the delays of the rig that made it. */
    if (plan->traces || plan->source == SOURCE_RELINEARISED)
        return wired;
    return convolution_delay(arena, &wired, input_delays, output_delays);
}

/* [outputs x driven]: the largest magnitude of each step response within a horizon. */
static double *peak_responses(Arena *arena, const double *responses, size_t horizon, size_t size)
{
    double *peaks = dense_new(arena, size, 1);
    for (size_t k = 0; k < horizon * size; k++)
        peaks[k % size] = fmax(peaks[k % size], fabs(responses[k]));
    return peaks;
}

static size_t settling_samples(Arena *arena, const Convolution *kernel, size_t driven)
{
    size_t size = kernel->outputs * driven, samples = 1;
    const double *responses = step_responses(arena, kernel, kernel->lags, driven);
    const double *peaks = peak_responses(arena, responses, kernel->lags, size),
                 *last = responses + (kernel->lags - 1) * size;
    for (size_t k = 0; k < kernel->lags * size; k++) {
        double strongest = dense_max_norm(driven, peaks + k % size / driven * driven);
        if (fabs(responses[k] - last[k % size]) > SETTLED * fmax(peaks[k % size], 1e-3 * strongest))
            samples = k / size + 2;
    }
    return samples;
}

static void choose_horizon(Arena *arena, const QdmcOptions *options, QdmcDesign *design)
{
    Tuning *t = &design->tuning;
    size_t longest = LONGEST_CHOSEN_HORIZON + (size_t)history_longest_delay(design->wiring.problem);
    if (t->limit_count && longest > LIMIT_QDMC_SOFT_ROWS / t->limit_count)
        longest = LIMIT_QDMC_SOFT_ROWS / t->limit_count;
    size_t settling = settling_samples(arena, &design->kernel, t->inputs);
    t->moves = options->moves ? options->moves : USUAL_MOVES;
    size_t chosen = settling < SHORTEST_HORIZON ? SHORTEST_HORIZON : settling;
    chosen = chosen > longest ? longest : chosen;
    t->horizon = design->wiring.horizon = options->horizon    ? options->horizon
                                          : chosen < t->moves ? t->moves
                                                              : chosen;
}

typedef struct Scales {
    double *effects;          /* [outputs x driven] */
    double *inputs, *outputs; /* how far each moves */
    double *weights;          /* per output: the largest that it gets */
} Scales;

static Status find_scales(Arena *arena, const QdmcOptions *options, const QdmcDesign *design, Scales *scales,
                          Error *error)
{
    const Tuning *t = &design->tuning;
    const double *responses = step_responses(arena, &design->kernel, t->horizon, t->inputs);
    *scales = (Scales){peak_responses(arena, responses, t->horizon, t->outputs * t->inputs),
                       dense_new(arena, t->inputs, 1), dense_new(arena, t->outputs, 1),
                       dense_new(arena, t->outputs, 1)};
    for (size_t j = 0; j < t->inputs; j++)
        scales->inputs[j] = kernel_amplitude(
            &options->plan, ports_find(&options->plan.inputs, design->wiring.inputs.items[j].name));
    dense_apply(t->outputs, t->inputs, scales->effects, scales->inputs, scales->outputs);
    for (size_t i = 0; i < t->outputs; i++)
        if (!(scales->outputs[i] > 1e-12 * fabs(design->kernel.rest_outputs[i])))
            return error_set(
                error, STATUS_UNSUITABLE,
                "no driven input moves '%s' within the horizon of %zu samples; lengthen the horizon "
                "and the kernel beyond any delay, or choose another operating_point",
                design->wiring.outputs.items[i].name, t->horizon);
    return STATUS_OK;
}

/* For the design, a weight that varies has the largest of its values at these many moments of the run. */
static double largest_weight(const ControlProblem *problem, Playback *weight)
{
    enum { MOMENTS = 256 };
    double largest = 0;
    playback_start(weight, problem->seed, 0);
    for (size_t k = 0; k <= MOMENTS; k++)
        largest = fmax(largest, playback_at(weight, problem->design_horizon * (double)k / MOMENTS));
    return largest;
}

static void choose_weights(Arena *arena, const QdmcOptions *options, const Scales *scales, QdmcDesign *design)
{
    const ControlProblem *problem = design->wiring.problem;
    /* A weight that the user gives only means something against a known one. */
    bool is_relative = options->move_weights.count > 0;
    for (size_t k = 0; k < options->soft_limits.count; k++)
        is_relative |= !isnan(options->soft_limits.items[k].weight);
    design->weights = options->weights.items ? NEW(arena, Playback *, options->weighted) : NULL;
    for (size_t i = 0; i < options->weighted; i++) {
        if (design->weights)
            design->weights[i] = playback_new(arena, &options->weights.items[i], &problem->clock);
        scales->weights[i] = design->weights ? largest_weight(problem, design->weights[i])
                             : is_relative   ? 1
                                             : pow(scales->outputs[i], -2);
    }
    design->tuning.weights = COPY(arena, scales->weights, design->tuning.outputs);
}

static void choose_limits(Arena *arena, const QdmcOptions *options, const Scales *scales, QdmcDesign *design)
{
    Tuning *t = &design->tuning;
    const Wiring *wiring = &design->wiring;
    double tracking = 0;
    for (size_t i = 0; i < t->outputs; i++)
        tracking = fmax(tracking, scales->weights[i] * pow(scales->outputs[i], 2));
    t->limits = NEW(arena, PlannerLimit, t->limit_count);
    for (size_t k = 0; k < t->limit_count; k++) {
        const SoftLimit *given = &options->soft_limits.items[k];
        bool is_input = given->of.kind == KIND_INPUT;
        size_t index = ports_find(is_input ? &wiring->inputs : &wiring->outputs,
                                  model_variable(wiring->problem->model, given->of)->name);
        double usual = SOFT_LIMIT_FACTOR * (tracking > 0 ? tracking : 1) /
                       pow((is_input ? scales->inputs : scales->outputs)[index], 2);
        t->limits[k] = (PlannerLimit){is_input,
                                      index,
                                      isnan(given->min) ? -INFINITY : given->min,
                                      isnan(given->max) ? INFINITY : given->max,
                                      given->mean,
                                      isnan(given->weight) ? usual : given->weight};
        /* Without a set point, the limits set the scale of the move weights. */
        if (!(tracking > 0) && !is_input)
            scales->weights[index] = t->limits[k].weight / 100;
    }
}

static void choose_moves(Arena *arena, const QdmcOptions *options, const Scales *scales, QdmcDesign *design)
{
    Tuning *t = &design->tuning;
    const ControlProblem *problem = design->wiring.problem;
    t->move_weights = dense_new(arena, t->inputs, 1);
    t->actuators = NEW(arena, Actuator, t->inputs);
    double total = 0;
    for (size_t i = 0; i < t->outputs; i++)
        total += scales->weights[i] * pow(scales->outputs[i], 2);
    for (size_t j = 0; j < t->inputs; j++) {
        t->actuators[j] = problem->actuators[problem->driven[j]];
        t->actuators[j].rate_limit *= problem->clock.step;
        /* An input with next to no effect must not become free to swing. */
        double effect = 1e-4 * (total > 0 ? total : 1) / pow(scales->inputs[j], 2);
        for (size_t i = 0; i < t->outputs; i++)
            effect += scales->weights[i] * pow(scales->effects[i * t->inputs + j], 2);
        t->move_weights[j] = MOVE_SHARE * (double)t->horizon * effect;
    }
    for (size_t k = 0; k < options->move_weights.count; k++)
        t->move_weights[ports_find(&design->wiring.inputs, options->move_weights.keys[k])] =
            options->move_weights.items[k];
}

static void write_tuning(const QdmcOptions *options, const QdmcDesign *design, json_t *object)
{
    const Tuning *t = &design->tuning;
    json_put_number(object, "horizon", (double)t->horizon);
    json_put_number(object, "moves", (double)t->moves);
    json_t *weights = json_put_object(object, "weights"),
           *limits = json_put_array(object, "soft_limit_weights");
    for (size_t i = 0; i < options->weighted; i++)
        json_put_number(weights, design->wiring.outputs.items[i].name, t->weights[i]);
    for (size_t j = 0; j < t->inputs; j++)
        json_put_number(json_put_object(object, "move_weights"), design->wiring.inputs.items[j].name,
                        t->move_weights[j]);
    for (size_t k = 0; k < t->limit_count; k++)
        json_array_append_new(limits, json_from_number(t->limits[k].weight));
}

Status qdmc_design(const ControlProblem *problem, const QdmcOptions *options, ControllerSetup *setup,
                   QdmcDesign *design)
{
    Arena *arena = setup->arena;
    const KernelPlan *plan = &options->plan;
    KernelModel kernel;
    Status status = plan->traces ? STATUS_OK : find_rest(arena, problem, &design->rest, setup->error);
    if (!status)
        status = kernel_build(arena, plan, &design->rest, &kernel, setup->warnings, setup->error);
    if (status)
        return status;
    design->wiring = wire(arena, problem, options);
    design->kernel = rewire(arena, &design->wiring, plan, &kernel.reduced);
    design->full = rewire(arena, &design->wiring, plan, &kernel.full);
    design->tuning = (Tuning){.outputs = options->predicted.count,
                              .inputs = problem->driven_count,
                              .limit_count = options->soft_limits.count};
    choose_horizon(arena, options, design);
    const char *reason =
        qdmc_why_too_large(arena, problem, options, design->tuning.horizon, design->tuning.moves);
    Scales scales = {0};
    status = reason ? error_set(setup->error, STATUS_UNSUITABLE, "%s", reason)
                    : find_scales(arena, options, design, &scales, setup->error);
    if (reason || status)
        return status;
    choose_weights(arena, options, &scales, design);
    choose_limits(arena, options, &scales, design);
    choose_moves(arena, options, &scales, design);
    write_tuning(options, design, setup->design);
    qdmc_report_stability(design, setup);
    return kernel_write(arena, plan, &kernel, json_put_object(setup->design, "kernel"), setup->error);
}
