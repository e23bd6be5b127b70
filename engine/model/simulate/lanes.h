/* Many runs of one model advanced together, each in a lane of a tape.
 *
 * Steps are RK4, or Dormand-Prince with a length of its own in each lane, so no run depends on its
 * neighbours. A run that needs more than that, because it is stiff, chatters or leaves the finite numbers, is
 * lost: run it alone to learn what becomes of it. */
#pragma once

#include "engine/model/simulate/simulator.h"
#include "engine/model/variable_options.h"

enum { LANES = 32 };

typedef struct LanePlan {
    const Model *model;
    OdeSettings settings; /* its step_limit is for a whole run */
    SymbolList drawn;     /* the parameters that differ from run to run, and keep their values */
    /* What comes from outside: all inputs, any other parameters, and states that have something added to
     * their rates. */
    SymbolList forced;
    bool forcing_varies; /* within a stretch */
    bool forcing_alike;  /* in all lanes */
    /* Gives the forced values of one lane. */
    void (*force)(void *context, size_t lane, double t, double *values);
    /* Is shown each step of each lane. May be NULL. */
    void (*observe)(void *context, size_t lane, const OdeMove *move);
    void *context;
} LanePlan;

typedef struct Lanes Lanes;

/* Lanes have no cells, no roots to follow, no history, no events and no discrete time. */
bool lanes_take(const Model *model);

Lanes *lanes_new(Arena *arena, const LanePlan *plan);

/* Begins a run in every lane. */
void lanes_start(Lanes *lanes, const Point starts[LANES]);

void lanes_advance(Lanes *lanes, const Stretch *stretch);

/* A row of LANES values for each state. Those of lost lanes mean nothing. */
const double *lanes_states(const Lanes *lanes);

bool lanes_is_lost(const Lanes *lanes, size_t lane);

/* Warns of a lane's overflows. */
void lanes_report(const Lanes *lanes, size_t lane, Warnings *warnings);
