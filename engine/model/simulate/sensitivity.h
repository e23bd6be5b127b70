/* A run of a model together with the derivatives of its outputs by some unknowns, each of which moves a
 * parameter, initial states, or both. */
#pragma once

#include "engine/model/simulate/simulator.h"

typedef struct SensitivityPlan {
    const Model *model;
    SimulatorSettings settings;
    size_t count;               /* of unknowns */
    const size_t *parameter_of; /* for each unknown, or SIZE_MAX */
    const size_t *outputs;
    size_t output_count;
    const double *state_sizes; /* positive; errors are judged against them */
    /* Each unknown then has a run of its own, slightly moved. That is less exact than the variational
     * equations, but takes every kind of model. */
    bool by_differences;
} SensitivityPlan;

/* Whether the variational equations hold. They do not see that a jump comes earlier or later. */
bool sensitivity_is_variational(Arena *arena, const Model *model);

/* What a unit of each unknown changes; a unit should be about the unknown's size. */
typedef struct Directions {
    double *parameters; /* [unknown] */
    double *states;     /* [state][unknown] */
} Directions;

typedef struct Sensitivity Sensitivity;

Sensitivity *sensitivity_new(Arena *arena, const SensitivityPlan *plan);

/* Begins a run, as simulator_start() does. */
void sensitivity_start(Sensitivity *sensitivity, const Point *start, const Directions *directions);

/* Changes an input, or a parameter that no unknown moves, from now on. */
void sensitivity_set(Sensitivity *sensitivity, Symbol symbol, double value);

/* These return false if the model cannot be simulated. The second evaluates the outputs. */
bool sensitivity_advance(Sensitivity *sensitivity, double end);
bool sensitivity_observe(Sensitivity *sensitivity);

/* Returns the value of one of the plan's outputs, and writes its derivative along each direction. */
double sensitivity_output(const Sensitivity *sensitivity, size_t index, double *slopes);

/* The integration steps since the start. */
size_t sensitivity_steps(const Sensitivity *sensitivity);
