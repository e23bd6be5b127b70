/* The `check` of the emc controller. */
#pragma once

#include "engine/control/controller.h"

/* Refuses what the method cannot control. Otherwise sets the plant and the equilibria of the EmcOptions, and
 * fills in the defaults that depend on them. */
json_t *emc_default_estimator(Place place, const ControlProblem *problem, const void *options);
void emc_check(Place place, ControlProblem *problem, void *options);
