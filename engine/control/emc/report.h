/* result.design of an `emc` controller, and the warnings that follow from it. */
#pragma once

#include "engine/control/emc/equilibria.h"
#include "engine/control/emc/law.h"

/* Works in the law and in `steady`, so it comes before a run. */
void emc_report(EmcLaw *law, const EmcOptions *options, const EmcEquilibria *equilibria,
                EmcSteadyState *steady, ControllerSetup *setup);
