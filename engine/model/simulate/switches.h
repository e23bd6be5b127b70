/* The moments at which expressions of time change abruptly. An integrator that stops there cannot step over a
 * short pulse. */
#pragma once

#include "engine/model/model.h"

typedef struct Times {
    double *items; /* rising */
    size_t count;
} Times;

/* The times in (0, duration] at which a comparison, sign, floor, abs, min, max or table under `roots`
 * switches, as far as it depends only on time and on parameters, which have their nominal values. With
 * `centres`, also where a sum such as t - 900.2 is zero, since smooth pulses are written about such a point.
 * Switches of a wave with over 100,000 periods, or with thousands and a changing frequency, may be missed;
 * error control then has to find them. */
Times switching_times(Arena *arena, const Model *model, const Node *roots, size_t count, double duration,
                      bool centres);

/* The first of the times that is after `t`, or infinity. */
double times_next(const Times *times, double t);
