#include "engine/control/schedule.h"

#include "engine/control/design_point.h"
#include "engine/math/dense.h"

#include <stdlib.h>
#include <string.h>

/* A binary sequence has many breaks but few values, so more breaks are visited than entries kept. */
enum { MOST_BREAKS = 1000, POINTS_FOR_EXTREMES = 200, MOST_NAMED = 6 };

/* Its signals are the set points and then the model's inputs. */
typedef struct Schedule {
    const ControlProblem *problem;
    Playback **playbacks; /* NULL for a driven input */
    bool *has_breaks;     /* that mean something; a drift has one at every sample */
    size_t setpoints, signals;
    double *values;
    Scheduled *items;
    size_t count;
} Schedule;

static Schedule schedule_new(Arena *arena, const ControlProblem *problem, size_t m, const size_t *outputs)
{
    const Model *model = problem->model;
    size_t count = m + model->inputs.count;
    Schedule schedule = {.problem = problem,
                         .playbacks = NEW(arena, Playback *, count),
                         .has_breaks = NEW(arena, bool, count),
                         .setpoints = m,
                         .signals = count,
                         .values = NEW(arena, double, count)};
    for (size_t k = 0; k < count; k++) {
        if (k >= m && control_drives(problem, k - m))
            continue;
        const Signal *signal = k < m ? problem->setpoints[outputs[k]] : problem->signals[k - m];
        schedule.playbacks[k] = playback_new(arena, signal, &problem->clock);
        schedule.has_breaks[k] = signal && signal->kind != SIGNAL_DRIFT &&
                                 (!signal->is_logged || playback_has_steps(schedule.playbacks[k]));
        playback_start(schedule.playbacks[k], problem->seed,
                       k < m ? model_evaluate(model, model->outputs.nodes[outputs[k]], &model->start)
                             : model->start.inputs[k - m]);
    }
    return schedule;
}

/* The first sample after `t` at which something changes course, or the last one. */
static double next_change(const Schedule *schedule, double t)
{
    const Clock *clock = &schedule->problem->clock;
    double next = clock->duration;
    for (size_t k = 0; k < schedule->signals; k++)
        if (schedule->has_breaks[k])
            next = fmin(next, playback_next_break(schedule->playbacks[k], t));
    double sample = fmax(ceil(clock_position(clock, next)), round(clock_position(clock, t)) + 1);
    return clock_time(clock, (size_t)sample);
}

/* Adds what is in force at `t`, unless it is listed. */
static void visit(Arena *arena, Schedule *schedule, double t)
{
    const ControlProblem *problem = schedule->problem;
    const Model *model = problem->model;
    size_t m = schedule->setpoints;
    double *values = schedule->values;
    for (size_t k = 0; k < schedule->signals; k++) {
        values[k] =
            schedule->playbacks[k] ? playback_at(schedule->playbacks[k], t) : model->start.inputs[k - m];
        if (k >= m)
            values[k] = clip(values[k], problem->actuators[k - m].min, problem->actuators[k - m].max);
    }
    for (size_t k = 0; k < schedule->count; k++)
        if (!memcmp(schedule->items[k].setpoints, values, m * sizeof *values) &&
            !memcmp(schedule->items[k].surroundings.inputs, values + m, model->inputs.count * sizeof *values))
            return;
    Point surroundings = model->start;
    surroundings.time = t;
    surroundings.inputs = values + m;
    Scheduled item = {.surroundings = point_copy(arena, model, &surroundings),
                      .setpoints = COPY(arena, values, m)};
    APPEND(arena, schedule->items, schedule->count, item);
}

static double first_time(const ControlProblem *problem)
{
    return clock_time(&problem->clock,
                      problem->start < problem->clock.last ? problem->start : problem->clock.last);
}

static void visit_breaks(Arena *arena, Schedule *schedule)
{
    const Clock *clock = &schedule->problem->clock;
    double t = first_time(schedule->problem), end = clock_time(clock, clock->last);
    for (size_t visited = 0; visited < MOST_BREAKS && schedule->count < MOST_SCHEDULED && t <= end;
         visited++) {
        visit(arena, schedule, t);
        t = next_change(schedule, t);
    }
}

/* A wave has no breaks, and a long schedule is cut short. A drift is costly to follow far. */
static void visit_extremes(Arena *arena, Schedule *schedule, size_t signal)
{
    const Clock *clock = &schedule->problem->clock;
    double first = first_time(schedule->problem), span = fmin(clock->duration - first, 1e6 * clock->step);
    double low = INFINITY, high = -INFINITY, low_time = first, high_time = first;
    for (size_t k = 0; k <= POINTS_FOR_EXTREMES; k++) {
        double t = first + span * (double)k / POINTS_FOR_EXTREMES,
               value = playback_at(schedule->playbacks[signal], t);
        low_time = value < low ? t : low_time;
        high_time = value > high ? t : high_time;
        low = fmin(low, value);
        high = fmax(high, value);
    }
    visit(arena, schedule, low_time);
    visit(arena, schedule, high_time);
}

size_t schedule_list(Arena *arena, const ControlProblem *problem, size_t count, const size_t *outputs,
                     Scheduled **list)
{
    Schedule schedule = schedule_new(arena, problem, count, outputs);
    visit_breaks(arena, &schedule);
    *list = schedule.items;
    return schedule.count;
}

static int earliest_first(const void *first, const void *second)
{
    double a = ((const Scheduled *)first)->surroundings.time,
           b = ((const Scheduled *)second)->surroundings.time;
    return (a > b) - (a < b);
}

size_t schedule_equilibria(Arena *arena, const ControlProblem *problem, size_t count, const size_t *outputs,
                           SetpointEquilibrium **list)
{
    const Model *model = problem->model;
    Schedule schedule = schedule_new(arena, problem, count, outputs);
    visit_breaks(arena, &schedule);
    for (size_t k = 0; k < count && schedule.count < 2 * (size_t)MOST_SCHEDULED; k++)
        visit_extremes(arena, &schedule, k);
    if (schedule.items)
        qsort(schedule.items, schedule.count, sizeof *schedule.items, earliest_first);

    size_t found = 0;
    *list = NEW(arena, SetpointEquilibrium, schedule.count);
    for (const Scheduled *item = schedule.items; item < schedule.items + schedule.count; item++) {
        SetpointEquilibrium *next = *list + found;
        *next = (SetpointEquilibrium){.time = item->surroundings.time, .setpoints = item->setpoints};
        Point guess = point_copy(arena, model, &item->surroundings);
        if (found) {
            const Point *before = &next[-1].linear.point;
            dense_copy(model->states.count, before->states, guess.states);
            for (const size_t *j = problem->driven; j < problem->driven + problem->driven_count; j++)
                guess.inputs[*j] = before->inputs[*j];
        }
        found += !design_point_of_values(arena, problem, &guess, count, outputs, item->setpoints,
                                         &next->linear, NULL) ||
                 (found && !design_point_of_values(arena, problem, &item->surroundings, count, outputs,
                                                   item->setpoints, &next->linear, NULL));
    }
    return found;
}

static bool entries_agree(size_t count, const double *first, const double *second)
{
    for (size_t k = 0; k < count; k++)
        if (!(fabs(first[k] - second[k]) <= 1e-4 * fabs(first[k])))
            return false;
    return true;
}

static bool systems_agree(const LinearSystem *first, const LinearSystem *second)
{
    size_t n = first->states, m = first->inputs, p = first->outputs;
    return entries_agree(n * n, first->a, second->a) && entries_agree(n * m, first->b, second->b) &&
           entries_agree(p * n, first->c, second->c) && entries_agree(p * m, first->d, second->d);
}

size_t schedule_sites(Arena *arena, const ControlProblem *problem, const LinearModel *operating_point,
                      size_t count, const size_t *outputs, DesignSite **sites)
{
    SetpointEquilibrium *list = NULL;
    size_t equilibria = schedule_equilibria(arena, problem, count, outputs, &list), found = 1;
    DesignSite *items = *sites = NEW(arena, DesignSite, equilibria + 1);
    items[0] =
        (DesignSite){.linear = operating_point, .is_held = !equilibria || problem->operating_point.count};
    for (const SetpointEquilibrium *next = list; next < list + equilibria; next++) {
        size_t k = 0;
        while (k < found && !systems_agree(&items[k].linear->system, &next->linear.system))
            k++;
        if (k == found)
            items[found++].linear = &next->linear;
        items[k].setpoints = schedule_text(arena, problem->model, count, outputs, next->setpoints);
        items[k].is_held = true;
    }
    return found;
}

const char *schedule_text(Arena *arena, const Model *model, size_t count, const size_t *outputs,
                          const double *setpoints)
{
    const char *text = "";
    for (size_t k = 0; k < count && k < MOST_NAMED; k++)
        text = arena_format(arena, "%s%s%s = %.5g", text, k ? ", " : "",
                            model->outputs.items[outputs[k]].name, setpoints[k]);
    return count > MOST_NAMED ? arena_format(arena, "%s, ...", text) : text;
}
