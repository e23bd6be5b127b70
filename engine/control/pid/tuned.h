/* Tuned gains in a resolved definition. A loop shows them as if they had been given, and has a copy under
 * `tuned`. While the two agree, the loop is tuned afresh, so it follows a change of the plant. Once somebody
 * changes a gain, they are all given gains. */
#pragma once

#include "engine/control/pid/options.h"

extern const Option pid_tuned_options[];

/* For the check of a loop: forgets gains that only the tuner wrote. */
void pid_tuned_read(Place loop_place, PidLoopOptions *loop);

/* Tunes a checked controller, and writes the gains into its definition. Does nothing for another type, for a
 * problem too large to tune while a request waits, or if the tuning fails, which the run will report. */
void pid_tuned_write(Place controller, const ControllerType *type, const ControlProblem *problem,
                     const void *options);
