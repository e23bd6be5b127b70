/* The quadratic program of predictive control, solved in time proportional to its horizon:
 *
 *     minimise  the sum over stages of   move_weight (u - v + offset)^2 + damping u^2 + the penalties
 *     with      the next x linear in (x, u),   bounds on u,   bounds on u - v,
 *
 * where v is the input of the stage before, and x and v start at zero.
 *
 * Each solve starts from the last active set and changes all that is wrong with it at once, which mostly
 * takes one Riccati sweep; further ones restart at the last stage that changed. That can cycle, and cannot
 * hold a bound and a rate limit on the same input, so an interior-point method on the same sweeps takes over
 * if it does not settle. Only stage_qp_new() allocates.
 */
#pragma once

#include "engine/base/arena.h"
#include "engine/math/stage_qp/recursion.h"

typedef enum Sense { SENSE_BELOW = -1, SENSE_BOTH = 0, SENSE_ABOVE = 1 } Sense;

/* weight * (row + offset)^2, wherever row + offset has the penalised sign. */
typedef struct StagePenalty {
    double weight, offset;
    bool active;
} StagePenalty;

typedef enum Activity { AT_NOTHING, AT_LOWER, AT_UPPER, AT_MOVE_LOWER, AT_MOVE_UPPER } Activity;

/* Equal bounds pin the input, and its other pair of bounds is then ignored. */
typedef struct StageInput {
    double lower, upper, move_lower, move_upper, offset;
    Activity activity;
} StageInput;

typedef struct StageQpShape {
    size_t stages, states, inputs, rows, penalties;
    const size_t *penalty_rows;
    const Sense *senses;
    const double *move_weights, *dampings;   /* per input; their sum must be positive */
    const double *input_scales, *row_scales; /* typical sizes, for tolerances */
} StageQpShape;

/* The caller fills recursion.dynamics, recursion.slopes, `inputs` and `penalties` (stage after stage), and
 * reads recursion.solution and recursion.row_values. */
typedef struct StageQp {
    StageQpShape shape;
    Recursion recursion;
    StageInput *inputs;
    StagePenalty *penalties;
    size_t sweeps, interior_solves; /* since it was made */
    bool (*run_recursion)(Recursion *recursion, size_t changed);
    struct Barrier *barriers;
} StageQp;

StageQp *stage_qp_new(Arena *arena, const StageQpShape *shape);

/* STATUS_NOT_FINITE or STATUS_NOT_CONVERGED on failure. */
Status stage_qp_solve(StageQp *qp);

/* Replaces the v in y = (x, v, share) with the input that the last solution's feedback law gives at this
 * stage. A share of 1 stands for the whole solution and 0 for feedback alone. */
void stage_qp_apply_law(const StageQp *qp, size_t stage, double *y);

/* Move the active set one stage earlier, and forget it. */
void stage_qp_shift(StageQp *qp);
void stage_qp_reset(StageQp *qp);
