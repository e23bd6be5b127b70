/* A regulator for a whole run. */
#pragma once

#include "engine/control/lqr/regulator.h"

/* Designs at the operating point, and checks the loop with its observer, integral action and delays at the
 * set points. Under the robust rule, it then calms the defaults or designs at a set point, until the loop has
 * a margin everywhere. Writes design.checked_at, and warns of what is still unstable. */
Status lqr_design_for_run(const ControlProblem *control, const LqrOptions *options, ControllerSetup *setup,
                          LqrRegulator *regulator);
