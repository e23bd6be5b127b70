#include "engine/control/nmpc/regulator.h"

#include "engine/control/schedule.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/math/lti/riccati.h"

/* Beyond this, a search for an equilibrium that fails can take seconds. */
enum { MOST_STATES_TO_SCHEDULE = 100 };

/* The Riccati equation needs a weight on each move: at least this share of the default one. */
static const double LEAST_MOVE_WEIGHT = 1e-7;
/* A mode that no input moves must not cost without end, so the future fades by this share over a run. */
static const double FADING = 0.1;
/* An unstable mode that no error shows gets this share of the errors' weight. */
static const double HIDDEN_WEIGHT = 1e-6;
/* States and inputs. A larger check could take longer than the run. */
enum { MOST_CHECKED_SIZE = 16 };

const Target *regulator_targets(Arena *arena, const Scales *scales, size_t *count)
{
    const ControlProblem *problem = scales->problem;
    size_t *tracked = NULL, m = control_tracked_outputs(arena, problem, &tracked);
    SetpointEquilibrium *equilibria = NULL;
    *count = m > 0 && problem->model->states.count <= MOST_STATES_TO_SCHEDULE
                 ? schedule_equilibria(arena, problem, m, tracked, &equilibria)
                 : 0;
    Target *targets = NEW(arena, Target, *count + 1);
    for (size_t k = 0; k < *count; k++)
        targets[k] = (Target){
            .system = linear_system_select(arena, &equilibria[k].linear.system, problem->driven_count,
                                           problem->driven, problem->model->outputs.count, NULL),
            .setpoints = equilibria[k].setpoints,
            .place = arena_format(arena, "at %s",
                                  schedule_text(arena, problem->model, m, tracked, equilibria[k].setpoints))};
    if (*count == 0)
        targets[(*count)++] = (Target){.system = scales->linear.system, .place = "at its design point"};
    return targets;
}

Status regulator_new(Arena *arena, const NmpcOptions *options, const LinearSystem *system,
                     const double *state_units, const double *weights, Regulator *regulator)
{
    const Scales *scales = &options->scales;
    const ControlProblem *problem = scales->problem;
    size_t *tracked = NULL, m = control_tracked_outputs(arena, problem, &tracked);
    size_t nx = system->states, nu = problem->driven_count, n = nx + nu;
    LinearSystem plant = linear_system_select(arena, system, nu, NULL, m, tracked);
    Status status = linear_system_sample(arena, &plant, problem->clock.step, &plant, NULL);
    if (status)
        return status;

    double *units = NEW(arena, double, n);
    dense_copy(nx, state_units, units);
    dense_copy(nu, scales->input_scales, units + nx);
    Regulator made = {.size = n,
                      .inputs = nu,
                      .terms = m,
                      .units = units,
                      .fading = FADING /
                                fmax(problem->design_horizon / problem->clock.step, scales->settling_samples),
                      .a = dense_new(arena, n, n),
                      .b = dense_new(arena, n, nu),
                      .q = dense_new(arena, n, n),
                      .r = dense_new(arena, nu, nu),
                      .c = dense_new(arena, m, n)};
    for (size_t c = 0; c < n; c++) {
        for (size_t i = 0; i < nx; i++)
            made.a[i * n + c] =
                (c < nx ? plant.a[i * nx + c] : plant.b[i * nu + c - nx]) * units[c] / units[i];
        for (size_t k = 0; k < m; k++)
            made.c[k * n + c] = (c < nx ? plant.c[k * nx + c] : plant.d[k * nu + c - nx]) * units[c];
    }
    for (size_t j = 0; j < nu; j++) {
        made.a[(nx + j) * n + nx + j] = 1;
        made.r[j * nu + j] =
            pow(units[nx + j], 2) *
            fmax(options->move_weight_of_driven[j], LEAST_MOVE_WEIGHT * options->natural_move_weights[j]);
    }
    dense_copy_block(n, nu, made.a + nx, n, made.b, nu);
    for (size_t k = 0; k < m; k++)
        for (size_t i = 0; i < n; i++)
            dense_axpy(n, weights[k] * made.c[k * n + i], made.c + k * n, made.q + i * n);
    *regulator = made;
    return STATUS_OK;
}

Status regulator_solve(Arena *arena, const Regulator *regulator, double *gain, double *cost)
{
    size_t n = regulator->size, nu = regulator->inputs;
    double *a = COPY(arena, regulator->a, n * n), *b = COPY(arena, regulator->b, n * nu);
    double *q = COPY(arena, regulator->q, n * n);
    dense_scale(n * n, exp(-regulator->fading / 2), a);
    dense_scale(n * nu, exp(-regulator->fading / 2), b);
    Status status = riccati_solve(arena, n, nu, a, b, q, regulator->r, gain, cost, NULL);
    if (status == STATUS_UNSUITABLE) {
        double size = fmax(dense_max_norm(n * n, q), dense_max_norm(nu * nu, regulator->r));
        for (size_t i = 0; i < n - nu; i++)
            q[i * n + i] += HIDDEN_WEIGHT * size;
        status = riccati_solve(arena, n, nu, a, b, q, regulator->r, gain, cost, NULL);
    }
    dense_axpy(n * n, -1, q, cost);
    return status;
}

/* The spectral radius of the loop that applies the first move of each horizon, or NaN. Going backwards,
 * gain = (r + b' P b)^-1 b' P a and P = q + gain' r gain + closed' P closed, where closed = a - b gain. */
static double loop_radius(Arena *arena, const Regulator *regulator, size_t horizon, size_t moves)
{
    size_t n = regulator->size, nu = regulator->inputs;
    double *cost = COPY(arena, regulator->q, n * n), *closed = COPY(arena, regulator->a, n * n);
    double *reach = dense_new(arena, nu, n), *curvature = dense_new(arena, nu, nu);
    double *gain = dense_new(arena, n, nu), *product = dense_new(arena, n, n); /* the gain is transposed */
    for (size_t stage = horizon; stage-- > 0;) {
        if (stage < moves) {
            dense_multiply_at_b(nu, n, n, regulator->b, cost, reach);
            dense_multiply(nu, n, nu, reach, regulator->b, curvature);
            dense_axpy(nu * nu, 1, regulator->r, curvature);
            if (!dense_cholesky(nu, curvature))
                return NAN;
            dense_multiply(nu, n, n, reach, regulator->a, product);
            dense_transpose(nu, n, product, gain);
            for (size_t i = 0; i < n; i++)
                dense_cholesky_solve(nu, curvature, gain + i * nu);
            dense_multiply_a_bt(n, nu, n, regulator->b, gain, closed);
            for (size_t i = 0; i < n * n; i++)
                closed[i] = regulator->a[i] - closed[i];
        }
        dense_multiply(n, n, n, cost, closed, product);
        dense_multiply_at_b(n, n, n, closed, product, cost);
        dense_axpy(n * n, 1, regulator->q, cost);
        for (size_t i = 0; i < n * n; i++)
            for (size_t j = 0; j < nu; j++)
                cost[i] += gain[i / n * nu + j] * regulator->r[j * nu + j] * gain[i % n * nu + j];
    }
    double radius = NAN;
    return linalg_spectral_radius(arena, n, closed, &radius, NULL) ? NAN : radius;
}

void regulator_warn_of_short_horizon(Arena *arena, const NmpcOptions *options, Warnings *warnings)
{
    const ControlProblem *problem = options->scales.problem;
    size_t *tracked = NULL, m = control_tracked_outputs(arena, problem, &tracked), count = 0;
    double size = (double)(problem->model->states.count + problem->driven_count);
    if (m == 0 || size > MOST_CHECKED_SIZE)
        return;
    double *weights = NEW(arena, double, m), samples = problem->design_horizon / problem->clock.step;
    for (size_t k = 0; k < m; k++)
        if (options->weight_of_output[tracked[k]])
            weights[k] = scales_signal_reach(arena, problem, options->weight_of_output[tracked[k]], 0);
    const Target *targets = regulator_targets(arena, &options->scales, &count);
    for (const Target *target = targets; target < targets + count && target->setpoints; target++) {
        Regulator regulator;
        if (regulator_new(arena, options, &target->system, options->scales.state_scales, weights, &regulator))
            continue;
        /* An error that does not double within the run is of no concern. */
        double growth = log2(loop_radius(arena, &regulator, options->horizon, options->moves));
        if (!(growth * samples > 1 && growth > 1e-5))
            continue;
        warn(warnings, "horizon_short", NULL, NAN,
             "with a horizon of %zu samples the loop is unstable %s, where an error doubles in a time of "
             "%.3g; set "
             "terminal_weight to \"riccati\"%s",
             options->horizon, target->place, problem->clock.step / growth,
             options->moves < options->horizon ? " and leave out moves" : "");
        return;
    }
}
