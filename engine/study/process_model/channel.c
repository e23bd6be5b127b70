#include "engine/study/process_model/channel.h"

#include <math.h>

bool channel_integrates(const ProcessChannel *channel)
{
    return channel->shape == SHAPE_INTEGRATOR || channel->shape == SHAPE_INTEGRATOR_LAG;
}

bool channel_has(const ProcessChannel *channel, ChannelValue value)
{
    if (channel->shape == SHAPE_NONE)
        return false;
    switch (value) {
    case VALUE_LAG:
        return channel->shape != SHAPE_INTEGRATOR;
    case VALUE_RATIO:
        return channel->shape == SHAPE_SECOND_ORDER || channel->shape == SHAPE_UNDERDAMPED;
    case VALUE_LEAD:
        return channel->has_lead;
    case VALUE_BEFORE:
        return channel->fits_before;
    case VALUE_GAIN:
    case VALUE_DELAY:
    case VALUE_COUNT:
        break;
    }
    return true;
}

/* Over a time h with the input u held, (x - u, x') is multiplied by this matrix. */
typedef struct Decay {
    double h, xx, xv, vx, vv;
} Decay;

typedef struct Lags {
    bool is_pair;
    double lag, ratio;
    double time, u, x, v, integral;
    Decay known[2]; /* a delay cuts even samples into two lengths */
    size_t oldest;
} Lags;

/* For b x'' + a x' + x = u, with c and s the decaying cosine and sine of the roots -sigma +- i omega. */
static Decay decay_over(const Lags *lags, double h)
{
    double a = lags->lag, b = lags->ratio * a * a / 4;
    if (!lags->is_pair)
        return (Decay){.h = h, .xx = a > 0 ? exp(-h / a) : 0};
    double sigma = a / (2 * b), root = sqrt(fabs(1 - lags->ratio)), omega = sigma * root, c, s;
    if (lags->ratio > 1) {
        double size = exp(-sigma * h);
        c = size * cos(omega * h);
        s = size * sin(omega * h) / omega;
    } else {
        double slow = exp(-2 * h / (a * (1 + root))), gap = -expm1(-2 * omega * h);
        c = slow * (1 - gap / 2);
        s = slow * (omega > 0 ? gap / (2 * omega) : h);
    }
    return (Decay){.h = h, .xx = c + sigma * s, .xv = s, .vx = -s / b, .vv = c - sigma * s};
}

static inline void advance(Lags *lags, double time)
{
    double h = time - lags->time;
    if (h <= 0)
        return;
    const Decay *decay = &lags->known[fabs(h - lags->known[0].h) > 1e-11 * h];
    if (fabs(h - decay->h) > 1e-11 * h) {
        lags->oldest = !lags->oldest;
        lags->known[lags->oldest] = decay_over(lags, h);
        decay = &lags->known[lags->oldest];
    }
    double error = lags->x - lags->u;
    /* What has died away would go on as denormal numbers, which are slow. */
    if (fabs(error) + fabs(lags->v) < 1e-150)
        error = lags->v = 0;
    lags->x = lags->u + decay->xx * error + decay->xv * lags->v;
    lags->v = decay->vx * error + decay->vv * lags->v;
    lags->integral += lags->u * h;
    lags->time = time;
}

void channel_respond(const ProcessChannel *channel, const InputSteps *input, size_t count,
                     const double *times, double *response, double *slope)
{
    const double *values = channel->values;
    bool integrates = channel_integrates(channel);
    Lags lags = {.is_pair = channel_has(channel, VALUE_RATIO),
                 .lag = channel_has(channel, VALUE_LAG) ? values[VALUE_LAG] : 0,
                 .ratio = values[VALUE_RATIO]};
    double rate = lags.lag > 0 ? 1 / lags.lag : 0;
    for (size_t i = 0, next = 0; i < count; i++) {
        double time = times[i] - values[VALUE_DELAY];
        for (; next < input->count && input->times[next] <= time; next++) {
            advance(&lags, input->times[next]);
            lags.u = input->levels[next] - values[VALUE_BEFORE];
        }
        advance(&lags, time);
        /* 1 / (s (T s + 1)) = 1 / s - T / (T s + 1) */
        response[i] = integrates ? lags.integral - lags.lag * lags.x : lags.x;
        double own_slope = lags.is_pair ? lags.v : (lags.u - lags.x) * rate;
        slope[i] = integrates ? lags.x : own_slope;
    }
}
