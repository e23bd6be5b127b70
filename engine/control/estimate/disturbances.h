/* Constant unknowns that stand for whatever a controller's model gets wrong. */
#pragma once

#include "engine/control/scales.h"

typedef struct Disturbance {
    Symbol symbol;    /* it adds to this state's rate, or to this output */
    size_t parameter; /* set by disturbances_add() */
    Column column;    /* the series of its estimate */
} Disturbance;

/* One for each measured output, placed so that the readings can tell them from one another and from the
 * states: on the rate of the state that an output shows if they can, else on another rate, else on the
 * output. Each parameter that is estimated takes the place of one. */
Disturbance *disturbances_choose(Arena *arena, const Scales *scales, const SymbolList *parameters,
                                 size_t *count);

/* Makes them parameters of `model`, a copy of the controller's, with the value 0 and the name of their
 * series.
 */
void disturbances_add(Arena *arena, Model *model, Disturbance *disturbances, size_t count);
