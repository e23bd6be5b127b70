#include "engine/control/carleman/target.h"

#include "engine/control/design_point.h"
#include "engine/math/dense.h"

/* A singular value below this share of the largest is rounding error. */
static const double SINGULAR = 1e-11;

static void set_conditions(EquilibriumNewton *newton, const double *unknowns, const void *context)
{
    const CarlemanTarget *target = context;
    const CarlemanPlan *plan = target->plan;
    size_t n = plan->states, m = plan->inputs, count = target->tracked_count;
    for (size_t k = 0; k < count; k++)
        newton->residual[n + k] -= target->setpoints[target->tracked[k]];
    for (size_t k = count; k < m; k++) {
        double *row = newton->slopes + (n + k) * (n + m);
        dense_fill(n, 0, row);
        dense_copy(m, target->spare + (k - count) * m, row + n);
        newton->residual[n + k] = 0;
        for (size_t j = 0; j < m; j++)
            newton->residual[n + k] +=
                row[n + j] * (unknowns[n + j] - plan->expansion.point.inputs[plan->problem->driven[j]]);
    }
}

/* From the null space of [A B; C D], with the inputs in units of their bounds. False if its rows are
 * dependent, or if a state can rest at other values under the same inputs. */
static bool find_spare_moves(Arena *arena, CarlemanTarget *target)
{
    EquilibriumNewton *newton = &target->newton;
    size_t n = target->plan->states, m = target->plan->inputs, size = n + m, rows = n + target->tracked_count;
    if (!newton_linearise(newton, target->unknowns))
        return false;
    double *scaled = COPY(arena, newton->slopes, rows * size), *values = NEW(arena, double, size),
           *vt = dense_new(arena, size, size), *of_states = dense_new(arena, rows, n);
    for (double *row = scaled; row < scaled + rows * size; row += size) {
        for (size_t k = 0; k < size; k++)
            row[k] *= newton->plan.span[k];
        double length = dense_norm(size, row);
        dense_scale(size, length > 0 ? 1 / length : 0, row);
    }
    size_t rank = 0;
    dense_copy_block(rows, n, scaled, size, of_states, n);
    if (linalg_svd_full(arena, rows, size, scaled, values, NULL, vt, NULL) ||
        !(values[rows - 1] > SINGULAR * values[0]) ||
        linalg_rank(arena, rows, n, of_states, SINGULAR, &rank, NULL) || rank < n)
        return false;
    for (size_t k = rows; k < size; k++)
        for (size_t j = 0; j < m; j++)
            target->spare[(k - rows) * m + j] = vt[k * size + n + j] / newton->plan.span[n + j];
    return true;
}

CarlemanTarget *carleman_target_new(Arena *arena, const CarlemanPlan *plan, const Model *model)
{
    const ControlProblem *problem = plan->problem;
    size_t n = plan->states, m = plan->inputs;
    CarlemanTarget *target = NEW(arena, CarlemanTarget, 1);
    *target = (CarlemanTarget){
        .plan = plan, .unknowns = NEW(arena, double, n + m), .spare = dense_new(arena, m, m)};
    target->tracked_count = control_tracked_outputs(arena, problem, &target->tracked);
    if (target->tracked_count == 0 || target->tracked_count > m)
        return NULL;
    /* The rows beyond the set points' are only room for the conditions on the spare inputs. */
    size_t *outputs = NEW(arena, size_t, m);
    for (size_t k = 0; k < m; k++)
        outputs[k] = target->tracked[k < target->tracked_count ? k : 0];
    double *low = NEW(arena, double, n + m), *span = NEW(arena, double, n + m);
    for (size_t k = 0; k < n + m; k++) {
        low[k] = k < n ? model->states.items[k].min : -INFINITY;
        span[k] = k < n ? plan->widths[k] : plan->bounds[k - n];
    }
    NewtonPlan equations = {.inputs = problem->driven,
                            .outputs = outputs,
                            .input_count = m,
                            .output_count = m,
                            .low = low,
                            .span = span};
    target->newton = newton_new(arena, model, &equations);
    dense_copy(model->inputs.count, plan->expansion.point.inputs, target->newton.point.inputs);
    carleman_target_reset(target);
    return find_spare_moves(arena, target) ? target : NULL;
}

void carleman_target_reset(CarlemanTarget *target)
{
    const CarlemanPlan *plan = target->plan;
    dense_copy(plan->states, plan->expansion.point.states, target->unknowns);
    for (size_t j = 0; j < plan->inputs; j++)
        target->unknowns[plan->states + j] = plan->expansion.point.inputs[plan->problem->driven[j]];
}

bool carleman_target_update(CarlemanTarget *target, const Point *surroundings, const double *setpoints)
{
    target->setpoints = setpoints;
    newton_surround(&target->newton, surroundings);
    return newton_track_with(&target->newton, set_conditions, target, target->unknowns) == STATUS_OK;
}
