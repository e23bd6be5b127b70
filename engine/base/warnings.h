/* What the user should know about a run that still went on. */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

typedef struct Warnings Warnings;

Warnings *warnings_new(Arena *arena);

/* Adds a warning with a stable `code`. `time` is NAN if it concerns no moment of the run. A warning with the
 * same code and `subject` (a variable's name, or NULL) as an earlier one is only counted. NULL `warnings`
 * discards it. */
void warn(Warnings *warnings, const char *code, const char *subject, double time, const char *format, ...)
    PRINTF_LIKE(5, 6);

/* Adds all of `others`, such as those found during a check. */
void warnings_append(Warnings *warnings, const Warnings *others);

/* Whether there is one with this code and subject. */
bool warnings_name(const Warnings *warnings, const char *code, const char *subject);

/* [{"code", "message"}], with "variable", "time" and "count" where they apply. The arena owns it. */
json_t *warnings_json(const Warnings *warnings);

/* Whether such a list has a warning with this code. */
bool warnings_have(const json_t *list, const char *code);

void warnings_clear(Warnings *warnings);
