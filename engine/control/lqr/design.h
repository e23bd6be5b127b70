/* The design of a linear-quadratic regulator and its observer, for a linear plant in deviations. */
#pragma once

#include "engine/math/lti/linear_system.h"

/* Factors on the defaults. Above 1 they make the loop slower. */
typedef struct LqrCalming {
    double regulator, observer; /* on the inputs' weights, and on the variances of the readings */
    double integral;            /* on the time in which offsets are learnt */
} LqrCalming;

typedef struct LqrProblem {
    /* Its first `driven` inputs are the controller's and the rest are known. Its first `measured` outputs are
     * read, and the rest are tracked: they have set points. */
    LinearSystem plant;
    size_t driven, measured, tracked;
    const size_t *state_reading, *tracked_reading; /* which measured output each one is, or SIZE_MAX */
    double step, duration;
    const double *input_delays, *input_ranges; /* [driven]; a range may be infinite */
    const double *sensor_delays, *noise;       /* [measured]; standard deviations */
    const double *weights;                     /* [tracked], or NULL for the defaults */
    const double *input_weights;               /* [driven]; NAN for a default */
    bool integral;
    LqrCalming calming;
    const char **state_names; /* for a refusal */
} LqrProblem;

typedef struct LqrDesign {
    /* The plant at the samples, with the part of the delays that not all channels share. */
    LinearSystem model;
    size_t *depths;      /* its added states, as linear_system_sample_delayed() counts them */
    size_t shared_delay; /* samples, bridged by prediction */
    size_t sensor_delay; /* the sensors' part of that */

    double *weights, *input_weights;
    bool widened;        /* the weights missed a mode that is not stable, so every state got a slight one */
    double *gain;        /* [driven x model.states] */
    bool observed;       /* false if the states are simply read */
    double *correction;  /* [model.states x measured]: what each innovation adds to the estimate */
    double offset_time;  /* the time constant with which offsets are learnt */
    bool plant_settles;  /* without control */
    double *closed_loop; /* A - B gain */
    Roots poles, observer_poles;
    double inaccuracy; /* the relative error of the worse of the two Riccati solutions */
} LqrDesign;

/* Fails with STATUS_UNSUITABLE, and a message for the user, if the plant is not stabilisable or detectable.
 */
Status lqr_design(Arena *arena, const LqrProblem *problem, LqrDesign *design, Error *error);
