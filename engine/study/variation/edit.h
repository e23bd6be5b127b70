/* The edits of JSON that variants need. Private to the files of variation.h. */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

/* Puts a copy of `value` at `pointer`, and makes the objects and lists that are missing on the way. Null
 * removes a member. Returns false, with the reason, if something else stands in the way. */
bool edit_set(json_t *document, const char *pointer, const json_t *value, Error *error);

/* `written` in the shape that reading gave it, but without the defaults: models are inlined, and a lone item
 * is a list. A new reference. */
json_t *edit_without_defaults(const json_t *resolved, const json_t *written);

/* Copies from `resolved` the list that `pointer` leads into, if `written` leaves that list to its default. */
void edit_take_list(json_t *written, const json_t *resolved, const char *pointer);

/* Takes out of `resolved` each default, which is what `written` lacks, unless `other` has the same. The arena
 * keeps what is taken out, since options may point into it. */
void edit_drop_disputed(Arena *arena, json_t *resolved, const json_t *written, const json_t *other);
