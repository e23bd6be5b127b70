/* One whole Runge-Kutta step of many runs as a tape. Private to lanes.c. */
#pragma once

#include "engine/model/simulate/lanes.h"

enum { MOST_MOMENTS = 6 };

/* Every pointer is to rows of LANES values. */
typedef struct LaneStep {
    Tape *tape;
    double *states, *drawn;
    double *length; /* the same in all lanes for RK4, where it is a fixed variable */
    const double *next;
    const double *first_rates, *last_rates; /* for an observer */

    /* The moments at which rates are evaluated, as shares of the step. */
    size_t moment_count;
    const double *moments;
    double *times;   /* a row for each moment; NULL if no rate reads the time */
    double *forcing; /* for each moment, or once as fixed variables if it does not vary */

    /* Under error control. The error is in units of what is allowed, and `growth` the step's ideal factor. */
    double *peaks, *floor;
    const double *error, *growth;
    const double *risk; /* above 0 if the step may hide a window between two switches; NULL if none can */
} LaneStep;

LaneStep lane_step_new(Arena *arena, const LanePlan *plan);
