/* Mehrotra's predictor-corrector method. Every inequality, hard or soft, reads
 *
 *     sign * z - limit + slack = softness * multiplier,     slack * multiplier -> 0,
 *
 * with a softness of 1/weight for a penalty and 0 for a bound. Linearised, each is one more square in a
 * sweep, whose solution does not depend on the last one; so only slacks and multipliers are iterated. */
#include "engine/math/stage_qp/interior.h"

#include <math.h>

enum { MOST_ITERATIONS = 80 };

/* Relative to the first, a gap that is as small as it gets, and one that will do if the method stalls. */
static const double SOLVED = 1e-15, ACCEPTABLE = 1e-9;

typedef enum Subject { OF_INPUT, OF_MOVE, OF_ROW } Subject;

typedef struct Barrier {
    Subject subject;
    size_t stage, index;
    size_t penalty;
    double sign, limit, softness, scale;
    double slack, multiplier, slack_step, multiplier_step;
    double weight, offset; /* of its square in the sweep */
    double aim;            /* for slack * multiplier */
} Barrier;

Barrier *interior_new(Arena *arena, const StageQpShape *shape)
{
    return NEW(arena, Barrier, shape->stages * (4 * shape->inputs + shape->penalties));
}

static size_t list_bounds(const StageQp *qp, size_t k, size_t j, Barrier *barriers)
{
    const StageInput *input = &qp->inputs[k * qp->shape.inputs + j];
    const double limits[] = {-input->lower, input->upper, -input->move_lower, input->move_upper};
    size_t count = 0;
    for (size_t side = 0; side < COUNT_OF(limits) && !is_pinned(input); side++)
        if (isfinite(limits[side]))
            barriers[count++] = (Barrier){
                side < 2 ? OF_INPUT : OF_MOVE,     k, j, .sign = side % 2 ? 1 : -1, .limit = limits[side],
                .scale = qp->shape.input_scales[j]};
    return count;
}

/* Also gives the size of the cost. */
static size_t list_barriers(const StageQp *qp, double *cost)
{
    const StageQpShape *shape = &qp->shape;
    size_t count = 0;
    *cost = 0;
    for (size_t k = 0; k < shape->stages; k++) {
        for (size_t j = 0; j < shape->inputs; j++) {
            count += list_bounds(qp, k, j, qp->barriers + count);
            *cost += (shape->move_weights[j] + shape->dampings[j]) * pow(0.01 * shape->input_scales[j], 2);
        }
        for (size_t p = 0; p < shape->penalties; p++) {
            const StagePenalty *penalty = &qp->penalties[k * shape->penalties + p];
            double sign = shape->senses[p];
            size_t row = shape->penalty_rows[p];
            if (sign * penalty->offset >= 0)
                *cost += penalty->weight * penalty->offset * penalty->offset;
            if (sign != 0 && penalty->weight > 0)
                qp->barriers[count++] = (Barrier){OF_ROW,
                                                  k,
                                                  row,
                                                  p,
                                                  sign,
                                                  -sign * penalty->offset,
                                                  1 / penalty->weight,
                                                  .scale = shape->row_scales[row]};
        }
    }
    return count;
}

static double solved_value(const Recursion *recursion, const Barrier *b)
{
    return b->subject == OF_ROW    ? recursion->row_values[b->stage * recursion->rows + b->index]
           : b->subject == OF_MOVE ? solved_move(recursion, b->stage, b->index)
                                   : solved_input(recursion, b->stage, b->index);
}

/* Finds the Newton steps towards the aims, and the longest share of them that keeps all positive. */
static bool find_steps(StageQp *qp, size_t count, double *longest)
{
    Recursion *recursion = &qp->recursion;
    stage_qp_load_equalities(qp);
    for (Barrier *b = qp->barriers; b < qp->barriers + count; b++) {
        b->weight = b->multiplier / (b->slack + b->softness * b->multiplier);
        b->offset = b->slack + b->aim / b->multiplier - b->limit;
        RecursionInput *term =
            b->subject == OF_ROW ? NULL : &recursion->input_terms[b->stage * recursion->inputs + b->index];
        add_square(!term                   ? &recursion->row_costs[b->stage * recursion->rows + b->index]
                   : b->subject == OF_MOVE ? &term->of_move
                                           : &term->of_value,
                   b->weight, b->sign * b->offset);
    }
    qp->sweeps++;
    if (!qp->run_recursion(recursion, recursion->stages))
        return false;
    double shrink = 0;
    for (Barrier *b = qp->barriers; b < qp->barriers + count; b++) {
        b->multiplier_step = b->weight * (b->sign * solved_value(recursion, b) + b->offset) - b->multiplier;
        b->slack_step = (b->aim - b->slack * (b->multiplier + b->multiplier_step)) / b->multiplier;
        shrink = fmax(shrink, fmax(-b->slack_step / b->slack, -b->multiplier_step / b->multiplier));
    }
    *longest = 1 / shrink;
    return true;
}

static double gap_after(const Barrier *barriers, size_t count, double share)
{
    double sum = 0;
    for (const Barrier *b = barriers; b < barriers + count; b++)
        sum += (b->slack + share * b->slack_step) * (b->multiplier + share * b->multiplier_step);
    return sum / (double)count;
}

/* Returns the share of the step that was taken, or NaN. */
static double iterate(StageQp *qp, size_t count)
{
    Barrier *barriers = qp->barriers;
    double longest = 0, gap = gap_after(barriers, count, 0);
    for (size_t i = 0; i < count; i++)
        barriers[i].aim = 0;
    if (!find_steps(qp, count, &longest))
        return NAN;
    double reach = fmin(longest, 1), centring = pow(gap_after(barriers, count, reach) / gap, 3);
    /* The second-order term is trusted only as far as the predictor got. */
    for (Barrier *b = barriers; b < barriers + count; b++)
        b->aim = centring * gap - reach * b->slack_step * b->multiplier_step;
    if (!find_steps(qp, count, &longest))
        return NAN;
    double share = fmin(0.995 * longest, 1);
    for (Barrier *b = barriers; b < barriers + count; b++) {
        b->slack += share * b->slack_step;
        b->multiplier += share * b->multiplier_step;
    }
    return share;
}

static void note_active_set(StageQp *qp, size_t count)
{
    stage_qp_reset(qp);
    for (const Barrier *b = qp->barriers; b < qp->barriers + count; b++) {
        double room = b->limit - b->sign * solved_value(&qp->recursion, b);
        if (b->subject == OF_ROW)
            qp->penalties[b->stage * qp->shape.penalties + b->penalty].active = room < 0;
        else if (room < 1e-7 * b->scale)
            qp->inputs[b->stage * qp->shape.inputs + b->index].activity =
                (b->subject == OF_INPUT ? AT_LOWER : AT_MOVE_LOWER) + (b->sign > 0);
    }
}

Status interior_solve(StageQp *qp)
{
    double cost = 0;
    size_t count = list_barriers(qp, &cost);
    if (count == 0 || !isfinite(cost))
        return STATUS_NOT_FINITE;
    double first_gap = cost / (double)qp->shape.stages, infeasibility = 1, error = 1;
    for (Barrier *b = qp->barriers; b < qp->barriers + count; b++) {
        b->slack = fmax(fabs(b->limit), 0.1 * b->scale);
        b->multiplier = first_gap / b->slack;
    }
    for (size_t iteration = 0; iteration < MOST_ITERATIONS && error > SOLVED; iteration++) {
        double share = iterate(qp, count);
        if (isnan(share))
            return STATUS_NOT_FINITE;
        infeasibility *= 1 - share;
        double now = fmax(gap_after(qp->barriers, count, 0) / first_gap, 1e-4 * infeasibility);
        bool stalled = now < ACCEPTABLE && now > 0.5 * error;
        error = now;
        if (stalled)
            break;
    }
    note_active_set(qp, count);
    return error < ACCEPTABLE ? STATUS_OK : STATUS_NOT_CONVERGED;
}
