/* One input's effect on one output, and its exact response to an input that is held between its changes:
 *
 *     G(s) = gain (lead s + 1) exp(-delay s) / D(s)
 *
 * Two lags are held as their sum and the ratio 4 T1 T2 / (T1 + T2)^2, which is 1 / damping^2. Unlike T1 and
 * T2, these stay independent where the lags are equal, and go on into a complex pair. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef enum ProcessShape {
    SHAPE_NONE,           /* G = 0 */
    SHAPE_FIRST_ORDER,    /* D = lag s + 1 */
    SHAPE_SECOND_ORDER,   /* D = ratio (lag s / 2)^2 + lag s + 1, with a ratio up to 1 */
    SHAPE_UNDERDAMPED,    /* the same with a ratio above 1 */
    SHAPE_INTEGRATOR,     /* D = s */
    SHAPE_INTEGRATOR_LAG, /* D = s (lag s + 1) */
} ProcessShape;

/* BEFORE is the input's value before the log, at which the process was at rest. */
typedef enum ChannelValue {
    VALUE_GAIN,
    VALUE_DELAY,
    VALUE_LAG,
    VALUE_RATIO,
    VALUE_LEAD,
    VALUE_BEFORE,
    VALUE_COUNT
} ChannelValue;

typedef struct ProcessChannel {
    ProcessShape shape;
    bool has_lead;
    bool is_restless; /* BEFORE is not what was assumed */
    bool fits_before;
    double values[VALUE_COUNT];
} ProcessChannel;

/* An input as its changes. The first is at time 0. */
typedef struct InputSteps {
    size_t count;
    double *times, *levels;
    double range;     /* of the levels; positive */
    bool never_rests; /* it changes in most rows, as a controller's output does */
} InputSteps;

bool channel_has(const ProcessChannel *channel, ChannelValue value);
bool channel_integrates(const ProcessChannel *channel);

/* The response of exp(-delay s) / D(s) at `count` times that never fall, and its slope. The channel's own is
 * gain (response + lead slope). */
void channel_respond(const ProcessChannel *channel, const InputSteps *input, size_t count,
                     const double *times, double *response, double *slope);
