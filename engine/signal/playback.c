#include "engine/signal/playback.h"

#include "engine/graph/derivative.h"
#include "engine/math/sorted.h"
#include "engine/math/statistics/random.h"
#include "engine/model/evaluator.h"
#include "engine/model/simulate/switches.h"

#include <float.h>

/* A drift is a recursion, so its latest samples are kept for those who look ahead and then back. */
enum { DRIFT_MEMORY = 4096 };
/* A column that changes more often than this is a measurement, and its changes are not deliberate steps. */
enum { MOST_LOGGED_STEPS = 50 };

typedef struct Drift {
    double pole, gain;
    double inner, outer;
    size_t made;
    double *recent;
} Drift;

struct Playback {
    const Signal *signal;
    const Clock *clock;
    Times breaks;
    Tape *tape;
    bool has_steps;
    double fallback, offset;
    RandomStream stream;
    Clock draws; /* of a random signal, counted from its start */
    Drift drift;
};

static void prepare_expression(Arena *arena, Playback *playback)
{
    const Model *model = playback->signal->model;
    Node node = playback->signal->expression, time = graph_variable(model->graph, KIND_TIME, 0);
    playback->tape = model_tape_new(arena, model, &node, 1, 1, false);
    playback->tape->inputs[TAPE_ROW_TIME] = NAN;
    playback->has_steps = graph_derivative(arena, model->graph, node, time) == NODE_ZERO;
    playback->breaks = switching_times(arena, model, &node, 1, playback->clock->duration, true);
}

/* Two lags in series, scaled so that the second has a standard deviation of 0.4 (Huang, Canuto and Novara
 * leave theirs unbounded; tanh bounds this one). */
static void prepare_drift(Arena *arena, Playback *playback)
{
    double exponent = -2 * M_PI * playback->signal->random.frequency * playback->clock->step;
    double pole = exp(exponent), leak = -expm1(2 * exponent);
    playback->drift = (Drift){.pole = pole,
                              .gain = sqrt(3 * leak * leak * leak / (1 + pole * pole)) / 2.5,
                              .recent = NEW(arena, double, DRIFT_MEMORY)};
}

Playback *playback_new(Arena *arena, const Signal *signal, const Clock *clock)
{
    static const Signal no_signal = {.kind = SIGNAL_DEFAULT, .pointer = ""};
    signal = signal ? signal : &no_signal;
    Playback *playback = NEW(arena, Playback, 1);
    *playback = (Playback){.signal = signal,
                           .clock = clock,
                           .draws = *clock,
                           .has_steps = signal->kind != SIGNAL_RAMPS && signal->kind != SIGNAL_DRIFT};
    if (signal->is_logged && signal->count > MOST_LOGGED_STEPS)
        playback->has_steps = false;
    if (signal->count)
        playback->breaks = (Times){COPY(arena, signal->times, signal->count), signal->count};
    if (signal->kind == SIGNAL_EXPRESSION)
        prepare_expression(arena, playback);
    if (signal->kind == SIGNAL_DRIFT)
        prepare_drift(arena, playback);
    if (signal->kind == SIGNAL_PRBS && signal->random.hold > 0)
        playback->draws = clock_new(signal->random.hold, 0);
    for (size_t i = 0; i < playback->breaks.count; i++)
        playback->breaks.items[i] = clock_snap(clock, playback->breaks.items[i]);
    return playback;
}

void playback_start(Playback *playback, uint64_t seed, double fallback)
{
    const Signal *signal = playback->signal;
    playback->fallback = fallback;
    if (signal->kind != SIGNAL_PRBS && signal->kind != SIGNAL_DRIFT)
        return;
    playback->offset = isnan(signal->random.offset) ? fallback : signal->random.offset;
    playback->stream =
        random_stream(isnan(signal->random.seed) ? seed : (uint64_t)signal->random.seed, signal->pointer);
    playback->drift.made = 0;
}

static double draw_time(const Playback *playback, size_t draw)
{
    return clock_snap(playback->clock, playback->signal->random.start + clock_time(&playback->draws, draw));
}

/* How many draws of a random signal have been made by time t. */
static size_t draws_made(const Playback *playback, double t)
{
    double position = (t - playback->signal->random.start) / playback->draws.step;
    size_t made = position < 0 ? 0 : (size_t)fmin(position, 1e15) + 1;
    /* The division may be one off; the times themselves decide. */
    if (draw_time(playback, made) <= t)
        return made + 1;
    return made > 0 && draw_time(playback, made - 1) > t ? made - 1 : made;
}

static double drift_at(Playback *playback, size_t sample)
{
    Drift *drift = &playback->drift;
    if (drift->made == 0 || sample + DRIFT_MEMORY < drift->made) {
        drift->made = 0;
        drift->inner = drift->outer = 0;
    }
    for (; drift->made <= sample; drift->made++) {
        drift->recent[drift->made % DRIFT_MEMORY] = tanh(drift->outer);
        drift->outer = drift->pole * drift->outer + drift->inner;
        drift->inner = drift->pole * drift->inner +
                       drift->gain * (2 * random_uniform(playback->stream, drift->made) - 1);
    }
    return drift->recent[sample % DRIFT_MEMORY];
}

static double random_at(Playback *playback, double t)
{
    size_t made = draws_made(playback, t);
    if (made == 0)
        return playback->fallback;
    double unit = playback->signal->kind == SIGNAL_DRIFT        ? drift_at(playback, made - 1)
                  : random_bits(playback->stream, made - 1) & 1 ? 1
                                                                : -1;
    return playback->offset + playback->signal->random.amplitude * unit;
}

static double points_at(const Playback *playback, double t)
{
    const Signal *signal = playback->signal;
    const double *times = playback->breaks.items, *values = signal->values;
    size_t passed = count_up_to(times, signal->count, t);
    if (passed == 0)
        return playback->fallback;
    size_t i = passed - 1;
    if (signal->kind == SIGNAL_STEPS || passed == signal->count)
        return values[i];
    return values[i] + (values[i + 1] - values[i]) * ((t - times[i]) / (times[i + 1] - times[i]));
}

/* The last stages of a step and the sample after it all ask for the same time. */
static double expression_at(Tape *tape, double t)
{
    if (tape->inputs[TAPE_ROW_TIME] != t) {
        tape->inputs[TAPE_ROW_TIME] = t;
        tape_run(tape);
    }
    return tape->outputs[0];
}

double playback_at(Playback *playback, double t)
{
    switch (playback->signal->kind) {
    case SIGNAL_DEFAULT:
        return playback->fallback;
    case SIGNAL_CONSTANT:
        return playback->signal->constant;
    case SIGNAL_EXPRESSION:
        return expression_at(playback->tape, t);
    case SIGNAL_STEPS:
    case SIGNAL_RAMPS:
        return points_at(playback, t);
    case SIGNAL_PRBS:
    case SIGNAL_DRIFT:
        break;
    }
    return random_at(playback, t);
}

Status playback_read(Playback *playback, double t, double *value, Error *error)
{
    *value = playback_at(playback, t);
    if (isfinite(*value))
        return STATUS_OK;
    return error_set(error, STATUS_NOT_FINITE, "the signal at %s is not a finite number at t = %.6g",
                     playback->signal->pointer, t);
}

double playback_next_break(const Playback *playback, double t)
{
    if (playback->signal->kind == SIGNAL_PRBS || playback->signal->kind == SIGNAL_DRIFT)
        return fmax(draw_time(playback, draws_made(playback, t)), t + DBL_EPSILON * fabs(t));
    return times_next(&playback->breaks, t);
}

bool playback_varies(const Playback *playback)
{
    return playback->signal->kind == SIGNAL_RAMPS || playback->signal->kind == SIGNAL_EXPRESSION;
}

bool playback_has_steps(const Playback *playback)
{
    return playback->has_steps;
}
