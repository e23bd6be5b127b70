/* The two halves of stage_qp.h as they see one another. */
#pragma once

#include "engine/math/stage_qp/stage_qp.h"

/* Sets a sweep's costs to those that have no inequality, and ties only the pinned inputs. */
void stage_qp_load_equalities(StageQp *qp);

struct Barrier *interior_new(Arena *arena, const StageQpShape *shape);

/* Also leaves its solution's active set in `qp`. */
Status interior_solve(StageQp *qp);

static inline void add_square(Parabola *parabola, double weight, double offset)
{
    parabola->weight += weight;
    parabola->slope += weight * offset;
}

static inline bool is_pinned(const StageInput *input)
{
    return input->lower == input->upper || input->move_lower == input->move_upper;
}

static inline double solved_input(const Recursion *recursion, size_t stage, size_t input)
{
    return recursion->solution[stage * recursion->width + recursion->states + input];
}

static inline double solved_move(const Recursion *recursion, size_t stage, size_t input)
{
    return solved_input(recursion, stage, input) - (stage ? solved_input(recursion, stage - 1, input) : 0);
}
