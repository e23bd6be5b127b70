/* The primal-dual active-set half. */
#include "engine/math/stage_qp/stage_qp.h"

#include "engine/math/dense.h"
#include "engine/math/processor.h"
#include "engine/math/stage_qp/interior.h"

#include <string.h>

/* The interior-point method costs about 25 sweeps. */
enum { MOST_SWEEPS = 12 };

/* Smaller violations and pulls, relative to a variable's scale, are rounding. */
static const double SLACK = 1e-10;

StageQp *stage_qp_new(Arena *arena, const StageQpShape *shape)
{
    size_t stages = shape->stages;
    StageQp *qp = NEW(arena, StageQp, 1);
    *qp = (StageQp){.shape = *shape,
                    .recursion = recursion_new(arena, stages, shape->states, shape->inputs, shape->rows),
                    .inputs = NEW(arena, StageInput, stages * shape->inputs),
                    .penalties = NEW(arena, StagePenalty, stages * shape->penalties),
                    .run_recursion = processor_has_avx2() ? recursion_avx2 : recursion_portable,
                    .barriers = interior_new(arena, shape)};
    return qp;
}

static void load_input(const StageQpShape *shape, size_t j, const StageInput *input, Activity activity,
                       RecursionInput *term)
{
    term->of_value = (Parabola){shape->dampings[j], 0};
    term->of_move = (Parabola){shape->move_weights[j], shape->move_weights[j] * input->offset};
    if (is_pinned(input))
        activity = input->lower == input->upper ? AT_LOWER : AT_MOVE_LOWER;
    if (activity == AT_NOTHING) {
        term->tie = TIE_NONE;
        return;
    }
    const double values[] = {0, input->lower, input->upper, input->move_lower, input->move_upper};
    term->tie = activity <= AT_UPPER ? TIE_VALUE : TIE_MOVE;
    term->value = values[activity];
}

/* The first `stages` stages. */
static void load(StageQp *qp, size_t stages, bool with_active_set)
{
    const StageQpShape *shape = &qp->shape;
    memset(qp->recursion.row_costs, 0, stages * shape->rows * sizeof(Parabola));
    for (size_t j = 0; j < shape->inputs; j++)
        for (size_t at = j; at < stages * shape->inputs; at += shape->inputs)
            load_input(shape, j, &qp->inputs[at], with_active_set ? qp->inputs[at].activity : AT_NOTHING,
                       &qp->recursion.input_terms[at]);
    for (size_t p = 0; p < shape->penalties; p++) {
        for (size_t k = 0; k < stages; k++) {
            const StagePenalty *penalty = &qp->penalties[k * shape->penalties + p];
            if (shape->senses[p] == SENSE_BOTH || (with_active_set && penalty->active))
                add_square(&qp->recursion.row_costs[k * shape->rows + shape->penalty_rows[p]],
                           penalty->weight, penalty->offset);
        }
    }
}

void stage_qp_load_equalities(StageQp *qp)
{
    load(qp, qp->shape.stages, false);
}

static Activity better_activity(const StageInput *input, double u, double move, double pull, double slack)
{
    double below = input->lower - u, move_below = input->move_lower - move;
    double above = u - input->upper, move_above = move - input->move_upper;
    if (below > slack || move_below > slack)
        return below > move_below ? AT_LOWER : AT_MOVE_LOWER;
    if (above > slack || move_above > slack)
        return above > move_above ? AT_UPPER : AT_MOVE_UPPER;
    bool holds_up = input->activity == AT_LOWER || input->activity == AT_MOVE_LOWER;
    return (holds_up ? pull : -pull) > slack ? AT_NOTHING : input->activity;
}

/* Returns the number of stages up to the last one that changed. */
static size_t update_active_set(StageQp *qp)
{
    const StageQpShape *shape = &qp->shape;
    const Recursion *recursion = &qp->recursion;
    size_t changed = 0;
    for (size_t j = 0; j < shape->inputs; j++) {
        for (size_t k = 0, at = j; k < shape->stages; k++, at += shape->inputs) {
            StageInput *input = &qp->inputs[at];
            if (is_pinned(input))
                continue;
            Activity better =
                better_activity(input, solved_input(recursion, k, j), solved_move(recursion, k, j),
                                recursion->input_terms[at].pull, SLACK * shape->input_scales[j]);
            if (better != input->activity && k >= changed)
                changed = k + 1;
            input->activity = better;
        }
    }
    for (size_t p = 0; p < shape->penalties; p++) {
        size_t row = shape->penalty_rows[p];
        for (size_t k = 0; shape->senses[p] != SENSE_BOTH && k < shape->stages; k++) {
            StagePenalty *penalty = &qp->penalties[k * shape->penalties + p];
            double excess =
                shape->senses[p] * (recursion->row_values[k * shape->rows + row] + penalty->offset);
            if ((penalty->active ? -excess : excess) > SLACK * shape->row_scales[row]) {
                penalty->active = !penalty->active;
                changed = k < changed ? changed : k + 1;
            }
        }
    }
    return changed;
}

Status stage_qp_solve(StageQp *qp)
{
    size_t changed = qp->shape.stages;
    for (size_t sweeps = 0; sweeps < MOST_SWEEPS; sweeps++) {
        load(qp, changed, true);
        qp->sweeps++;
        if (!qp->run_recursion(&qp->recursion, changed))
            break;
        changed = update_active_set(qp);
        if (changed == 0)
            return STATUS_OK;
    }
    qp->interior_solves++;
    return interior_solve(qp);
}

void stage_qp_apply_law(const StageQp *qp, size_t stage, double *y)
{
    const Recursion *recursion = &qp->recursion;
    for (size_t j = recursion->inputs; j-- > 0;)
        y[recursion->states + j] +=
            dense_dot(recursion->states + recursion->inputs + 1,
                      recursion->laws + (stage * recursion->inputs + j) * recursion->width, y);
}

void stage_qp_shift(StageQp *qp)
{
    for (size_t at = qp->shape.inputs; at < qp->shape.stages * qp->shape.inputs; at++)
        qp->inputs[at - qp->shape.inputs].activity = qp->inputs[at].activity;
}

void stage_qp_reset(StageQp *qp)
{
    for (size_t at = 0; at < qp->shape.stages * qp->shape.inputs; at++)
        qp->inputs[at].activity = AT_NOTHING;
}
