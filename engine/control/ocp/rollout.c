#include "engine/control/ocp/rollout.h"

#include "engine/math/dense.h"

#include <math.h>

struct Rollout {
    Horizon *horizon;
    Transition *transition;
    Tape *rows;
    Point point;
    double *deviation;
};

Rollout *rollout_new(Arena *arena, Horizon *horizon)
{
    const Model *model = horizon->model;
    Rollout *rollout = NEW(arena, Rollout, 1);
    TransitionPlan plan = horizon_transition_plan(horizon);
    *rollout = (Rollout){horizon, transition_new(arena, &plan),
                         model_tape_new(arena, model, horizon->rows, horizon->row_count, 1, false),
                         .deviation = NEW(arena, double, model->states.count + horizon->input_count + 1)};
    /* With one lane, the transition's rows are plain vectors. */
    double *states = rollout->transition->start + TAPE_ROW_STATES;
    rollout->point = (Point){0, states, states + model->states.count, horizon->start.parameters};
    return rollout;
}

static void load_stage(Rollout *rollout, const Plan *plan, size_t k)
{
    const Horizon *horizon = rollout->horizon;
    Point *point = &rollout->point;
    rollout->transition->start[TAPE_ROW_TIME] = horizon->start.time + (double)k * horizon->step;
    for (size_t i = 0; i < horizon->model->states.count; i++)
        point->states[i] = plan_state(horizon, plan, i)[k];
    dense_copy(horizon->model->inputs.count, horizon->start.inputs, point->inputs);
    for (size_t j = 0; j < horizon->input_count; j++)
        point->inputs[horizon->driven[j]] = plan_input(horizon, plan, j)[k];
}

static void run_stage(Rollout *rollout, Plan *plan, size_t k)
{
    const Horizon *horizon = rollout->horizon;
    Point *point = &rollout->point;
    load_stage(rollout, plan, k);
    transition_run(rollout->transition, point->parameters, horizon->scheme);
    for (size_t i = 0; i < horizon->model->states.count; i++)
        plan_state(horizon, plan, i)[k + 1] = point->states[i] = rollout->transition->end[i];
    point->time = horizon->start.time + (double)(k + 1) * horizon->step;
    const double *rows = model_tape_at(rollout->rows, horizon->model, point);
    for (size_t r = 0; r < horizon->row_count; r++)
        plan->rows[r * horizon->stages + k] = rows[r];
}

static void finish(const Rollout *rollout, Plan *plan)
{
    plan_find_cost(rollout->horizon, plan);
    if (!dense_all_finite(rollout->horizon->model->states.count, rollout->point.states))
        plan->cost = INFINITY;
}

void rollout_run(Rollout *rollout, Plan *plan)
{
    for (size_t k = 0; k < rollout->horizon->stages; k++)
        run_stage(rollout, plan, k);
    finish(rollout, plan);
}

void rollout_guided(Rollout *rollout, const Plan *around, const StageQp *qp, double share, Plan *plan)
{
    const Horizon *horizon = rollout->horizon;
    size_t nx = horizon->model->states.count, nu = horizon->input_count;
    double *y = rollout->deviation;
    plan_copy(horizon, around, plan);
    y[nx + nu] = share;
    for (size_t k = 0; k < horizon->stages; k++) {
        for (size_t i = 0; i < nx; i++)
            y[i] = plan_state(horizon, plan, i)[k] - plan_state(horizon, around, i)[k];
        for (size_t j = 0; j < nu; j++)
            y[nx + j] = (plan_input(horizon, plan, j) - 1)[k] - (plan_input(horizon, around, j) - 1)[k];
        stage_qp_apply_law(qp, k, y);
        for (size_t j = 0; j < nu; j++) {
            double *input = plan_input(horizon, plan, j) + k;
            *input = allowed_input(&horizon->inputs[j], k, input[-1], *input + y[nx + j]);
        }
        run_stage(rollout, plan, k);
    }
    finish(rollout, plan);
}

void rollout_admit(Rollout *rollout, const Plan *plan)
{
    Horizon *horizon = rollout->horizon;
    for (size_t k = 0; !horizon->scheme_is_fixed && k < horizon->stages; k++) {
        load_stage(rollout, plan, k);
        horizon_admit_rate(horizon, transition_fastest_rate(rollout->transition, rollout->point.parameters));
    }
}
