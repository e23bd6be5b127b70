/* Skogestad, "Simple analytic rules for model reduction and PID controller tuning". Zeros are cancelled
 * against neighbouring lags, the half rule folds the small lags into the delay, and the gains follow from
 * what is left. The result is a PI controller unless the channel or the response time asked for needs a
 * derivative. */
#include "engine/control/pid/simc.h"

#include "engine/math/dense.h"

#include <math.h>
#include <stdlib.h>

/* A root is at the origin when its time constant is this many durations of the run. */
static const double UNNOTICED = 10;

/* A pair of poles with less damping than this is not treated as two lags. */
static const double LIGHT_DAMPING = 0.7;

static int longest_first(const void *first, const void *second)
{
    double a = *(const double *)first, b = *(const double *)second;
    return (a < b) - (a > b);
}

/* Returns the factor that the poles leave in the gain, as measured at the real point s. */
static double add_poles(SimcChannel *channel, const Roots *poles, double slowest, double s)
{
    double factor = 1, longest = 0;
    for (size_t i = 0; i < poles->count; i++) {
        double real = poles->real[i], size = hypot(real, poles->imaginary[i]);
        bool endless = size < slowest || real > -1e-9 * size;
        double lag = endless ? channel->endless : -real / (size * size);
        double distance = poles->imaginary[i] == 0 ? s - real : hypot(s - real, poles->imaginary[i]);
        factor *= distance * (endless ? lag : 1 / size);
        channel->lags[channel->lag_count++] = lag;
        if (endless && size >= slowest)
            channel->growth = fmax(channel->growth, size);
        if ((endless ? lag : 1 / size) > longest) {
            longest = endless ? lag : 1 / size;
            channel->resonance = !endless && -real < LIGHT_DAMPING * size ? size : 0;
        }
    }
    return factor;
}

static double add_zeros(SimcChannel *channel, const Roots *zeros, double s)
{
    double factor = 1;
    for (size_t i = 0; i < zeros->count; i++) {
        double real = zeros->real[i], size = hypot(real, zeros->imaginary[i]);
        factor *= zeros->imaginary[i] == 0 ? 1 / (1 - s / real) : size / hypot(s - real, zeros->imaginary[i]);
        if (real > 0)
            channel->delay += 1 / size; /* an inverse response is as bad as a delay */
        else
            channel->leads[channel->lead_count++] = -real / (size * size);
    }
    return factor;
}

Status simc_describe(Arena *arena, const LinearSystem *system, double delay, double step, double duration,
                     SimcChannel *channel, Error *error)
{
    LinearSystem minimal = linear_system_minimal(arena, system);
    Roots poles, zeros;
    Status status = linear_system_poles(arena, &minimal, &poles, error);
    if (status || (status = linear_system_zeros(arena, system, &zeros, error)))
        return status;
    if (!minimal.states && minimal.d[0] == 0)
        return error_set(error, STATUS_UNSUITABLE, "the input has no effect on the output");
    for (size_t i = 0; i < zeros.count; i++)
        if (hypot(zeros.real[i], zeros.imaginary[i]) < fmin(1e-9 * roots_radius(&poles), 1e-3 / duration))
            return error_set(error, STATUS_UNSUITABLE, "the input has no lasting effect on the output");

    *channel = (SimcChannel){.step = step,
                             .endless = 1e9 * duration,
                             .delay = delay + step / 2,
                             .integrator_time = 10 * step,
                             .lags = NEW(arena, double, poles.count + 2),
                             .leads = NEW(arena, double, zeros.count)};
    double s = M_SQRT1_2 / duration; /* any small value that is no root */
    linear_system_response(arena, &minimal, 1, &s, NULL, &channel->gain, NULL);
    channel->gain *=
        add_poles(channel, &poles, 1 / (UNNOTICED * duration), s) * add_zeros(channel, &zeros, s);
    qsort(channel->lags, channel->lag_count, sizeof(double), longest_first);
    qsort(channel->leads, channel->lead_count, sizeof(double), longest_first);
    if (!isnormal(channel->gain))
        return error_set(error, STATUS_UNSUITABLE,
                         "the gain from the input to the output is zero or not finite");
    return STATUS_OK;
}

/* Rules T1 to T3: the lead goes, with the nearest longer lag or a shorter one that is much nearer. */
static void cancel_lead(SimcChannel *model, double lead, double response_time)
{
    size_t shorter = 0;
    while (shorter < model->lag_count && model->lags[shorter] >= lead)
        shorter++;
    double below = model->lags[shorter];
    if (!shorter || lead < below * fmin(1.6, model->lags[shorter - 1] / lead)) {
        model->gain *= fmax(1, lead / fmax(below, response_time));
        model->lags[shorter] = 0;
    } else {
        double *lag = &model->lags[shorter - 1], kept = fmax(lead, fmin(*lag, 5 * response_time));
        model->gain *= *lag > 0 ? kept / *lag : 1;
        *lag = kept - lead;
    }
    qsort(model->lags, model->lag_count, sizeof(double), longest_first);
}

/* Leaves `order` lags, and no leads. */
static SimcChannel reduce(Arena *arena, const SimcChannel *channel, size_t order, double response_time)
{
    SimcChannel model = *channel;
    model.lags = COPY(arena, channel->lags, channel->lag_count + 2);
    for (size_t i = 0; i < model.lead_count; i++)
        cancel_lead(&model, model.leads[i], response_time);
    for (size_t i = order; i < model.lag_count; i++) {
        double kept = i == order ? model.lags[i] / 2 : 0;
        model.lags[order - 1] += kept;
        model.delay += model.lags[i] - kept;
        model.lags[i] = 0;
    }
    return model;
}

/* Cancelling a pair with a damping below 1/4 would leave it ringing, so a fast loop damps it instead. */
static bool is_swinging(const SimcChannel *model)
{
    return model->resonance > 0 && model->lags[1] > 0 && model->lags[0] * model->resonance < 0.25;
}

static double default_response_time(const SimcChannel *model)
{
    /* Around an unstable pole a loop must be fast enough, and any faster only saturates sooner. */
    if (model->growth > 0)
        return fmax(model->delay, 1 / ((model->lags[1] > 0 ? 6 : 3) * model->growth));
    if (model->lags[0] >= model->endless)
        return fmax(model->delay, model->integrator_time);
    if (is_swinging(model) && model->delay * model->resonance < 0.08)
        return 1 / (6 * model->resonance);
    double slowest = model->resonance > 0 ? 10 / model->resonance : model->lags[0];
    return fmax(fmax(model->delay, slowest / 20), 2 * model->step);
}

static SimcTuning tune_order(Arena *arena, const SimcChannel *channel, size_t order, double response_time)
{
    /* The reduction and the default response time depend on each other, but only weakly. */
    double time = isnan(response_time) ? fmax(channel->delay, 2 * channel->step) : response_time;
    SimcChannel model = reduce(arena, channel, order, time);
    for (size_t round = 0; round < 4 && isnan(response_time); round++) {
        time = default_response_time(&model);
        model = reduce(arena, channel, order, time);
    }
    double span = time + model.delay, first = fmax(model.lags[0], model.step), second = model.lags[1];
    double kp = first / (model.gain * span), ti = fmin(first, 4 * span), td = second;
    SimcTuning tuning = {
        .response_time = time, .delay = model.delay, .is_void = model.delay > 1e-4 * channel->endless};
    if (is_swinging(&model) && span * model.resonance <= 0.25) {
        /* Well above its resonance the pair is a double integrator. */
        kp = 1 / (4 * model.gain * pow(model.resonance * span, 2));
        ti = td = 4 * span;
    } else if (order == 2 && model.resonance > 0 && !model.lead_count) {
        /* The controller's zeros cancel the pair. */
        double sum = first + second;
        tuning.gains =
            pid_gains(sum / (model.gain * span), sum, 1 / (sum * model.resonance * model.resonance));
        return tuning;
    } else if (second > 4 * span) {
        /* Both lags act as integrators. */
        td = 4 * span;
        kp *= second / td;
    }
    /* From the rules' series form to the parallel one. */
    tuning.gains = pid_gains(kp * (1 + td / ti), ti + td, ti * td / (ti + td));
    return tuning;
}

SimcTuning simc_tune(Arena *arena, const SimcChannel *channel, double response_time)
{
    SimcTuning pi = tune_order(arena, channel, 1, response_time);
    SimcTuning pid = tune_order(arena, channel, 2, response_time);
    bool second_lag_matters = pid.gains.td > pid.delay;
    bool too_slow =
        pi.delay > response_time || pi.delay > channel->endless / 4 || pi.delay * channel->growth > 0.2;
    return second_lag_matters && (too_slow || (channel->resonance > 0 && !channel->lead_count)) ? pid : pi;
}
