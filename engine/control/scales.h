/* The sizes and time scales of a control problem, from its linearisation. Defaults and tolerances follow from
 * these, so the units that a model is written in make no difference. */
#pragma once

#include "engine/control/design_point.h"

typedef struct Scales {
    const ControlProblem *problem;
    LinearModel linear;         /* with the driven inputs only; all zeros if no point has finite slopes */
    bool is_equilibrium;        /* whether its point is an equilibrium */
    double fastest, growth;     /* the largest magnitude of a pole, and the largest real part */
    double settling_samples;    /* how far a prediction has to look to see the whole response */
    size_t horizon;             /* that, within what is affordable */
    size_t integrators;         /* between the inputs and the set points */
    double inverse_time;        /* of the slowest inverse response, or 0 */
    const double *output_gains; /* as scales_output_gains() gives them for the settling time */
    double *input_scales;       /* per driven input */
    /* How far inputs of that size move each, or the set points ask it to move. */
    double *state_scales, *output_scales;
} Scales;

Scales scales_of_problem(Arena *arena, const ControlProblem *problem);

/* [outputs x driven inputs]: the largest response to a unit step within so many samples. */
double *scales_output_gains(Arena *arena, const Scales *scales, double samples);

/* Of an output or an input. */
double scale_of(const Scales *scales, Symbol symbol);

/* About how far a signal gets from its default in the course of the run. */
double scales_signal_reach(Arena *arena, const ControlProblem *problem, const Signal *signal,
                           double fallback);
