/* Checks the default tuning against errors in the model, and changes it if the loop does not stand them. */
#pragma once

#include "engine/control/nmpc/options.h"

/* Factors on the default move weights and the default estimator speed. */
typedef struct Retuning {
    double moves, speed;
} Retuning;

/* For `ekf` feedback under a terminal weight. `weights` are per output. Both factors are 1 if the loop
 * passes, if nothing that may change makes it pass, or if it is too large to check. */
Retuning nmpc_find_retuning(Arena *arena, const NmpcOptions *options, const double *weights,
                            bool may_change_moves, bool may_change_speed);
