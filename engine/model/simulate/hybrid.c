/* Crosses a stretch in smooth intervals. Each ends where a surface is crossed or a break in the history
 * arrives; there the modes are settled and the events fire. */
#include "engine/math/dense.h"
#include "engine/model/simulate/simulator_private.h"

enum {
    LONGEST_BURST = 50,  /* of crossings within one chatter step, and two more for each surface */
    BLIND_BURST = 4,     /* the same once the modes have been released */
    MOST_ITERATIONS = 6, /* of a step that is longer than a delay, before it is halved */
    MOST_FIXED_ITERATIONS = 30,
};

static WatchReasons reasons_to_watch(const Simulator *simulator)
{
    WatchReasons watch = {.always = simulator->events};
    for (size_t j = 0; j < simulator->surfaces.count; j++) {
        unsigned kinds = graph_node(simulator->model->graph, simulator->surfaces.items[j].argument).kinds;
        bool has_input = kinds & KIND_INPUT, has_time = kinds & KIND_TIME;
        watch.always |= (kinds & ~(unsigned)(KIND_TIME | KIND_INPUT | KIND_PARAMETER)) ||
                        (has_input && (has_time || simulator->trial.history));
        watch.if_forced = true;
        watch.if_not_nominal |= has_time;
    }
    return watch;
}

void hybrid_prepare(Simulator *simulator)
{
    Arena *arena = simulator->arena;
    const Model *model = simulator->model, *widest = simulator->locked.model;
    Trial *trial = &simulator->trial;
    if (widest != model) {
        trial->copied_inputs = model->inputs.count;
        trial->point.inputs = dense_new(arena, widest->inputs.count, 1);
    }
    if (simulator->surfaces.count)
        simulator->modes = modes_new(arena, widest, simulator->locked.evaluator, &simulator->surfaces, trial,
                                     simulator->settings.ode.tolerance);
    if (model->event_count)
        simulator->events = events_new(arena, simulator->open.model, widest);
    simulator->watch = reasons_to_watch(simulator);
    simulator->states = dense_new(arena, model->states.count, 1);
}

static bool is_nominal(const Model *model, const double *parameters)
{
    for (size_t p = 0; p < model->parameters.count; p++)
        if (parameters[p] != model->start.parameters[p])
            return false;
    return true;
}

static bool is_locked(const Pacing *pacing)
{
    return pacing->is_watching && !pacing->is_released;
}

/* Error control copes with kinks, and the open form is cheaper. So where nothing jumps, only a step that
 * crosses a surface is made with the locked one. */
static void choose_form(Simulator *simulator)
{
    bool jumps = false;
    for (size_t j = 0; j < simulator->surfaces.count && !jumps; j++)
        jumps = simulator->surfaces.items[j].jumps;
    simulator->form = jumps && is_locked(&simulator->pacing) ? &simulator->locked : &simulator->open;
    if (simulator->modes)
        modes_lock(simulator->modes, is_locked(&simulator->pacing));
}

/* Fixed steps are plain RK4 on the equations as they are written, and stop only for events. */
void hybrid_begin(Simulator *simulator, const Point *point)
{
    const WatchReasons *watch = &simulator->watch;
    bool is_literal = simulator->settings.ode.fixed_step > 0 || simulator->model->period > 0;
    bool moves = watch->always || (watch->if_forced && simulator->trial.forcing->update) ||
                 (watch->if_not_nominal && !is_nominal(simulator->model, point->parameters));
    simulator->pacing =
        (Pacing){.is_watching = simulator->modes && (is_literal ? watch->always && simulator->events : moves),
                 .is_released = is_literal,
                 .burst_start = point->time,
                 .blind_until = -INFINITY};
    choose_form(simulator);
    /* A switch that did nothing while the model rested on it may have begun to chatter, and then slides. */
    if (!isnan(integrator_record(simulator->integrator)->chatter.time))
        modes_wake(simulator->modes);
}

/* An event may make another's condition true, so this goes on until none fires. */
static Status fire_all(Simulator *simulator, double time, bool at_crossing, bool *any, Error *error)
{
    for (bool again = true; again; at_crossing = false) {
        bool fired = false;
        again = simulator->modes && modes_classify(simulator->modes, at_crossing);
        Status status = simulator->events
                            ? events_fire(simulator->events, &simulator->trial.point, time, &fired, error)
                            : STATUS_OK;
        if (status)
            return status;
        *any |= fired;
        again |= fired;
    }
    return STATUS_OK;
}

static Status settle(Simulator *simulator, Point *point, Error *error)
{
    Pacing *pacing = &simulator->pacing;
    if (!pacing->is_watching && !simulator->events)
        return STATUS_OK;
    for (bool at_crossing = pacing->has_crossed;; at_crossing = false) {
        bool fired = false;
        trial_at(&simulator->trial, point->time, point->states);
        Status status = fire_all(simulator, point->time, at_crossing, &fired, error);
        pacing->burst = fired ? 0 : pacing->burst;
        if (status || !simulator->modes ||
            !modes_update_sliding(simulator->modes, point->time, point->states, at_crossing && !fired))
            return status;
    }
}

Status hybrid_look_at(Simulator *simulator, const Point *point, Error *error)
{
    Trial *trial = &simulator->trial;
    Status status =
        trial->history ? delay_history_begin(trial->history, point, point->time, false, error) : STATUS_OK;
    if (trial->history && delay_history_reads_present(trial->history))
        delay_history_note(trial->history, trial_exactly_at(trial, point->time, point->states), point->time,
                           false);
    trial_exactly_at(trial, point->time, point->states);
    return status;
}

Status hybrid_fire_events(Simulator *simulator, Point *point, Error *error)
{
    bool fired = false;
    Status status = hybrid_look_at(simulator, point, error);
    return status || !simulator->events ? status : fire_all(simulator, point->time, false, &fired, error);
}

static double chatter_step(const Simulator *simulator)
{
    const Stretch *stretch = &simulator->trial.stretch;
    double given = simulator->settings.ode.chatter_step;
    return given > 0 ? given : (stretch->latest - stretch->earliest) / 1000;
}

static const Point *point_in_step(void *context, double share)
{
    Simulator *simulator = context;
    const OdeStep *step = simulator->step;
    ode_step_at(step, share, simulator->states);
    return trial_at(&simulator->trial, step->from + share * step->length, simulator->states);
}

/* Returns the share of the step's length with which to make it again, or 0 if it stands. */
static double record_step(Simulator *simulator, const OdeStep *step, double share)
{
    simulator->step = step;
    Trajectory trajectory = {
        .from = step->from, .length = step->length, .at = point_in_step, .context = simulator};
    RecordOutcome recording = delay_history_record(simulator->trial.history, &trajectory, share);
    size_t *repeats = &simulator->pacing.repeats;
    bool is_fixed = simulator->settings.ode.fixed_step > 0;
    if (recording == RECORDING_CHANGED && ++*repeats < (is_fixed ? MOST_FIXED_ITERATIONS : MOST_ITERATIONS))
        return 1;
    *repeats = 0;
    bool is_coarse = recording == RECORDING_COARSE && step->length > chatter_step(simulator);
    return !is_fixed && (is_coarse || recording == RECORDING_CHANGED) ? 0.5 : 0;
}

static bool looks_for_crossings(const Simulator *simulator, double time)
{
    const Pacing *pacing = &simulator->pacing;
    return pacing->is_watching && (!pacing->is_released || simulator->events) && time >= pacing->blind_until;
}

static OdeVerdict watch_step(void *context, const OdeStep *step)
{
    Simulator *simulator = context;
    const DelayHistory *history = simulator->trial.history;
    simulator->trial.step = integrator_next_step(simulator->integrator);
    bool looks = looks_for_crossings(simulator, simulator->trial.stretch.from);
    double crossing = looks ? modes_find_crossing(simulator->modes, step) : INFINITY;
    if (crossing <= 1 && is_locked(&simulator->pacing) && simulator->form == &simulator->open) {
        simulator->form = &simulator->locked;
        return (OdeVerdict){ODE_REPEAT, 1};
    }
    double again =
        history && delay_history_moves(history) ? record_step(simulator, step, fmin(crossing, 1)) : 0;
    if (again > 0)
        return (OdeVerdict){ODE_REPEAT, again};
    simulator->pacing.has_crossed = crossing <= 1;
    if (crossing <= 1)
        return (OdeVerdict){ODE_STOP, crossing};
    if (looks)
        modes_pass_step(simulator->modes);
    return (OdeVerdict){ODE_GO_ON, 1};
}

/* Crossings that come ever faster without a slide, as about the target of a relay, are left to the
 * integrator's treatment of chatter. If those of an event's condition do, it is tested once per chatter step.
 */
static void pace_crossings(Simulator *simulator, double time)
{
    Pacing *pacing = &simulator->pacing;
    if (time - pacing->burst_start > chatter_step(simulator)) {
        pacing->burst_start = time;
        pacing->burst = 0;
    }
    size_t longest = pacing->blind_until > -INFINITY ? BLIND_BURST : LONGEST_BURST;
    if (++pacing->burst <= longest + 2 * simulator->surfaces.count)
        return;
    pacing->burst = 0;
    if (pacing->is_released)
        pacing->blind_until = time + chatter_step(simulator);
    pacing->is_released = true;
}

/* Settles the modes and the history at the point, and sets the end of the trial's stretch. */
static Status begin_interval(Simulator *simulator, Point *point, double end, Error *error)
{
    Trial *trial = &simulator->trial;
    DelayHistory *history = trial->history;
    trial->stretch.from = point->time;
    trial->stretch.to =
        point->time < simulator->pacing.blind_until ? fmin(end, simulator->pacing.blind_until) : end;
    if (!history)
        return settle(simulator, point, error);
    trial_force(trial, point->time);
    Status status = delay_history_begin(history, point, end, trial->forcing->update, error);
    if (!status && delay_history_reads_present(history))
        delay_history_note(history, trial_at(trial, point->time, point->states), point->time, false);
    if (!status)
        status = settle(simulator, point, error);
    if (status)
        return status;
    delay_history_note(history, trial_at(trial, point->time, point->states), point->time, false);
    trial->stretch.to =
        delay_history_stop(history, trial->stretch.to, integrator_next_step(simulator->integrator));
    return delay_history_check(history, error);
}

Status hybrid_advance(Simulator *simulator, Point *point, Error *error)
{
    const Trial *trial = &simulator->trial;
    Pacing *pacing = &simulator->pacing;
    size_t limit = simulator->settings.ode.step_limit, intervals = 0;
    for (double end = trial->stretch.to; point->time < end;) {
        Status status = begin_interval(simulator, point, end, error);
        if (status)
            return status;
        bool watches = looks_for_crossings(simulator, point->time) ||
                       (trial->history && delay_history_moves(trial->history));
        pacing->has_crossed = false;
        OdeTrouble trouble = integrator_advance_watched(simulator->integrator, point->states, &point->time,
                                                        trial->stretch.to, watches ? watch_step : NULL);
        if (!trouble && ++intervals > (limit ? limit : ODE_DEFAULT_STEP_LIMIT))
            trouble = ODE_TOO_MANY_STEPS;
        if (trouble)
            return simulator_explain(simulator, trouble, point, error);
        if (pacing->has_crossed) {
            pace_crossings(simulator, point->time);
            choose_form(simulator);
        }
    }
    Status status = pacing->has_crossed ? settle(simulator, point, error) : STATUS_OK;
    pacing->has_crossed = false;
    return status || !trial->history ? status : delay_history_check(trial->history, error);
}
