/* The horizon, the moves and the weights that go with a kernel. */
#include "engine/control/qdmc/design.h"

#include "engine/math/dense.h"

enum { USUAL_MOVES = 5, SPREAD_MOVES = 10, SHORTEST_HORIZON = 20, LONGEST_CHOSEN_HORIZON = 2000 };

/* Per sample of the horizon, a move weighs this share of its full effect on the outputs. */
static const double MOVE_SHARE = 0.05;
static const double SOFT_LIMIT_FACTOR = 1000;
/* A step response has settled within this share of its largest value. */
static const double SETTLED = 0.02;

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

/* Ramps whose lengths grow in proportion, from one sample on. They end at `span`, so the
 * plan has much the same freedom however fast the plant is sampled. */
static void spread_moves(Arena *arena, Tuning *t, size_t span)
{
    size_t *ends = NEW(arena, size_t, t->moves);
    for (size_t k = 0; k < t->moves; k++) {
        size_t end = (size_t)round(pow((double)span, (double)k / (double)(t->moves - 1)));
        ends[k] = k && end <= ends[k - 1] ? ends[k - 1] + 1 : end;
    }
    t->ends = ends;
}

static void choose_horizon(Arena *arena, const QdmcOptions *options, QdmcDesign *design)
{
    Tuning *t = &design->tuning;
    size_t longest = LONGEST_CHOSEN_HORIZON + (size_t)history_longest_delay(design->wiring.problem);
    if (t->limit_count && longest > LIMIT_QDMC_SOFT_ROWS / t->limit_count)
        longest = LIMIT_QDMC_SOFT_ROWS / t->limit_count;
    size_t settling = settling_samples(arena, &design->kernel, t->inputs);
    bool spreads = options->tuning == TUNING_CHECKED && !options->moves;
    t->moves = options->moves ? options->moves : USUAL_MOVES;
    if (spreads && SPREAD_MOVES * t->inputs <= LIMIT_QDMC_MOVES)
        t->moves = SPREAD_MOVES;
    /* The last move needs time to settle too, or an inverse response would make every move look bad. */
    size_t chosen = spreads ? 2 * settling : settling;
    chosen = chosen < SHORTEST_HORIZON ? SHORTEST_HORIZON : chosen;
    chosen = chosen > longest ? longest : chosen;
    t->horizon = design->wiring.horizon = options->horizon    ? options->horizon
                                          : chosen < t->moves ? t->moves
                                                              : chosen;
    if (spreads && t->horizon >= 2 * t->moves)
        spread_moves(arena, t, least(settling, t->horizon) / 2 + 1);
}

typedef struct Effects {
    double *effects;          /* [outputs x driven] */
    double *inputs, *outputs; /* how far each moves */
    double *weights;          /* per output: the largest that it gets */
} Effects;

static Status find_scales(Arena *arena, const QdmcOptions *options, const QdmcDesign *design, Effects *scales,
                          Error *error)
{
    const Tuning *t = &design->tuning;
    const double *responses = step_responses(arena, &design->kernel, t->horizon, t->inputs);
    *scales = (Effects){peak_responses(arena, responses, t->horizon, t->outputs * t->inputs),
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

static void choose_weights(Arena *arena, const QdmcOptions *options, const Effects *scales,
                           QdmcDesign *design)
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

static void choose_limits(Arena *arena, const QdmcOptions *options, const Effects *scales, QdmcDesign *design)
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

static void choose_moves(Arena *arena, const QdmcOptions *options, const Effects *scales, QdmcDesign *design)
{
    Tuning *t = &design->tuning;
    const ControlProblem *problem = design->wiring.problem;
    t->move_weights = dense_new(arena, t->inputs, 1);
    t->actuators = NEW(arena, Actuator, t->inputs);
    design->scale_weights = scales->weights;
    design->effect_floors = dense_new(arena, t->inputs, 1);
    double total = 0;
    for (size_t i = 0; i < t->outputs; i++)
        total += scales->weights[i] * pow(scales->outputs[i], 2);
    design->total_effect = total;
    for (size_t j = 0; j < t->inputs; j++) {
        t->actuators[j] = problem->actuators[problem->driven[j]];
        t->actuators[j].rate_limit *= problem->clock.step;
        /* An input with next to no effect must not become free to swing. */
        double effect = design->effect_floors[j] = 1e-4 * (total > 0 ? total : 1) / pow(scales->inputs[j], 2);
        for (size_t i = 0; i < t->outputs; i++)
            effect += scales->weights[i] * pow(scales->effects[i * t->inputs + j], 2);
        t->move_weights[j] = MOVE_SHARE * (double)t->horizon * effect;
    }
    for (size_t k = 0; k < options->move_weights.count; k++)
        t->move_weights[ports_find(&design->wiring.inputs, options->move_weights.keys[k])] =
            options->move_weights.items[k];
}

Status qdmc_shape(Arena *arena, const QdmcOptions *options, QdmcDesign *design, Error *error)
{
    const ControlProblem *problem = design->wiring.problem;
    design->tuning = (Tuning){.outputs = options->predicted.count,
                              .inputs = problem->driven_count,
                              .limit_count = options->soft_limits.count};
    choose_horizon(arena, options, design);
    const char *reason =
        qdmc_why_too_large(arena, problem, options, design->tuning.horizon, design->tuning.moves);
    if (reason)
        return error_set(error, STATUS_UNSUITABLE, "%s", reason);
    Effects scales = {0};
    Status status = find_scales(arena, options, design, &scales, error);
    if (status)
        return status;
    choose_weights(arena, options, &scales, design);
    choose_limits(arena, options, &scales, design);
    choose_moves(arena, options, &scales, design);
    return STATUS_OK;
}
