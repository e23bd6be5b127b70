#include "engine/loop/ensemble.h"

#include "engine/loop/violations.h"
#include "engine/math/dense.h"

#include <float.h>

/* With a single loop, the scores that differ from lane to lane are kept here. */
typedef struct OutputLanes {
    const double *values;
    double min[LANES], max[LANES];
    double poison[LANES]; /* NAN once a value was not finite */
    size_t first_score;   /* min, max and final follow one another */
} OutputLanes;

typedef struct LimitLanes {
    size_t output, state; /* SIZE_MAX for an input, and for an output that is no state */
    double excess[LANES]; /* at the samples, with a single loop */
    Excursion between[LANES];
    size_t first_score; /* duration, then max_excess */
} LimitLanes;

struct Ensemble {
    const Scenario *scenario;
    const Model *model;
    const Scores *scores;
    SymbolList forced;
    Lanes *lanes;
    Point starts[LANES];
    size_t loop_count; /* 1 or LANES */
    Loop *loops[LANES];
    Process *processes[LANES];
    const double *rows[LANES];
    Warnings *warnings[LANES], *common_warnings;
    json_t *result;
    bool all_lost;

    Tape *output_tape; /* NULL if every output is a state */
    OutputLanes *outputs;
    LimitLanes *limits;
    double *common_scores;

    StepPath path;
    size_t lane; /* whose path that is */
    double *parameters;
};

static bool runs_share_signals(const Scenario *scenario)
{
    const Uncertainty *uncertainty = &scenario->uncertainty;
    for (size_t k = 0; k < scenario->changes.count; k++)
        if (symbol_position(uncertainty->symbols, uncertainty->count, scenario->changes.symbols[k]) !=
            SIZE_MAX)
            return false;
    return scenario->setpoints.count == 0 && !scenario_has_seeded_signals(scenario);
}

static void force(void *context, size_t lane, double t, double *values)
{
    const Ensemble *ensemble = context;
    Process *process = ensemble->processes[lane % ensemble->loop_count];
    if (process->forcing_varies)
        process_force(process, t);
    for (size_t k = 0; k < ensemble->forced.count; k++) {
        Symbol symbol = ensemble->forced.items[k];
        values[k] = (symbol.kind == KIND_INPUT   ? process->truth.inputs
                     : symbol.kind == KIND_STATE ? process->disturbances
                                                 : process->truth.parameters)[symbol.index];
    }
}

/* The signals are read just inside the step, where they do not jump. */
static void find_lane_outputs(void *context, double t, const double *states, double *outputs)
{
    const Ensemble *ensemble = context;
    const OdeMove *move = ensemble->path.move;
    const SignalMap *changes = &ensemble->scenario->changes;
    Process *process = ensemble->processes[ensemble->lane % ensemble->loop_count];
    double margin = fmin(16 * DBL_EPSILON * move->to, (move->to - move->from) / 2);
    Point point = {.time = clip(t, move->from + margin, move->to - margin),
                   .states = (double *)states,
                   .inputs = process->truth.inputs,
                   .parameters = ensemble->parameters};
    if (process->forcing_varies)
        process_force(process, point.time);
    dense_copy(ensemble->model->parameters.count, ensemble->starts[ensemble->lane].parameters,
               point.parameters);
    for (size_t k = 0; k < changes->count; k++)
        point.parameters[changes->symbols[k].index] = process->truth.parameters[changes->symbols[k].index];
    evaluator_outputs(simulator_evaluator(process->simulator), &point, outputs);
}

static void follow_lane(void *context, size_t lane, const OdeMove *move)
{
    Ensemble *ensemble = context;
    ensemble->path.move = move;
    ensemble->lane = lane;
    for (size_t k = 0; k < ensemble->scenario->limits.count; k++) {
        LimitLanes *limit = &ensemble->limits[k];
        if (limit->output != SIZE_MAX)
            excursion_follow(&limit->between[lane], &ensemble->scenario->limits.items[k], &ensemble->path,
                             limit->output, limit->state);
    }
}

/* Returns whether any is on an output. */
static bool make_limits(Arena *arena, Ensemble *ensemble)
{
    const Scenario *scenario = ensemble->scenario;
    const Model *model = ensemble->model;
    bool any = false;
    ensemble->limits = NEW(arena, LimitLanes, scenario->limits.count);
    for (size_t k = 0; k < scenario->limits.count; k++) {
        LimitLanes *limit = &ensemble->limits[k];
        Symbol symbol = scenario->limits.symbols[k];
        limit->output = symbol.kind == KIND_OUTPUT ? symbol.index : SIZE_MAX;
        limit->state = symbol.kind == KIND_OUTPUT ? model_state_of_output(model, symbol.index) : SIZE_MAX;
        limit->first_score = scores_find(ensemble->scores, scenario->limits.keys[k], "duration");
        any |= symbol.kind == KIND_OUTPUT;
    }
    ensemble->parameters = NEW(arena, double, model->parameters.count);
    ensemble->path = (StepPath){.model = model,
                                .find_outputs = find_lane_outputs,
                                .context = ensemble,
                                .states = NEW(arena, double, model->states.count),
                                .outputs = NEW(arena, double, model->outputs.count)};
    return any;
}

static void make_lanes(Arena *arena, Ensemble *ensemble, size_t step_limit)
{
    const Scenario *scenario = ensemble->scenario;
    SymbolList drawn = {0}, *forced = &ensemble->forced;
    for (size_t j = 0; j < ensemble->model->inputs.count; j++)
        APPEND(arena, forced->items, forced->count, (Symbol){KIND_INPUT, j});
    for (size_t k = 0; k < scenario->changes.count; k++)
        APPEND(arena, forced->items, forced->count, scenario->changes.symbols[k]);
    for (size_t k = 0; k < scenario->disturbances.count; k++)
        APPEND(arena, forced->items, forced->count, scenario->disturbances.symbols[k]);
    for (size_t k = 0; k < scenario->uncertainty.count; k++)
        if (scenario->uncertainty.symbols[k].kind == KIND_PARAMETER)
            APPEND(arena, drawn.items, drawn.count, scenario->uncertainty.symbols[k]);
    LanePlan plan = {.model = ensemble->model,
                     .settings = scenario_simulator_settings(scenario).ode,
                     .drawn = drawn,
                     .forced = *forced,
                     .forcing_varies = ensemble->processes[0]->forcing_varies,
                     .forcing_alike = ensemble->loop_count == 1,
                     .force = force,
                     .observe = make_limits(arena, ensemble) ? follow_lane : NULL,
                     .context = ensemble};
    plan.settings.step_limit = step_limit;
    ensemble->lanes = lanes_new(arena, &plan);
}

static void make_lane_scores(Arena *arena, Ensemble *ensemble)
{
    const Model *model = ensemble->model;
    ensemble->common_scores = NEW(arena, double, ensemble->scores->count);
    ensemble->outputs = NEW(arena, OutputLanes, model->outputs.count);
    for (size_t i = 0; i < model->outputs.count; i++) {
        size_t state = model_state_of_output(model, i);
        if (state == SIZE_MAX && !ensemble->output_tape)
            ensemble->output_tape =
                model_tape_new(arena, model, model->outputs.nodes, model->outputs.count, LANES, true);
        ensemble->outputs[i].values = state == SIZE_MAX ? ensemble->output_tape->outputs + i * LANES
                                                        : lanes_states(ensemble->lanes) + state * LANES;
        ensemble->outputs[i].first_score = scores_find(ensemble->scores, model->outputs.items[i].name, "min");
    }
}

Ensemble *ensemble_new(Arena *arena, const Scenario *scenario, const Scores *scores, size_t step_limit)
{
    Ensemble *ensemble = NEW(arena, Ensemble, 1);
    const Model *model = scenario->plant.model;
    *ensemble = (Ensemble){scenario,
                           model,
                           scores,
                           .loop_count = runs_share_signals(scenario) ? 1 : LANES,
                           .common_warnings = warnings_new(arena),
                           .result = arena_keep(arena, json_object())};
    for (size_t lane = 0; lane < LANES; lane++) {
        ensemble->starts[lane] = point_copy(arena, model, &model->start);
        ensemble->warnings[lane] = warnings_new(arena);
    }
    for (size_t k = 0; k < ensemble->loop_count; k++) {
        /* Only a controller's design can fail. */
        loop_new(arena, scenario, NULL, NULL, &ensemble->loops[k], NULL);
        ensemble->processes[k] = loop_process(ensemble->loops[k]);
    }
    make_lanes(arena, ensemble, step_limit);
    if (ensemble->loop_count == 1)
        make_lane_scores(arena, ensemble);
    return ensemble;
}

static void start_lane_scores(Ensemble *ensemble)
{
    for (size_t i = 0; i < ensemble->model->outputs.count; i++) {
        dense_fill(LANES, INFINITY, ensemble->outputs[i].min);
        dense_fill(LANES, -INFINITY, ensemble->outputs[i].max);
        dense_fill(LANES, 0, ensemble->outputs[i].poison);
    }
    for (size_t k = 0; k < ensemble->scenario->limits.count; k++)
        dense_fill(LANES, 0, ensemble->limits[k].excess);
    Tape *tape = ensemble->output_tape;
    for (size_t p = 0; tape && p < ensemble->model->parameters.count; p++)
        for (size_t lane = 0; lane < LANES; lane++)
            tape->fixed[p * LANES + lane] = ensemble->starts[lane].parameters[p];
}

/* Spare lanes repeat the last draw. */
static void start(Ensemble *ensemble, const Draw *draws, size_t count)
{
    bool single = ensemble->loop_count == 1;
    warnings_clear(ensemble->common_warnings);
    for (size_t lane = 0; lane < LANES; lane++) {
        const Draw *draw = &draws[lane < count ? lane : count - 1];
        warnings_clear(ensemble->warnings[lane]);
        for (size_t k = 0; k < ensemble->scenario->limits.count; k++)
            ensemble->limits[k].between[lane] = NO_EXCURSION;
        draw_start(draw, ensemble->model, &ensemble->starts[lane], ensemble->warnings[lane]);
        if (lane < ensemble->loop_count)
            loop_start(ensemble->loops[lane], draw->seed, &ensemble->starts[lane],
                       single ? ensemble->common_warnings : ensemble->warnings[lane]);
    }
    lanes_start(ensemble->lanes, ensemble->starts);
    if (single)
        start_lane_scores(ensemble);
}

static void find_outputs(const Ensemble *ensemble)
{
    const Point *truth = &ensemble->processes[0]->truth;
    const SignalMap *changes = &ensemble->scenario->changes;
    size_t nx = ensemble->model->states.count;
    Tape *tape = ensemble->output_tape;
    for (size_t k = 0; k < changes->count; k++)
        dense_fill(LANES, truth->parameters[changes->symbols[k].index],
                   tape->fixed + changes->symbols[k].index * LANES);
    if (changes->count || ensemble->processes[0]->sample == 0)
        tape_prepare(tape);
    tape_spread(tape, TAPE_ROW_TIME, truth->time);
    dense_copy(nx * LANES, lanes_states(ensemble->lanes), tape->inputs + (size_t)TAPE_ROW_STATES * LANES);
    for (size_t j = 0; j < ensemble->model->inputs.count; j++)
        tape_spread(tape, TAPE_ROW_STATES + nx + j, truth->inputs[j]);
    tape_run(tape);
}

static void score_output(OutputLanes *restrict output, const double *restrict values)
{
    for (size_t lane = 0; lane < LANES; lane++) {
        output->min[lane] = values[lane] < output->min[lane] ? values[lane] : output->min[lane];
        output->max[lane] = values[lane] > output->max[lane] ? values[lane] : output->max[lane];
        output->poison[lane] *= values[lane];
    }
}

static void score_limit(LimitLanes *lanes, const Limit *limit, const double *values)
{
    double min = isnan(limit->min) ? -INFINITY : limit->min, max = isnan(limit->max) ? INFINITY : limit->max;
    for (size_t lane = 0; lane < LANES; lane++) {
        double above = values[lane] - max, below = min - values[lane];
        double excess = above > below ? above : below;

        lanes->excess[lane] = excess > lanes->excess[lane] ? excess : lanes->excess[lane];
    }
}

/* Returns false if a signal is not finite. */
static bool take_sample(Ensemble *ensemble)
{
    const Model *model = ensemble->model;
    const double *states = lanes_states(ensemble->lanes);
    for (size_t k = 0; k < ensemble->loop_count; k++) {
        for (size_t i = 0; i < model->states.count; i++)
            ensemble->processes[k]->truth.states[i] = states[i * LANES + k];
        if (loop_measure(ensemble->loops[k], NULL))
            return false;
        ensemble->rows[k] = loop_apply(ensemble->loops[k], NULL);
    }
    if (ensemble->loop_count > 1)
        return true;
    if (ensemble->output_tape)
        find_outputs(ensemble);
    for (size_t i = 0; i < model->outputs.count; i++)
        score_output(&ensemble->outputs[i], ensemble->outputs[i].values);
    for (size_t k = 0; k < ensemble->scenario->limits.count; k++)
        if (ensemble->limits[k].output != SIZE_MAX)
            score_limit(&ensemble->limits[k], &ensemble->scenario->limits.items[k],
                        ensemble->outputs[ensemble->limits[k].output].values);
    return true;
}

static Status move(void *context, const Stretch *stretch, Error *error)
{
    (void)error;
    lanes_advance(context, stretch);
    return STATUS_OK;
}

static void read_scores(Ensemble *ensemble, Loop *loop, double *values)
{
    json_object_clear(ensemble->result);
    loop_score(loop, ensemble->result);
    for (size_t k = 0; k < ensemble->scores->count; k++)
        values[k] = score_value(&ensemble->scores->items[k], ensemble->result);
}

Status ensemble_run(Ensemble *ensemble, const Draw *draws, size_t count, SampleHandler *handle, void *context)
{
    size_t last = ensemble->scenario->time->clock.last;
    start(ensemble, draws, count);
    for (size_t sample = 0; sample <= last; sample++) {
        ensemble->all_lost = !take_sample(ensemble);
        Status status = ensemble->all_lost ? STATUS_OK : handle(context, sample);
        if (status || ensemble->all_lost)
            return status;
        if (sample < last)
            process_advance_by(ensemble->processes, ensemble->loop_count, move, ensemble->lanes, NULL);
    }
    if (ensemble->loop_count == 1)
        read_scores(ensemble, ensemble->loops[0], ensemble->common_scores);
    return STATUS_OK;
}

void ensemble_column(const Ensemble *ensemble, size_t column, size_t count, double *values)
{
    if (ensemble->loop_count > 1) {
        for (size_t lane = 0; lane < count; lane++)
            values[lane] = ensemble->rows[lane][column];
    } else if (column >= 1 && column <= ensemble->model->outputs.count) {
        dense_copy(count, ensemble->outputs[column - 1].values, values);
    } else {
        dense_fill(count, ensemble->rows[0][column], values);
    }
}

static bool gather_lane_scores(const Ensemble *ensemble, size_t lane, double *scores)
{
    dense_copy(ensemble->scores->count, ensemble->common_scores, scores);
    for (size_t i = 0; i < ensemble->model->outputs.count; i++) {
        const OutputLanes *output = &ensemble->outputs[i];
        if (isnan(output->poison[lane]))
            return false;
        scores[output->first_score] = output->min[lane];
        scores[output->first_score + 1] = output->max[lane];
        scores[output->first_score + 2] = output->values[lane];
    }
    json_array_extend(warnings_json(ensemble->warnings[lane]), warnings_json(ensemble->common_warnings));
    return true;
}

/* A lane's own loop has seen only the samples. */
static void add_excursions(const Ensemble *ensemble, size_t lane, double *scores)
{
    for (size_t k = 0; k < ensemble->scenario->limits.count; k++) {
        const LimitLanes *limit = &ensemble->limits[k];
        if (limit->output == SIZE_MAX)
            continue;
        double *own = scores + limit->first_score;
        Excursion total = excursion_total(limit->between[lane], &ensemble->scenario->limits.items[k],
                                          ensemble->loop_count == 1 ? limit->excess[lane] : own[1]);
        own[0] = total.duration;
        own[1] = total.excess;
    }
}

bool ensemble_finish(Ensemble *ensemble, size_t lane, double *scores, const Warnings **warnings)
{
    if (ensemble->all_lost || lanes_is_lost(ensemble->lanes, lane))
        return false;
    *warnings = ensemble->warnings[lane];
    lanes_report(ensemble->lanes, lane, ensemble->warnings[lane]);
    if (ensemble->loop_count > 1) {
        loop_report(ensemble->loops[lane]);
        read_scores(ensemble, ensemble->loops[lane], scores);
    } else if (!gather_lane_scores(ensemble, lane, scores)) {
        return false;
    }
    add_excursions(ensemble, lane, scores);
    return true;
}
