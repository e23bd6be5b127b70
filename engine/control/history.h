/* What a controller remembers of its commands and readings, as far back as the delays reach. Ages and delays
 * are in samples, and need not be whole. */
#pragma once

#include "engine/control/controller.h"
#include "engine/model/simulate/simulator.h"

/* Vectors at the latest samples. Before the first, it is as at the first. */
typedef struct Trail {
    size_t width, length, count;
    double *values;
} Trail;

Trail trail_new(Arena *arena, size_t width, double oldest);
void trail_add(Trail *trail, const double *values);

/* Between samples, interpolated. */
double trail_at(const Trail *trail, size_t entry, double age);

typedef struct Past {
    const ControlProblem *problem;
    double *input_delays, *sensor_delays; /* per input and per output */
    double shortest_sensor_delay, longest_sensor_delay;
    bool *is_driven;
    Trail commands; /* age 0 is the command of the sample before the latest */
    Trail applied;  /* age 0 is the mean input of the interval that has just ended */
    Trail readings;
    Trail feedforward;     /* the measured parameters, in the order of the problem's list */
    const double *signals; /* per input: the present value of one that follows its signal */
} Past;

/* The longest delay of an actuator plus that of a sensor. */
double past_longest_delay(const ControlProblem *problem);

Past past_new(Arena *arena, const ControlProblem *problem);
void past_reset(Past *past);
void past_record(Past *past, const Sample *sample, const double *signals);

/* What reaches the plant `ahead` samples after the latest one, or before it, as far as is known. */
double past_input(const Past *past, size_t input, double ahead);

/* Sets the feedforward parameters among a model's to what was known `ahead` samples after the latest one. */
void past_parameters(const Past *past, double ahead, double *parameters);

/* Advances a model's point under those inputs and parameters, to `ahead` samples after the latest one, if
 * that is later. */
Status past_carry(const Past *past, Simulator *simulator, Point *point, double ahead, Error *error);
