/* The correction is not in the paper. The state predictors estimate what the model misses, so the goal is
 * taken from the equilibrium of the model with that added. At rest the plant solves the same equations with
 * the same outputs, so it is at that equilibrium, and its targets are at their set points. */
#include "engine/control/emc/goal.h"

#include "engine/math/dense.h"
#include "engine/model/evaluator.h"

#include <stdio.h>

/* As many as one warning can hold. */
enum { MOST_NOTED_PROJECTIONS = 6, NOTES_SIZE = 900 };

typedef struct NotedProjection {
    double time;
    double *requested, *used;
} NotedProjection;

typedef struct GoalWork {
    const EmcPlant *plant;
    const EmcLaw *law;
    const EmcEquilibria *equilibria;
    EmcSteadyState *steady;
    Projector *projector;
    Tape *outputs;

    bool found;                  /* whether the set points have an equilibrium */
    bool *has_steps;             /* [m] whether each change of a set point is deliberate */
    double *requested;           /* [m] */
    double *nominal, *corrected; /* the unknowns at rest */
    NotedProjection noted[MOST_NOTED_PROJECTIONS];
    size_t projections;
} GoalWork;

EmcGoal *emc_goal_new(Arena *arena, const EmcLaw *law, const EmcEquilibria *equilibria,
                      EmcSteadyState *steady, Projector *projector)
{
    const EmcPlant *plant = law->plant;
    size_t m = plant->m;
    GoalWork work = {.plant = plant,
                     .law = law,
                     .equilibria = equilibria,
                     .steady = steady,
                     .projector = projector,
                     .outputs =
                         model_tape_new(arena, plant->model, emc_output_nodes(arena, plant), m, 1, false),
                     .requested = NEW(arena, double, m),
                     .nominal = NEW(arena, double, steady->newton.size),
                     .corrected = NEW(arena, double, steady->newton.size)};
    work.has_steps = NEW(arena, bool, m);
    for (size_t j = 0; j < m; j++)
        work.has_steps[j] = playback_has_steps(
            playback_new(arena, plant->problem->setpoints[plant->targets[j]], &plant->problem->clock));
    for (size_t k = 0; k < MOST_NOTED_PROJECTIONS; k++)
        work.noted[k] = (NotedProjection){0, NEW(arena, double, m), NEW(arena, double, m)};
    EmcGoal goal = {NEW(arena, double, m), NEW(arena, double, m), false, COPY(arena, &work, 1)};
    return COPY(arena, &goal, 1);
}

void emc_goal_reset(EmcGoal *goal)
{
    GoalWork *w = goal->work;
    goal->projected = w->found = false;
    w->projections = 0;
    dense_fill(w->plant->m, NAN, w->requested);
    emc_initial_unknowns(w->plant, w->nominal);
}

/* Returns whether any has changed; `stepped` tells whether by a deliberate step. */
static bool read_setpoints(GoalWork *w, const Sample *sample, bool *stepped)
{
    bool changed = false;
    for (size_t j = 0; j < w->plant->m; j++) {
        size_t target = w->plant->targets[j];
        if (sample->setpoints[target] == w->requested[j])
            continue;
        changed = true;
        *stepped |= w->has_steps[j];
        w->requested[j] = sample->setpoints[target];
    }
    return changed;
}

static void start_from_nearest_equilibrium(GoalWork *w)
{
    double nearest = INFINITY;
    for (const EmcEquilibrium *s = w->equilibria->items; s < w->equilibria->items + w->equilibria->count;
         s++) {
        double distance = 0;
        for (size_t j = 0; j < w->plant->m; j++)
            if (s->requested[j] != w->requested[j])
                distance +=
                    fabs(s->requested[j] - w->requested[j]) / (fabs(s->requested[j]) + fabs(w->requested[j]));
        if (s->unknowns && distance < nearest) {
            nearest = distance;
            dense_copy(w->steady->newton.size, s->unknowns, w->nominal);
        }
    }
}

static void note_projection(EmcGoal *goal, double time)
{
    GoalWork *w = goal->work;
    if (w->projections++ >= MOST_NOTED_PROJECTIONS)
        return;
    NotedProjection *noted = &w->noted[w->projections - 1];
    noted->time = time;
    dense_copy(w->plant->m, w->requested, noted->requested);
    dense_copy(w->plant->m, goal->used, noted->used);
}

/* Sets the set points to use and, if anything needs it, their nominal equilibrium. */
static bool find_equilibrium(EmcGoal *goal, bool afresh, double time)
{
    GoalWork *w = goal->work;
    dense_copy(w->plant->m, w->requested, goal->used);
    if (!w->projector && !w->plant->needs_equilibrium)
        return true;
    if (afresh)
        start_from_nearest_equilibrium(w);
    if (!w->projector)
        return newton_track(&w->steady->newton, w->requested, w->nominal) == STATUS_OK;
    EmcProjection outcome = projector_run(w->projector, w->requested, w->nominal, goal->used);
    if (outcome == PROJECTION_MOVED && (afresh || !goal->projected))
        note_projection(goal, time);
    goal->projected = outcome == PROJECTION_MOVED;
    return outcome != PROJECTION_FAILED;
}

static void warn_of_failure(const GoalWork *w, double time, Action *action)
{
    char text[SETPOINTS_TEXT_SIZE];
    action->failed = true;
    warn(action->warnings, "no_equilibrium", NULL, time, "at t = %.6g no equilibrium was found %s %s, so %s",
         time, w->projector ? "within the limits near" : "for", setpoints_text(w->plant, w->requested, text),
         w->plant->needs_equilibrium ? "the controller kept its last goal" : "they were not projected");
}

/* One Newton iteration is enough: the estimate moves slowly, and the next sample brings another. */
bool emc_correct(const EmcLaw *law, EmcSteadyState *steady, const double *setpoints, double *unknowns)
{
    const EmcPlant *plant = law->plant;
    if (!newton_linearise(&steady->newton, unknowns))
        return false;
    for (size_t i = 0; i < plant->n; i++)
        steady->newton.residual[i] += law->states[i].missed / plant->problem->clock.step;
    dense_axpy(plant->m, -1, setpoints, steady->newton.residual + plant->n);
    if (!newton_step(&steady->newton, unknowns))
        return false;
    emc_guard(plant, unknowns, unknowns);
    return true;
}

/* Sets the goals of the outputs from the equilibrium `unknowns`. */
static void aim(EmcGoal *goal, const Point *surroundings, double *unknowns)
{
    GoalWork *w = goal->work;
    const EmcPlant *plant = w->plant;
    Point point = *surroundings;
    point.states = unknowns;
    const double *values = plant->needs_equilibrium ? model_tape_at(w->outputs, plant->model, &point) : NULL;
    for (size_t j = 0; j < plant->m; j++) {
        size_t target = plant->outputs[j].target;
        goal->values[j] = target == SIZE_MAX && values ? values[j] : goal->used[target];
    }
}

static void follow_setpoints(EmcGoal *goal, const Point *surroundings, bool afresh, Action *action)
{
    GoalWork *w = goal->work;
    w->found = find_equilibrium(goal, afresh, surroundings->time);
    if (!w->found)
        warn_of_failure(w, surroundings->time, action);
    if (w->found || !w->plant->needs_equilibrium)
        aim(goal, surroundings, w->nominal);
    if (w->found && afresh)
        dense_copy(w->steady->newton.size, w->nominal, w->corrected);
}

static void follow_estimate(EmcGoal *goal, const Point *surroundings, Action *action)
{
    GoalWork *w = goal->work;
    if (!emc_correct(w->law, w->steady, goal->used, w->corrected)) {
        dense_copy(w->steady->newton.size, w->nominal, w->corrected);
        action->failed = true;
        warn(
            action->warnings, "correction_failed", NULL, surroundings->time,
            "at t = %.6g the corrected model had no single equilibrium, so the correction started again from "
            "the nominal one",
            surroundings->time);
    }
    aim(goal, surroundings, w->corrected);
}

void emc_goal_update(EmcGoal *goal, const Sample *sample, const Point *surroundings, bool shifted,
                     Action *action)
{
    GoalWork *w = goal->work;
    /* Until there is an equilibrium, the outputs stay where they are. */
    for (size_t j = 0; sample->index == w->plant->problem->start && j < w->plant->m; j++)
        goal->values[j] = w->law->channels[j].z;
    bool stepped = false;
    if (read_setpoints(w, sample, &stepped) || shifted) {
        newton_surround(&w->steady->newton, surroundings);
        follow_setpoints(goal, surroundings, stepped || !w->found, action);
    }
    if (w->found && w->law->correction > 0)
        follow_estimate(goal, surroundings, action);
}

void emc_goal_report(const EmcGoal *goal, Warnings *warnings)
{
    const GoalWork *w = goal->work;
    char notes[NOTES_SIZE], requested[SETPOINTS_TEXT_SIZE], used[SETPOINTS_TEXT_SIZE];
    size_t length = 0;
    for (size_t k = 0; k < w->projections && k < MOST_NOTED_PROJECTIONS && length < sizeof notes; k++) {
        const NotedProjection *noted = &w->noted[k];
        length += (size_t)snprintf(notes + length, sizeof notes - length, "%sat t = %.6g, (%s) became (%s)",
                                   k ? "; " : "", noted->time,
                                   setpoints_text(w->plant, noted->requested, requested),
                                   setpoints_text(w->plant, noted->used, used));
    }
    if (w->projections)
        warn(warnings, "setpoint_projected", NULL, w->noted[0].time,
             "set points that cannot be held within the limits were changed: %s%s", notes,
             w->projections > MOST_NOTED_PROJECTIONS ? "; and later ones too" : "");
}
