#include "engine/math/ode/ode_step.h"

#include "engine/math/dense.h"
#include "engine/math/ode/tableau.h"

#include <float.h>
#include <math.h>

static bool clamp(const Ode *ode, const double *x, double *clamped)
{
    bool touches = false;
    for (size_t i = 0; i < ode->size; i++) {
        clamped[i] = x[i] < ode->min[i] ? ode->min[i] : x[i] > ode->max[i] ? ode->max[i] : x[i];
        touches |= (x[i] <= ode->min[i]) | (x[i] >= ode->max[i]);
    }
    return touches;
}

void stepper_rate(OdeStepper *stepper, double t, const double *x, double *rate)
{
    const Ode *ode = &stepper->ode;
    bool touches = ode->min && clamp(ode, x, stepper->clamped);
    ode->rate(ode->context, t, touches ? stepper->clamped : x, rate);
    if (!touches || !stepper->holds_at_bounds)
        return;
    for (size_t i = 0; i < ode->size; i++)
        if ((x[i] <= ode->min[i] && rate[i] < 0) || (x[i] >= ode->max[i] && rate[i] > 0))
            rate[i] = 0;
}

/* out = start + scale * sum of weights[j] * stages[j]. Inlined with a constant count, the sum is unrolled. */
static inline __attribute__((always_inline, nonnull(7))) void mix(size_t n, const double *start, double scale,
                                                                  const double *weights,
                                                                  double *const *stages, size_t count,
                                                                  double *out)
{
    for (size_t i = 0; i < n; i++) {
        double sum = 0;
#pragma GCC unroll 7
        for (size_t j = 0; j < count; j++)
            sum += weights[j] * stages[j][i];
        out[i] = (start ? start[i] : 0) + scale * sum;
    }
}

void step_rk4(OdeStepper *stepper, double t, const double *x, double h)
{
    static const double reach[] = {0.5, 0.5, 1}, one[] = {1}, weights[] = {1, 2, 2, 1};
    size_t n = stepper->ode.size;
    for (size_t s = 0; s < 3; s++) {
        mix(n, x, reach[s] * h, one, stepper->stages + s, 1, stepper->argument);
        stepper_rate(stepper, t + reach[s] * h, stepper->argument, stepper->stages[s + 1]);
    }
    mix(n, x, h / 6, weights, stepper->stages, 4, stepper->next);
}

void step_dormand_prince(OdeStepper *stepper, double t, const double *x, double h)
{
    size_t n = stepper->ode.size;
#pragma GCC unroll 6
    for (size_t s = 0; s < 6; s++) {
        mix(n, x, h, DORMAND_PRINCE_A[s], stepper->stages, s + 1, stepper->next);
        stepper_rate(stepper, t + DORMAND_PRINCE_C[s] * h, stepper->next, stepper->stages[s + 1]);
    }
    mix(n, NULL, h, DORMAND_PRINCE_E, stepper->stages, ODE_STAGES, stepper->error);
}

void stepper_prepare_stiff(OdeStepper *stepper)
{
    size_t n = stepper->ode.size;
    stepper->held = NEW(stepper->arena, bool, n);
    stepper->time_slope = dense_new(stepper->arena, n, 1);
    stepper->lu = stepper->ode.factor ? NULL : lu_new(stepper->arena, n);
    stepper->jacobian = stepper->ode.factor ? NULL : dense_new(stepper->arena, n, n);
}

static bool factor(OdeStepper *stepper, double t, const double *x, double shift)
{
    const Ode *ode = &stepper->ode;
    size_t n = ode->size;
    if (!stepper->held)
        stepper_prepare_stiff(stepper);
    for (size_t i = 0; ode->min && i < n; i++)
        stepper->held[i] = stepper->stages[0][i] == 0 && (x[i] <= ode->min[i] || x[i] >= ode->max[i]);
    if (ode->factor)
        return ode->factor(ode->context, t, x, stepper->held, shift);

    ode->jacobian(ode->context, t, x, stepper->jacobian);
    /* An infinite slope, as of h^0.3 at 0, is left to the error control. */
    for (size_t i = 0; i < n; i++)
        for (double *slope = stepper->jacobian + i * n; slope < stepper->jacobian + (i + 1) * n; slope++)
            *slope = isfinite(*slope) && !stepper->held[i] ? *slope : 0;
    return lu_factor_shifted(stepper->lu, shift, stepper->jacobian) == STATUS_OK;
}

static void find_time_slope(OdeStepper *stepper, double t, const double *x, double h)
{
    size_t n = stepper->ode.size;
    const double *rate = stepper->stages[0];
    /* A difference, since signals that drive the model are not in its graph. */
    double later = t + fmin(h, sqrt(DBL_EPSILON * h * fmax(fabs(t), h)));
    stepper_rate(stepper, later, x, stepper->time_slope);
    for (size_t i = 0; i < n; i++)
        stepper->time_slope[i] = later > t ? (stepper->time_slope[i] - rate[i]) / (later - t) : 0;
}

void step_rosenbrock(OdeStepper *stepper, double t, const double *x, double h)
{
    static const double gamma = 0.25, c[] = {0, 0.386, 0.21, 0.63, 1, 1};
    static const double d[] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
    static const double a[6][5] = {
        {0},
        {1.544},
        {0.9466785280815826, 0.2557011698983284},
        {3.314825187068521, 2.896124015972201, 0.9986419139977817},
        {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
        {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1},
    };
    static const double coupling[6][5] = {
        {0},
        {-5.6688},
        {-2.430093356833875, -0.2063599157091915},
        {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
        {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
        {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054},
    };
    size_t n = stepper->ode.size;
    if (!factor(stepper, t, x, 1 / (gamma * h))) {
        dense_fill(n, NAN, stepper->error);
        return;
    }
    find_time_slope(stepper, t, x, h);
    double *const *k = stepper->stages + 1;
    dense_copy(n, stepper->stages[0], k[0]);
    for (size_t s = 0; s < 6; s++) {
        if (s > 0) {
            mix(n, x, 1, a[s], k, s, stepper->argument);
            stepper_rate(stepper, t + c[s] * h, stepper->argument, k[s]);
            mix(n, k[s], 1 / h, coupling[s], k, s, k[s]);
        }
        dense_axpy(n, h * d[s], stepper->time_slope, k[s]);
        if (stepper->ode.factor)
            stepper->ode.solve(stepper->ode.context, k[s]);
        else
            lu_solve(stepper->lu, k[s]);
    }
    for (size_t i = 0; i < n; i++) {
        stepper->error[i] = k[5][i];
        stepper->next[i] = stepper->argument[i] + k[5][i];
    }
}
