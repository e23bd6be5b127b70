/* With z = (x, the last input) measured from an equilibrium, the Riccati equation gives the cost z' P z of
 * all later samples. That equilibrium moves with every disturbance, so the cost is written in what vanishes
 * at any equilibrium that meets the set points: the states' change over the last stage, and the errors. No
 * target is ever solved for, and a wrong linearisation leaves no offset. */
#include "engine/control/nmpc/cost_to_go.h"

#include "engine/control/nmpc/regulator.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"

enum { MOST_WEIGHTINGS = 8, WEIGHT_POINTS = 256 };

/* Weights that differ by less than this factor share a design. */
static const double SIMILAR_WEIGHTS = 2;
/* In the fit of z, the equations of motion count this much more than the errors, which may be in conflict. */
static const double MOTION_WEIGHT = 1e4, RANK_TOLERANCE = 1e-11;

struct CostToGo {
    size_t terms;
    const double *scales; /* of the errors */
    const Target *targets;
    size_t target_count;
    double *weightings; /* [weighting][terms] */
    size_t weighting_count;
    const double **designs; /* [weighting][target]; NULL where there is no regulator */
};

/* Infinite if only one of them ignores an output. */
static double weights_apart(double a, double b)
{
    return a == b ? 0 : fabs(log(a / b));
}

static void list_weightings(Arena *arena, const NmpcOptions *options, const size_t *tracked, CostToGo *table)
{
    const ControlProblem *problem = options->scales.problem;
    size_t m = table->terms;
    Playback **playbacks = NEW(arena, Playback *, m);
    for (size_t k = 0; k < m; k++) {
        playbacks[k] = playback_new(arena, options->weight_of_output[tracked[k]], &problem->clock);
        playback_start(playbacks[k], problem->seed, 0);
    }
    table->weightings = dense_new(arena, MOST_WEIGHTINGS, m);
    double span = fmin(problem->design_horizon, 1e6 * problem->clock.step);
    for (size_t point = 0; point <= WEIGHT_POINTS && table->weighting_count < MOST_WEIGHTINGS; point++) {
        double *next = table->weightings + table->weighting_count * m;
        for (size_t k = 0; k < m; k++)
            next[k] = fmax(playback_at(playbacks[k], span * (double)point / WEIGHT_POINTS), 0);
        bool is_new = true;
        for (size_t w = 0; w < table->weighting_count; w++) {
            double apart = 0;
            for (size_t k = 0; k < m; k++)
                apart = fmax(apart, weights_apart(next[k], table->weightings[w * m + k]));
            is_new &= apart > log(SIMILAR_WEIGHTS);
        }
        table->weighting_count += is_new;
    }
}

/* map[size x (states + terms)] gives z after a stage from the change and the errors. With z0 = (the x before,
 * the stage's input), these are (A - I) z0 and C A z0; z0 is fitted to them, and z = z0 + the change. */
static Status find_map(Arena *arena, const Regulator *regulator, const double *weights, double *map)
{
    size_t n = regulator->size, nx = n - regulator->inputs, count = nx + regulator->terms;
    double *equations = dense_new(arena, count, n), *sides = dense_new(arena, count, count);
    dense_copy(nx * n, regulator->a, equations);
    dense_multiply(regulator->terms, n, n, regulator->c, regulator->a, equations + nx * n);
    double largest = 0;
    for (size_t i = nx; i < count; i++)
        largest = fmax(largest, sqrt(weights[i - nx]) * dense_norm(n, equations + i * n));
    for (size_t i = 0; i < count; i++) {
        double *row = equations + i * n, *factor = &sides[i * count + i];
        if (i < nx) {
            row[i] -= 1;
            *factor = MOTION_WEIGHT / fmax(dense_norm(n, row), 1e-9);
        } else {
            *factor = largest > 0 ? sqrt(weights[i - nx]) / largest : 0;
        }
        dense_scale(n, *factor, row);
    }
    Status status =
        linalg_least_squares(arena, count, n, equations, count, sides, RANK_TOLERANCE, map, NULL, NULL);
    for (size_t i = 0; i < nx; i++)
        map[i * count + i] += 1;
    for (size_t r = 0; r < n; r++)
        for (size_t i = 0; i < nx; i++)
            map[r * count + i] /= regulator->units[i];
    return status;
}

typedef struct Design {
    const NmpcOptions *options;
    const Target *target;
    const double *weights;
    double *result;
} Design;

static Status design(Arena *arena, void *context)
{
    const Design *asked = context;
    const Scales *scales = &asked->options->scales;
    Regulator regulator;
    Status status = regulator_new(arena, asked->options, &asked->target->system, scales->state_scales,
                                  asked->weights, &regulator);
    if (status)
        return status;
    size_t n = regulator.size, count = n - regulator.inputs + regulator.terms;
    double *cost = dense_new(arena, n, n), *map = dense_new(arena, n, count),
           *half = dense_new(arena, n, count);
    status = regulator_solve(arena, &regulator, dense_new(arena, regulator.inputs, n), cost);
    if (!status)
        status = find_map(arena, &regulator, asked->weights, map);
    if (status)
        return status;
    dense_multiply(n, n, count, cost, map, half);
    dense_multiply_at_b(count, n, count, map, half, asked->result);
    dense_symmetrise(count, asked->result);
    return dense_all_finite(count * count, asked->result) ? STATUS_OK : STATUS_NOT_FINITE;
}

CostToGo *cost_to_go_new(Arena *arena, const NmpcOptions *options, Horizon *horizon, Warnings *warnings)
{
    const ControlProblem *problem = options->scales.problem;
    size_t *tracked = NULL, m = control_tracked_outputs(arena, problem, &tracked);
    size_t nx = problem->model->states.count;
    double *scales = NEW(arena, double, m);
    for (size_t k = 0; k < m; k++)
        scales[k] = options->scales.output_scales[tracked[k]];
    CostToGo *table = NEW(arena, CostToGo, 1);
    *table = (CostToGo){.terms = m, .scales = scales};
    table->targets = regulator_targets(arena, &options->scales, &table->target_count);
    list_weightings(arena, options, tracked, table);
    table->designs = NEW(arena, const double *, table->weighting_count * table->target_count);
    for (size_t d = 0; d < table->weighting_count * table->target_count; d++) {
        Design asked = {.options = options,
                        .target = &table->targets[d % table->target_count],
                        .weights = table->weightings + d / table->target_count * m,
                        .result = dense_new(arena, nx + m, nx + m)};
        if (arena_run_nested(arena, design, &asked) == STATUS_OK)
            table->designs[d] = asked.result;
        else
            warn(warnings, "no_terminal_weight", NULL, NAN,
                 "no regulator stabilises the model linearised %s, so the horizon ends there without a "
                 "terminal "
                 "weight; if an unstable state is out of the inputs' reach, give the controller an input "
                 "that moves it",
                 asked.target->place);
    }
    horizon->terminal = (TerminalCost){.states = nx, .terms = m, .residual = NEW(arena, double, nx + m)};
    return table;
}

void cost_to_go_update(const CostToGo *cost_to_go, Horizon *horizon)
{
    size_t m = cost_to_go->terms, last = horizon->stages - 1, weighting = SIZE_MAX, target = 0;
    double nearest = INFINITY;
    for (size_t w = 0; w < cost_to_go->weighting_count; w++) {
        double apart = 0;
        for (size_t k = 0; k < m; k++)
            apart += weights_apart(horizon->terms[k].weights[last], cost_to_go->weightings[w * m + k]);
        weighting = apart < nearest ? w : weighting;
        nearest = fmin(nearest, apart);
    }
    nearest = INFINITY;
    for (size_t t = 0; cost_to_go->target_count > 1 && t < cost_to_go->target_count; t++) {
        double apart = 0;
        for (size_t k = 0; k < m; k++)
            apart += fabs(horizon->terms[k].targets[last] - cost_to_go->targets[t].setpoints[k]) /
                     cost_to_go->scales[k];
        target = apart < nearest ? t : target;
        nearest = fmin(nearest, apart);
    }
    horizon->terminal.weight =
        weighting == SIZE_MAX ? NULL : cost_to_go->designs[weighting * cost_to_go->target_count + target];
}
