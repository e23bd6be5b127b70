#include "engine/control/nmpc/objective.h"

#include "engine/math/dense.h"

/* RK4 is unstable for a step longer than this many time constants. */
static const double RK4_LIMIT = 2.78;
/* Of the default move weight. */
static const double DAMPING = 1e-10;

static Term *add_term(Arena *arena, Horizon *horizon, Node node, double scale, Sense sense)
{
    size_t row = 0;
    while (row < horizon->row_count && horizon->rows[row] != node)
        row++;
    if (row == horizon->row_count) {
        size_t count = row;
        APPEND(arena, horizon->row_scales, count, scale);
        APPEND(arena, horizon->rows, horizon->row_count, node);
    }
    APPEND(arena, horizon->terms, horizon->term_count,
           (Term){row, sense, NEW(arena, double, horizon->stages), NEW(arena, double, horizon->stages)});
    return &horizon->terms[horizon->term_count - 1];
}

static void add_soft_limit(Arena *arena, Horizon *horizon, const Survey *survey, const Spreads *spreads,
                           const SoftLimit *limit)
{
    Graph *graph = horizon->model->graph;
    Node std = limit->std != 0 ? spreads_std(spreads, limit->of.index) : NODE_ZERO;
    Node value = model_variables(horizon->model, limit->of.kind)->nodes[limit->of.index];
    for (Sense sense = SENSE_BELOW; sense <= SENSE_ABOVE; sense += 2) {
        double bound = sense == SENSE_BELOW ? limit->min : limit->max;
        if (isnan(bound))
            continue;
        Node row = graph_add(graph, graph_scale(graph, limit->mean, value),
                             graph_scale(graph, sense * limit->std, std));
        const Term *term = add_term(arena, horizon, row, survey_scale(survey, limit->of), sense);
        dense_fill(horizon->stages, limit->weight, term->weights);
        dense_fill(horizon->stages, bound, term->targets);
    }
}

/* A variance is a sum of squared coefficients, each of which is a term that Gauss-Newton treats exactly. */
static void add_std_weight(Arena *arena, Horizon *horizon, const NmpcOptions *options, const Spreads *spreads,
                           size_t k)
{
    const ChaosBasis *basis = &spreads->chaos.basis;
    size_t output = options->std_weights.symbols[k].index, ny = spreads->chaos.model.outputs.count;
    for (size_t j = 1; j < basis->terms; j++) {
        const Term *term = add_term(arena, horizon, horizon->model->outputs.nodes[j * ny + output],
                                    options->survey.output_scales[output], SENSE_BOTH);
        dense_fill(horizon->stages, options->std_weights.items[k] * basis->norms[j], term->weights);
    }
}

static void add_terms(Arena *arena, Goals *goals, const NmpcOptions *options, const Spreads *spreads)
{
    const ControlProblem *problem = goals->past->problem;
    Horizon *horizon = &goals->horizon;
    size_t ny = problem->model->outputs.count;
    goals->tracked = NEW(arena, size_t, ny);
    goals->weights = NEW(arena, Playback *, ny);
    for (size_t i = 0; i < ny; i++) {
        if (!problem->setpoints[i])
            continue;
        add_term(arena, horizon, horizon->model->outputs.nodes[i], options->survey.output_scales[i],
                 SENSE_BOTH);
        goals->tracked[goals->tracked_count] = i;
        goals->weights[goals->tracked_count++] =
            playback_new(arena, options->weight_of_output[i], &problem->clock);
    }
    for (size_t k = 0; k < options->soft_limits.count; k++)
        add_soft_limit(arena, horizon, &options->survey, spreads, &options->soft_limits.items[k]);
    for (size_t k = 0; spreads && k < options->std_weights.count; k++)
        add_std_weight(arena, horizon, options, spreads, k);
}

/* The design point's value if the input has an effect there, else the middle of its range. */
static double waking_value(const Survey *survey, size_t j)
{
    const Actuator *actuator = &survey->problem->actuators[survey->problem->driven[j]];
    double here = survey->linear.point.inputs[survey->problem->driven[j]],
           middle = (actuator->min + actuator->max) / 2;
    for (size_t i = 0; here > actuator->min && i < survey->linear.system.outputs; i++)
        if (survey->output_gains[i * survey->problem->driven_count + j] > 0)
            return here;
    return isfinite(middle) && middle != here
               ? middle
               : clip(here + survey->input_scales[j] / 4, actuator->min, actuator->max);
}

static void add_inputs(Arena *arena, Goals *goals, const NmpcOptions *options)
{
    const Past *past = goals->past;
    const ControlProblem *problem = past->problem;
    Horizon *horizon = &goals->horizon;
    goals->lead = INFINITY;
    for (size_t j = 0; j < problem->driven_count; j++)
        goals->lead = fmin(goals->lead, past->input_delays[problem->driven[j]]);
    horizon->inputs = NEW(arena, DrivenInput, problem->driven_count);
    for (size_t j = 0; j < problem->driven_count; j++) {
        size_t wait = (size_t)round(past->input_delays[problem->driven[j]] - goals->lead);
        horizon->inputs[j] =
            (DrivenInput){.move_weight = options->move_weight_of_driven[j],
                          .reach = problem->actuators[problem->driven[j]].rate_limit * horizon->step,
                          .scale = options->survey.input_scales[j],
                          .damping = DAMPING * options->natural_move_weights[j],
                          .awake = waking_value(&options->survey, j),
                          .first_free = wait,
                          .end_free = wait + options->moves};
        if (wait + options->horizon > horizon->stages)
            horizon->stages = wait + options->horizon;
    }
    for (size_t j = 0; j < problem->driven_count; j++) {
        horizon->inputs[j].lower = NEW(arena, double, horizon->stages);
        horizon->inputs[j].upper = NEW(arena, double, horizon->stages);
    }
}

Goals *goals_new(Arena *arena, const NmpcOptions *options, const Past *past, const Model *model,
                 const Spreads *spreads, Warnings *warnings)
{
    const ControlProblem *problem = past->problem;
    double stiffness = options->survey.fastest * problem->clock.step;
    Goals *goals = NEW(arena, Goals, 1);
    *goals =
        (Goals){.horizon = {.model = model,
                            .step = problem->clock.step,
                            .driven = problem->driven,
                            .input_count = problem->driven_count,
                            .state_scales = spreads ? spreads->state_scales : options->survey.state_scales,
                            .start = point_copy(arena, model, &model->start),
                            .scheme_is_fixed = options->substeps > 0,
                            .least_stiffness = stiffness,
                            .scheme = {stiffness > RK4_LIMIT * (double)options->substeps, options->substeps}},
                .past = past,
                .preview = options->preview};
    if (options->substeps && goals->horizon.scheme.implicit)
        warn(warnings, "implicit_steps", NULL, NAN,
             "%zu Runge-Kutta steps a sample would be unstable on this model, so the controller takes "
             "implicit ones",
             options->substeps);
    double span = (double)options->horizon * problem->clock.step;
    if (span < 1.5 * options->survey.inverse_time)
        warn(warnings, "horizon_short", NULL, NAN,
             "the plant has an inverse response with a time constant of %.3g, and the horizon spans only "
             "%.3g, so the loop may "
             "run away; lengthen the horizon or the step",
             options->survey.inverse_time, span);
    add_inputs(arena, goals, options);
    add_terms(arena, goals, options, spreads);
    return goals;
}

void goals_reset(Goals *goals, uint64_t seed)
{
    for (size_t k = 0; k < goals->tracked_count; k++)
        playback_start(goals->weights[k], seed, 0);
}

/* The value now, or with preview that at the end of each stage. */
static Status read_ahead(const Goals *goals, Playback *playback, const Sample *sample, double *values,
                         Error *error)
{
    const Clock *clock = &goals->past->problem->clock;
    double now = 0;
    Status status = playback_read(playback, sample->time, &now, error);
    dense_fill(goals->horizon.stages, now, values);
    for (size_t k = 0; goals->preview && k < goals->horizon.stages; k++) {
        double later = playback_at(playback, ((double)(sample->index + k + 1) + goals->lead) *
                                                 clock->numerator / clock->denominator);
        /* A signal need not be defined beyond the run. */
        values[k] = now = isfinite(later) ? later : now;
    }
    return status;
}

static Status update_tracking(Goals *goals, size_t k, const Sample *sample, Action *action)
{
    const Term *term = &goals->horizon.terms[k];
    size_t output = goals->tracked[k];
    Status status = read_ahead(goals, goals->weights[k], sample, term->weights, action->error);
    if (status)
        return status;
    double now = playback_at(goals->weights[k], sample->time);
    if (now < 0)
        return error_set(action->error, STATUS_INVALID, "the weight of '%s' is negative (%g) at t = %.6g",
                         goals->horizon.model->outputs.items[output].name, now, sample->time);
    for (size_t stage = 0; goals->preview && stage < goals->horizon.stages; stage++)
        term->weights[stage] = fmax(term->weights[stage], 0);
    action->pursued[output] = now > 0;
    return read_ahead(goals, sample->schedule[output], sample, term->targets, action->error);
}

static void update_bounds(Goals *goals, size_t j, double last)
{
    Horizon *horizon = &goals->horizon;
    const DrivenInput *input = &horizon->inputs[j];
    const Trail *commands = &goals->past->commands;
    size_t index = horizon->driven[j], wait = input->first_free;
    const Actuator *actuator = &goals->past->problem->actuators[index];
    dense_fill(horizon->stages, actuator->min, input->lower);
    dense_fill(horizon->stages, actuator->max, input->upper);
    horizon->start.inputs[index] = wait ? trail_at(commands, index, (double)wait) : last;
    for (size_t k = 0; k < wait; k++)
        input->lower[k] = input->upper[k] =
            k + 1 == wait ? last : trail_at(commands, index, (double)(wait - 1 - k));

    /* An input that starts outside its bounds has no choice but to head for them at its full rate. */
    double nearest = clip(last, actuator->min, actuator->max);
    for (size_t k = wait; k < horizon->stages && last != nearest; k++) {
        double reach = k < input->end_free ? input->reach : 0;
        last = clip(nearest, last - reach, last + reach);
        if (last != nearest)
            input->lower[k] = input->upper[k] = last;
    }
}

Status goals_update(Goals *goals, const Sample *sample, const double *last, Action *action)
{
    Horizon *horizon = &goals->horizon;
    for (size_t j = 0; j < horizon->model->inputs.count; j++)
        if (!goals->past->is_driven[j])
            horizon->start.inputs[j] = past_input(goals->past, j, goals->lead + 0.5);
    for (size_t j = 0; j < horizon->input_count; j++)
        update_bounds(goals, j, last[j]);
    if (!horizon->scheme_is_fixed)
        horizon->scheme = scheme_for(horizon->least_stiffness);
    Status status = STATUS_OK;
    for (size_t k = 0; !status && k < goals->tracked_count; k++)
        status = update_tracking(goals, k, sample, action);
    return status;
}
