/* Step-size control and the choice of method. Time counts from the start of the interval, so that a fast
 * transient late in a long run can still be resolved. */
#include "engine/math/ode/ode.h"

#include "engine/math/dense.h"
#include "engine/math/ode/ode_step.h"

#include <float.h>
#include <math.h>

enum {
    DEFAULT_STEP_LIMIT = 50000000,
    FIRST_PATIENCE = 16, /* steps before the other method is tried; doubles after each trial */
    LONGEST_PATIENCE = 512,
    SPARSE_STIFF_COST = 5,
    MOST_FORCED_STEPS = 30, /* in a row at the shortest length; one or two cross any jump in the rate */
    CHATTER_STEPS = 400,    /* rough steps without progress; a single jump takes under a hundred */
};

/* A step whose error is this share of its change is not in a smooth region. */
static const double ROUGH_SHARE = 1e-4;

/* Of the first interval. It is irrational, so that the stages cannot all meet a wave at the same phase. */
static const double FIRST_SHARE = M_SQRT1_2;

struct Integrator {
    OdeStepper stepper;
    OdeSettings settings;
    OdeRecord record;
    double *peaks, largest_peak;
    double step;       /* the next one; 0 before the first */
    double stiff_cost; /* of a Rosenbrock step, in explicit ones */
    bool stiff, chattering;
    size_t patience, waited;
    size_t forced_steps, rough_steps;
    double rough_since;
};

/* One interval, and how far it has got. */
typedef struct Span {
    double from, length, done;
    double *x;
} Span;

typedef struct Attempt {
    double h;
    bool stiff, last;
    double error; /* in units of what is allowed; infinite if anything was not finite */
    size_t worst;
} Attempt;

Integrator *integrator_new(Arena *arena, const Ode *ode, const OdeSettings *settings)
{
    Integrator *integrator = NEW(arena, Integrator, 1);
    OdeStepper *stepper = &integrator->stepper;
    *stepper = (OdeStepper){.arena = arena, .ode = *ode, .holds_at_bounds = settings->fixed_step <= 0};
    for (size_t s = 0; s < ODE_STAGES; s++)
        stepper->stages[s] = dense_new(arena, ode->size, 1);
    double **vectors[] = {&stepper->next,    &stepper->error,    &stepper->argument,
                          &stepper->clamped, &integrator->peaks, &integrator->record.reached_max};
    for (size_t i = 0; i < COUNT_OF(vectors); i++)
        *vectors[i] = dense_new(arena, ode->size, 1);
    if (ode->size <= ODE_SMALL_SIZE)
        stepper_prepare_stiff(stepper);
    integrator->settings = *settings;
    if (!settings->step_limit)
        integrator->settings.step_limit = DEFAULT_STEP_LIMIT;
    integrator->stiff_cost =
        ode->factor ? SPARSE_STIFF_COST : 3 + (double)ode->size * (double)ode->size / 1000;
    integrator_reset(integrator);
    return integrator;
}

void integrator_reset(Integrator *integrator)
{
    Integrator *it = integrator;
    *it = (Integrator){
        .stepper = it->stepper,
        .settings = it->settings,
        .record = {.failure.time = NAN, .chatter.time = NAN, .reached_max = it->record.reached_max},
        .peaks = it->peaks,
        .stiff_cost = it->stiff_cost,
        .patience = FIRST_PATIENCE};
    dense_fill(it->stepper.ode.size, 0, it->peaks);
    dense_fill(it->stepper.ode.size, NAN, it->record.reached_max);
}

const OdeRecord *integrator_record(const Integrator *integrator)
{
    return &integrator->record;
}

static double larger(double a, double b)
{
    return a > b ? a : b;
}

static OdeTrouble give_up(Integrator *it, const Span *span, OdeTrouble trouble, size_t state)
{
    it->record.failure = (OdeEvent){span->from + span->done, state};
    return trouble;
}

static size_t first_not_finite(size_t n, const double *values)
{
    size_t i = 0;
    while (i < n && isfinite(values[i]))
        i++;
    return i;
}

static OdeTrouble find_rate(Integrator *it, const Span *span)
{
    size_t n = it->stepper.ode.size;
    stepper_rate(&it->stepper, span->from + span->done, span->x, it->stepper.stages[0]);
    size_t bad = first_not_finite(n, it->stepper.stages[0]);
    return bad < n ? give_up(it, span, ODE_RATE_NOT_FINITE, bad) : ODE_FINE;
}

static void share_peaks(Integrator *it)
{
    const Ode *ode = &it->stepper.ode;
    for (size_t first = ode->first_cell; first < ode->first_cell + ode->fields; first++) {
        double peak = 0;
        for (size_t i = first; i < ode->size; i += ode->fields)
            peak = larger(peak, it->peaks[i]);
        for (size_t i = first; i < ode->size; i += ode->fields)
            it->peaks[i] = peak;
    }
}

/* Moves to the end of the step just made. Returns whether a bound changed it. */
static bool move_on(Integrator *it, Span *span, double done)
{
    const Ode *ode = &it->stepper.ode;
    bool clamped = false;
    span->done = done;
    for (size_t i = 0; i < ode->size; i++) {
        double value = it->stepper.next[i];
        if (ode->min && (value < ode->min[i] || value >= ode->max[i])) {
            bool above = value >= ode->max[i];
            if (above && isnan(it->record.reached_max[i]))
                it->record.reached_max[i] = span->from + done;
            value = above ? ode->max[i] : ode->min[i];
            clamped |= value != it->stepper.next[i];
        }
        span->x[i] = value;
        it->peaks[i] = larger(it->peaks[i], fabs(value));
        it->largest_peak = larger(it->largest_peak, it->peaks[i]);
    }
    return clamped;
}

static OdeTrouble advance_fixed(Integrator *it, Span *span)
{
    size_t n = it->stepper.ode.size;
    size_t count = (size_t)larger(1, ceil(span->length / it->settings.fixed_step - 1e-6));
    double h = span->length / (double)count;
    for (size_t k = 1; k <= count; k++) {
        OdeTrouble trouble = find_rate(it, span);
        if (trouble)
            return trouble;
        step_rk4(&it->stepper, span->from + span->done, span->x, h);
        it->record.steps++;
        size_t bad = first_not_finite(n, it->stepper.next);
        if (bad < n)
            return give_up(it, span, ODE_BLOW_UP, bad);
        move_on(it, span, (double)k * h);
    }
    return ODE_FINE;
}

static Attempt attempt_step(Integrator *it, const Span *span, double h, bool stiff)
{
    OdeStepper *stepper = &it->stepper;
    double rest = span->length - span->done;
    /* A step that would leave a sliver is stretched to the end. */
    Attempt attempt = {.h = h * 1.01 >= rest ? rest : h, .stiff = stiff, .last = h * 1.01 >= rest};
    (stiff ? step_rosenbrock : step_dormand_prince)(stepper, span->from + span->done, span->x, attempt.h);
    it->record.steps++;
    it->record.stiff_steps += stiff;

    double floor = ODE_ERROR_FLOOR * (it->largest_peak > 0 && it->largest_peak < 1 ? it->largest_peak : 1);
    for (size_t i = 0; i < stepper->ode.size; i++) {
        double size =
            larger(larger(fabs(span->x[i]), fabs(stepper->next[i])), ODE_SHARE_OF_PEAK * it->peaks[i]);
        if (stepper->ode.least_sizes)
            size = larger(size, stepper->ode.least_sizes[i]);
        double error = fabs(stepper->error[i]) / (it->settings.tolerance * size + floor);
        if (!isfinite(error) || !isfinite(stepper->next[i]))
            error = INFINITY;
        if (error > attempt.error) {
            attempt.error = error;
            attempt.worst = i;
        }
    }
    return attempt;
}

static double next_step(const Attempt *attempt)
{
    const double most = 6, least = 0.2, safety = 0.9;
    if (attempt->error < 5e-5)
        return attempt->h * most;
    double factor = safety * pow(attempt->error, attempt->stiff ? -0.25 : -0.2);
    return attempt->h * (factor > most ? most : larger(factor, least));
}

/* Now and then tries the other method, with a step so long that its success proves it the cheaper. */
static bool try_other_method(Integrator *it, const Span *span, Attempt *attempt)
{
    double h = it->stiff ? it->step : it->step * it->stiff_cost;
    /* Explicit steps at their limit of stability are rough too, so rule stiffness out before calling it
     * chatter. */
    size_t patience = !it->stiff && it->rough_steps > CHATTER_STEPS / 4 ? FIRST_PATIENCE : it->patience;
    if (it->waited < patience || it->chattering || (!it->stiff && h > span->length - span->done))
        return false;
    it->waited = 0;
    if (it->patience < LONGEST_PATIENCE)
        it->patience *= 2;
    *attempt = attempt_step(it, span, h, !it->stiff);
    if (attempt->error <= 1)
        it->stiff = !it->stiff;
    return attempt->error <= 1;
}

/* Where a rate switches to and fro, as sign(x) does about 0, no step is short enough for the tolerance. The
 * run goes on with short fixed steps, unless the rate is so large that these would mean nothing. */
static bool accept_as_chatter(Integrator *it, const Span *span, const Attempt *attempt, double chatter_step)
{
    const OdeStepper *stepper = &it->stepper;
    size_t i = attempt->worst;
    double now = span->from + span->done, change = fabs(stepper->next[i] - span->x[i]);
    if (attempt->h > 1.02 * chatter_step || now - it->rough_since > chatter_step) {
        it->rough_steps = 0;
        it->rough_since = now;
    }
    if (attempt->h < chatter_step && fabs(stepper->error[i]) >= ROUGH_SHARE * change)
        it->rough_steps++;
    if (it->rough_steps > CHATTER_STEPS) {
        it->chattering = true;
        if (isnan(it->record.chatter.time))
            it->record.chatter = (OdeEvent){now, i};
    }
    if (attempt->h > 1.02 * chatter_step && attempt->error <= 1)
        it->chattering = false;
    return it->chattering && attempt->h <= 1.02 * chatter_step;
}

static bool is_wild(const Integrator *it, const Span *span, const Attempt *attempt)
{
    size_t i = attempt->worst;
    return attempt->error > 1 && !(fabs(it->stepper.next[i] - span->x[i]) <= 0.1 * larger(it->peaks[i], 1));
}

static OdeTrouble accept_step(Integrator *it, Span *span, const Attempt *attempt)
{
    bool clamped = move_on(it, span, attempt->last ? span->length : span->done + attempt->h);
    share_peaks(it);
    /* A step cut short by the end of the interval says little about the next. */
    double proposed = next_step(attempt);
    it->step = attempt->last && attempt->error < 0.5 ? larger(it->step, proposed) : proposed;
    if (it->stiff || !attempt->last)
        it->waited++;
    if (attempt->last)
        return ODE_FINE;
    if (attempt->stiff || clamped)
        return find_rate(it, span);
    double **stages = it->stepper.stages, *first = stages[0];
    stages[0] = stages[ODE_STAGES - 1];
    stages[ODE_STAGES - 1] = first;
    return ODE_FINE;
}

static OdeTrouble take_step(Integrator *it, Span *span, double chatter_step)
{
    Attempt attempt;
    if (try_other_method(it, span, &attempt))
        return accept_step(it, span, &attempt);

    double shortest = larger(4 * DBL_EPSILON * span->done, 1e-40 * span->length);
    bool forced = it->step <= shortest;
    attempt = attempt_step(it, span, larger(it->step, it->chattering ? chatter_step : shortest), it->stiff);
    bool chatter = accept_as_chatter(it, span, &attempt, chatter_step);
    if (attempt.error > 1 && !forced && !chatter) {
        it->step = next_step(&attempt);
        return ODE_FINE;
    }
    it->forced_steps = forced && !chatter ? it->forced_steps + 1 : 0;
    if (is_wild(it, span, &attempt) || it->forced_steps > MOST_FORCED_STEPS) {
        /* A state that still moves slowly has met the edge of some function's domain. */
        size_t i = attempt.worst;
        double reach = fabs(it->stepper.stages[0][i]) * attempt.h;
        bool calm = isinf(attempt.error) && reach <= 1e-9 * it->peaks[i] && it->peaks[i] < 1e100;
        return give_up(it, span, calm ? ODE_RATE_NOT_FINITE : ODE_BLOW_UP, i);
    }
    if (isinf(attempt.error))
        return give_up(it, span, ODE_RATE_NOT_FINITE, attempt.worst);
    return accept_step(it, span, &attempt);
}

OdeTrouble integrator_advance(Integrator *integrator, double *x, double from, double to)
{
    Integrator *it = integrator;
    Span span = {.from = from, .length = to - from, .x = x};
    if (!(span.length > 0))
        return ODE_FINE;
    if (it->settings.fixed_step > 0)
        return advance_fixed(it, &span);

    if (it->step == 0) {
        it->step = FIRST_SHARE * span.length;
        for (size_t i = 0; i < it->stepper.ode.size; i++)
            it->peaks[i] = fabs(x[i]);
        share_peaks(it);
        it->largest_peak = dense_max_norm(it->stepper.ode.size, x);
    }
    double chatter_step = it->settings.chatter_step > 0 ? it->settings.chatter_step : span.length / 1000;
    OdeTrouble trouble = find_rate(it, &span);
    for (size_t steps = 0; !trouble && span.done < span.length; steps++)
        trouble = steps < it->settings.step_limit ? take_step(it, &span, chatter_step)
                                                  : give_up(it, &span, ODE_TOO_MANY_STEPS, 0);
    return trouble;
}
