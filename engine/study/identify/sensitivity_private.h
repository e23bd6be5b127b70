/* The joint state holds, for each state of the model, its value and then its sensitivity to each unknown.
 * Sensitivities are scaled by the unknowns' typical sizes. */
#pragma once

#include "engine/graph/derivative.h"
#include "engine/graph/tape.h"
#include "engine/math/linalg.h"
#include "engine/math/ode/ode.h"
#include "engine/model/simulate/switches.h"
#include "engine/study/identify/sensitivity.h"

struct Sensitivity {
    const Problem *problem;
    size_t states, lanes;
    /* The tapes' fixed variables are the parameters, the inputs, and for each unknown its lanes' direction.
     * Their inputs are the time, the states and the sensitivities. */
    Node *fixed, *inputs;
    size_t fixed_count;
    Tape *rates, *outputs; /* the functions, then their derivatives in the lane's direction */
    Tape *slopes;          /* the entries of `by_states` */
    Jacobian by_states;    /* of `rates` */
    Jacobian initial;      /* of the initial states by the parameters */
    size_t *place_of_output, output_count;
    Times switches;
    Ode ode;
    Integrator *integrator;

    /* For the stiff method: df/dx with its factors, and the entries of `by_states` in each lane. */
    Arena *arena;
    bool banded;
    size_t lower, upper;
    Lu *lu;
    double *matrix, *entries, *column;

    size_t record;
    Point point; /* its states are those of the record's start */
    double *joint_state, earliest, latest;
};

/* Where the value or, from `states` on, the lane's sensitivity of a state stands in the joint state. */
static inline size_t joint_index(const Sensitivity *s, size_t variable, size_t lane)
{
    return variable < s->states ? variable * (1 + s->lanes)
                                : (variable - s->states) * (1 + s->lanes) + 1 + lane;
}

/* Gives a tape the present parameters, inputs and directions. */
void sensitivity_hold_all(const Sensitivity *s, Tape *tape);
void sensitivity_run_at(const Sensitivity *s, Tape *tape, double t, const double *joint);

/* Adds to `ode` what the implicit integrator needs. */
void sensitivity_prepare_stiff(Sensitivity *s);
