#include "engine/model/simulate/events.h"

#include "engine/base/json.h"
#include "engine/model/function.h"
#include "engine/spec/limits.h"

#include <math.h>

enum { MOST_REPEATS = 50, LEAST_SHRINKS = 2 };

/* Firings that are this share of the time apart are at one moment. */
static const double SAME_MOMENT = 1e-11;
/* Gaps that have shrunk steadily by this factor have a limit. Much shorter ones would be lost in rounding,
 * and a bouncing ball would fall through its floor. */
static const double PILED_UP = 1e-5;

typedef struct Log {
    bool was_true;
    size_t count;
    double *times;
    double last, gap, ratio; /* the last time, the gap before it, and that gap over the one before */
    double longest_gap;      /* of the shrinking ones */
    size_t shrinks, repeats;
} Log;

struct Events {
    const Model *model;
    Function *conditions, *values;
    Log *logs;
    size_t firings;
};

Events *events_new(Arena *arena, const Model *model, const Model *locked)
{
    size_t count = model->event_count, value_count = 0;
    Node *conditions = NEW(arena, Node, count), *values = NULL;
    Events *events = NEW(arena, Events, 1);
    *events = (Events){.model = model, .logs = NEW(arena, Log, count)};
    for (size_t e = 0; e < count; e++) {
        conditions[e] = locked->events[e].condition;
        for (size_t k = 0; k < model->events[e].count; k++)
            APPEND(arena, values, value_count, model->events[e].values[k]);
        events->logs[e].times = NEW(arena, double, LIMIT_EVENT_TIMES);
    }
    events->conditions = function_new(arena, locked, &(FunctionPlan){.nodes = conditions, .count = count});
    events->values = function_new(arena, model, &(FunctionPlan){.nodes = values, .count = value_count});
    events_reset(events);
    return events;
}

void events_reset(Events *events)
{
    events->firings = 0;
    for (Log *log = events->logs; log < events->logs + events->model->event_count; log++)
        *log = (Log){.times = log->times, .last = NAN, .gap = NAN, .ratio = NAN};
}

static void add_firing(Log *log, double time)
{
    if (log->count < LIMIT_EVENT_TIMES)
        log->times[log->count] = time;
    log->count++;
    double gap = time - log->last, ratio = gap / log->gap;
    bool is_steady = ratio < 1 && (log->shrinks == 0 || (ratio < 3 * log->ratio && log->ratio < 3 * ratio));
    log->shrinks = is_steady ? log->shrinks + 1 : 0;
    log->longest_gap = is_steady ? log->longest_gap : gap;
    log->repeats = gap <= SAME_MOMENT * fabs(time) ? log->repeats + 1 : 0;
    log->last = time;
    log->gap = gap;
    log->ratio = ratio;
}

static Status check_pace(const Events *events, const Event *event, const Log *log, Error *error)
{
    bool has_limit = log->shrinks >= LEAST_SHRINKS && log->gap < PILED_UP * log->longest_gap;
    if (has_limit || log->repeats > MOST_REPEATS)
        return error_set(
            error, STATUS_NOT_CONVERGED,
            "the event '%s' piles up at t = %.7g, where it fires without end; give its condition a "
            "hysteresis, or add a mode in which the motion has stopped",
            event->name, log->last + (has_limit ? log->gap * log->ratio / (1 - log->ratio) : 0));
    if (events->firings > LIMIT_FIRINGS)
        return error_set(
            error, STATUS_NOT_CONVERGED,
            "at t = %.6g, events have fired more than the limit of %d times in one run, '%s' %zu times",
            log->last, LIMIT_FIRINGS, event->name, log->count);
    return STATUS_OK;
}

static Status assign(const Model *model, const Event *event, const double *values, double *states,
                     double time, Error *error)
{
    for (size_t k = 0; k < event->count; k++) {
        const Variable *state = &model->states.items[event->states[k]];
        if (!isfinite(values[k]))
            return error_set(error, STATUS_NOT_FINITE,
                             "at t = %.6g, the event '%s' sets '%s' to a value that is not a finite number",
                             time, event->name, state->name);
        states[event->states[k]] = fmin(fmax(values[k], state->min), state->max);
    }
    return STATUS_OK;
}

Status events_fire(Events *events, const Point *point, double time, bool *fired, Error *error)
{
    const Model *model = events->model;
    function_at(events->conditions, point);
    *fired = false;
    for (size_t e = 0, first = 0; e < model->event_count; first += model->events[e++].count) {
        const Event *event = &model->events[e];
        Log *log = &events->logs[e];
        double condition = events->conditions->values[e];
        if (isnan(condition))
            return error_set(error, STATUS_NOT_FINITE,
                             "the condition of the event '%s' has no value at t = %.6g", event->name, time);
        bool fires = condition != 0 && !log->was_true;
        log->was_true = condition != 0;
        if (!fires)
            continue;
        if (!*fired)
            function_at(events->values, point);
        *fired = true;
        events->firings++;
        add_firing(log, time);
        Status status = check_pace(events, event, log, error);
        if (!status)
            status = assign(model, event, events->values->values + first, point->states, time, error);
        if (status)
            return status;
    }
    return STATUS_OK;
}

void events_write(const Events *events, json_t *object)
{
    for (size_t e = 0; e < events->model->event_count; e++) {
        const Log *log = &events->logs[e];
        json_t *entry = json_put_object(object, events->model->events[e].name), *times = json_array();
        for (size_t k = 0; k < log->count && k < LIMIT_EVENT_TIMES; k++)
            json_array_append_new(times, json_from_number(log->times[k]));
        json_object_set_new(entry, "count", json_integer((json_int_t)log->count));
        json_object_set_new(entry, "times", times);
    }
}
