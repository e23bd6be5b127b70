/* Poles that do not die away, and that one signal brings to several transfer functions. With a copy of their
 * states in each, the difference between the copies would be a mode that no controller can reach. */
#pragma once

#include "engine/model/language/realisation.h"

/* Gives such poles one set of states, from (KIND_STATE, first) on, and makes the entries' parts read those.
 * A part with a parameter that is `changing` keeps its own. */
Realisation share_common_poles(Arena *arena, const Model *model, TransferParts *entries, size_t count,
                               const bool *changing, size_t first);
