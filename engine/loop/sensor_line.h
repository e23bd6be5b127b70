/* One output on its way to the controller. A delay that is no multiple of the step is exact: the loop stops
 * between samples to catch the value. */
#pragma once

#include "engine/base/arena.h"
#include "engine/control/instruments.h"
#include "engine/math/statistics/random.h"
#include "engine/signal/clock.h"

typedef struct SensorLine {
    Sensor sensor;
    Delay delay;
    const char *label; /* of its noise */
    RandomStream noise;
    double initial;
    double *caught; /* a ring; entry k is the true value `delay.rest` before sample k */
} SensorLine;

void sensor_line_init(SensorLine *line, Arena *arena, const Sensor *sensor, const char *name,
                      const Clock *clock);
void sensor_line_start(SensorLine *line, uint64_t seed, double initial);

/* Takes the true value at `delay.rest` before a sample. */
void sensor_line_catch(SensorLine *line, size_t sample, double value);

/* The reading at a sample, where the true value is `value`. */
double sensor_line_read(SensorLine *line, size_t sample, double value);
