/* Which edition of the defaults a definition gets. Defaults improve from release to release, but a resolved
 * definition must keep its series, also where it leaves options open, as the values of a sweep do. So each
 * resolved definition names its edition under "defaults". */
#pragma once

#include "engine/spec/option.h"

extern const Option edition_options[];

/* Reads "defaults", or fills it in. Call it before any other default is written into the definition. */
void edition_read(Place root);

/* Whether the definition that holds `place` gets the defaults of the first release. */
bool edition_is_first(Place place);

/* Gives a variant of the definition that holds `place` the same edition. */
void edition_pass_on(Place place, json_t *variant);
