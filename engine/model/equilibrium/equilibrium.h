/* Points at which a model rests. Each function starts from `point`, keeps its time and parameters, and
 * replaces its states and inputs only on success. They fail with STATUS_INFEASIBLE and a message for the
 * user, and give back the memory that they use. */
#pragma once

#include "engine/model/model.h"

/* Keeps the inputs. Of several equilibria it finds the one near the point, stable or not; where they form a
 * continuum, as with closed tanks, the one that the model runs into. */
Status equilibrium_of_inputs(Arena *arena, const Model *model, Point *point, Error *error);

typedef struct EquilibriumProblem {
    const Symbol *symbols; /* states, inputs or outputs that must have these values */
    const double *values;
    size_t count;
    /* Per input, or both NULL for the model's bounds. Equal bounds fix an input. */
    const double *input_min, *input_max;
    const double *disturbances; /* added to the rates; may be NULL */
} EquilibriumProblem;

/* Solves for the other states and inputs, within their bounds. What the conditions leave open changes as
 * little as it can; conditions beyond those needed must hold to 1e-6. */
Status equilibrium_solve(Arena *arena, const Model *model, const EquilibriumProblem *problem, Point *point,
                         Error *error);

/* The same by Newton's method alone, for a `point` that is a good guess. A failure then comes quickly. */
Status equilibrium_solve_briefly(Arena *arena, const Model *model, const EquilibriumProblem *problem,
                                 Point *point, Error *error);
