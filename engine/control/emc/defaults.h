/* What `emc` chooses by itself where a definition gives no poles: the poles, and outputs that it can hold. */
#pragma once

#include "engine/control/emc/equilibria.h"
#include "engine/control/emc/options.h"
#include "engine/control/trial.h"

/* Beyond this many states, the eigenvalues behind further defaults would take too long for a check. */
enum { MOST_STATES_TO_TRY = 60 };

/* Whether the definition gives any of the four options with poles. */
bool emc_has_poles(const EmcOptions *options);

/* Gives the paper's poles to the options that have none. */
void emc_take_paper_poles(Arena *arena, EmcOptions *options);

/* Sets all poles from the plant's time constant and delays, and calms them until a trial settles. `problem`
 * is the controller's. */
TrialScore emc_choose_poles(Arena *arena, const ControlProblem *problem, EmcOptions *options);

/* Sets cancel_at, if it is not given, for the options' poles. */
void emc_choose_cancellation(Arena *arena, EmcOptions *options);

/* Whether the zero dynamics are unstable or undamped at one of the set points. */
bool emc_has_unstable_zero(Arena *arena, const EmcPlant *plant, const EmcEquilibria *equilibria);

/* K[driven inputs x states], such that the outputs K x have relative degree 1 and stable zero dynamics; or
 * NULL. */
double *emc_stable_outputs(Arena *arena, const ControlProblem *problem);
