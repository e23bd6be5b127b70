/* Recognising the heading of a column of times: "Time (s)", "t / min", "elapsedMs", "Run 1: Time". */
#pragma once

#include <stdbool.h>

/* `unit` is what the file gives beside the name. Either may be empty. */
bool is_time_heading(const char *name, const char *unit);

/* The symbol of a unit of time that is one of the name's words, or "". */
const char *time_heading_unit(const char *name);

/* Whether two headings are of one pattern, as "FV1 Time" and "LT1 Time" are, but "Start" and "End" are not.
 */
bool time_headings_are_alike(const char *first, const char *second);
