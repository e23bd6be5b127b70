#include "engine/loop/step_response.h"

#include "engine/base/json.h"

#include <math.h>

enum { MOST_STEPS = 1000 };
static const double RISE_FROM = 0.1, RISE_TO = 0.9, BAND = 0.02;

/* Progress is the output as a share of the step: 0 at the old set point and 1 at the new, up or down. */
typedef struct Step {
    double time, from, to;
    double first_progress, peak;
    double rise_began, rise_ended; /* NAN until then */
    double settled;                /* when it last came into the band; NAN while outside */
} Step;

struct StepResponses {
    Step *steps;
    size_t room, count; /* `count` goes on beyond `room` */
    double setpoint, last_time, last_output;
};

StepResponses *step_responses_new(Arena *arena, size_t samples)
{
    StepResponses *responses = NEW(arena, StepResponses, 1);
    responses->room = samples < MOST_STEPS ? samples : MOST_STEPS;
    responses->steps = NEW(arena, Step, responses->room);
    return responses;
}

void step_responses_start(StepResponses *responses, double initial)
{
    responses->count = 0;
    responses->setpoint = initial;
}

static double progress_of(const Step *step, double output)
{
    return (output - step->from) / (step->to - step->from);
}

static void begin_step(StepResponses *responses, double time, double output, double setpoint)
{
    if (responses->count++ >= responses->room)
        return;
    Step *step = &responses->steps[responses->count - 1];
    *step = (Step){.time = time, .from = responses->setpoint, .to = setpoint};
    double progress = step->first_progress = step->peak = progress_of(step, output);
    step->rise_began = progress >= RISE_FROM ? time : NAN;
    step->rise_ended = progress >= RISE_TO ? time : NAN;
    step->settled = fabs(progress - 1) <= BAND ? time : NAN;
}

static void follow_step(const StepResponses *responses, Step *step, double t, double output)
{
    double before = progress_of(step, responses->last_output), now = progress_of(step, output);
    double time_per_progress = (t - responses->last_time) / (now - before);
    if (isnan(step->rise_began) && now >= RISE_FROM)
        step->rise_began = t - (now - RISE_FROM) * time_per_progress;
    if (isnan(step->rise_ended) && now >= RISE_TO)
        step->rise_ended = t - (now - RISE_TO) * time_per_progress;
    if (!(fabs(now - 1) <= BAND))
        step->settled = NAN;
    else if (isnan(step->settled))
        step->settled = t - (now - (before < 1 ? 1 - BAND : 1 + BAND)) * time_per_progress;
    if (now > step->peak)
        step->peak = now;
}

void step_responses_add(StepResponses *responses, double t, double output, double setpoint, double changed_at)
{
    /* Smaller differences are rounding, as between a typed set point and a computed equilibrium. */
    if (fabs(setpoint - responses->setpoint) > 1e-9 * fabs(setpoint))
        begin_step(responses, changed_at, output, setpoint);
    else if (responses->count > 0 && responses->count <= responses->room)
        follow_step(responses, &responses->steps[responses->count - 1], t, output);
    responses->setpoint = setpoint;
    responses->last_time = t;
    responses->last_output = output;
}

static void put_measure(json_t *object, const char *key, double value, const char *reason)
{
    json_put_number(object, key, value);
    if (!isfinite(value))
        json_put_text(json_put_object(object, "reasons"), key, reason);
}

static json_t *step_json(const Step *step, bool is_last)
{
    json_t *object = json_object();
    json_put_number(object, "time", step->time);
    json_put_number(object, "from", step->from);
    json_put_number(object, "to", step->to);
    if (step->first_progress >= RISE_TO)
        put_measure(object, "rise_time", NAN, "the output was past 90 % of the step before it came");
    else
        put_measure(object, "rise_time", step->rise_ended - step->rise_began,
                    is_last ? "the output did not reach 90 % of the step before the end of the run"
                            : "the output did not reach 90 % of the step before the next one");
    put_measure(object, "overshoot", step->peak < 1 ? 0 : 100 * (step->peak - 1), "the output is not finite");
    put_measure(object, "settling_time", step->settled - step->time,
                is_last ? "the output was not within 2 % of the step at the end of the run"
                        : "the output was not within 2 % of the step when the next one came");
    return object;
}

void step_responses_write(const StepResponses *responses, json_t *object)
{
    json_t *steps = json_put_array(object, "steps");
    for (size_t i = 0; i < responses->count && i < responses->room; i++)
        json_array_append_new(steps, step_json(&responses->steps[i], i + 1 == responses->count));
    if (responses->count > responses->room)
        json_put_number(object, "steps_left_out", (double)(responses->count - responses->room));
}
