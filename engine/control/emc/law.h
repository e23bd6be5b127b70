/* The predictors and the control law of Huang, Canuto and Novara, "The four-tank control problem: Comparison
 * of two disturbance rejection control solutions", for any plant of plant.h.
 *
 * A sample is emc_law_observe(), emc_law_command() and emc_law_advance(). All of the memory is in increments
 * per sample, not in rates. Only emc_law_new() allocates. */
#pragma once

#include "engine/control/emc/options.h"
#include "engine/control/emc/plant.h"

/* A state's prediction, what the model misses in it, and the trend of that. */
typedef struct StateMemory {
    double x, d, s;
} StateMemory;

/* The same of an output. For degree 2 there are also its speed and the state of the noise estimator. */
typedef struct Channel {
    double z, d, s, v, p;
} Channel;

typedef struct Reference {
    double value, speed, acceleration;
} Reference;

typedef struct EmcLaw {
    const EmcPlant *plant;
    EmcGains gains;
    StateMemory *states;
    Channel *channels;
    double *readings; /* [m] the outputs at the last measurement */
    struct LawWork *work;
} EmcLaw;

EmcLaw *emc_law_new(Arena *arena, const EmcPlant *plant, const EmcOptions *options);

/* Sets the memory from the first measurement, which is the point's states. The point's driven inputs are
 * never read. */
void emc_law_start(EmcLaw *law, const Point *measured);

/* Takes a sample's measurement and surroundings. False if the model is not finite there or at the
 * prediction. */
bool emc_law_observe(EmcLaw *law, const Point *measured);

/* After undriven inputs or parameters have changed: moves the outputs' predictions and speeds by the change
 * that this makes at once. Call it before emc_law_observe(). */
void emc_law_absorb(EmcLaw *law, const Point *before, const Point *now);

/* Writes u[m], unclipped. Returns SIZE_MAX, or leaves it alone and returns the output at fault if D is
 * singular. */
size_t emc_law_command(EmcLaw *law, const Reference *references, double *u);

/* Predicts the next sample. Feeding it the u that the actuators accepted is the whole anti-windup. */
void emc_law_advance(EmcLaw *law, const double *u);
