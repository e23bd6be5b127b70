/* What a filter assumes: its unknowns, its prior and its noise levels. Whatever a definition leaves out
 * follows from the scales of the problem, and from the sensors' noise and quanta. */
#pragma once

#include "engine/control/estimate/disturbances.h"

/* The unknowns are the model's states, then the parameters, then the disturbances. */
typedef struct FilterTuning {
    SymbolList parameters;
    Disturbance *disturbances;
    size_t disturbance_count;
    double *initial;                     /* per state and parameter */
    double *initial_stds, *process_stds; /* per unknown; the second is added once per sample */
    double *reading_stds;                /* per output */
} FilterTuning;

FilterTuning filter_tuning_new(Arena *arena, const Scales *scales, SymbolList parameters,
                               bool has_disturbances, double speed);

typedef struct FilterOptions {
    SymbolList parameters;
    NumberMap initial, initial_std, process_noise, measurement_noise;
    bool disturbances;
    double speed;
    FilterTuning tuning; /* set by filter_check() */
} FilterOptions;

extern const Option filter_options[];

/* Sets the tuning, and spells it out in the resolved definition. */
void filter_check(Place place, const ControlProblem *problem, FilterOptions *options);
