/* The design in the frequency domain, output by output, as if each were exactly its chain of integrators. */
#pragma once

#include "engine/control/emc/options.h"
#include "engine/control/emc/plant.h"
#include "engine/math/lti/linear_system.h"

/* Adds "frequencies" and "channels" to the design, and warns of a delay beyond the margin. `system` is as
 * emc_linearise() gives it, or NULL; the advice takes the outputs' own poles and resolutions from it. */
void emc_report_frequencies(const EmcPlant *plant, const EmcOptions *options, const LinearSystem *system,
                            ControllerSetup *setup);
