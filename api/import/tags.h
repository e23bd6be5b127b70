/* Recognises a log with one row per tag and time, as historians, HMIs and home automation save it. */
#pragma once

#include "api/import/rows.h"

/* If the table is such a log, sets `layout->tag_column` and says what each column is used for. */
Status tags_find(Import *import, Lines *lines, Layout *layout);

/* Whether a heading says no more than "value". */
bool is_value_heading(const char *heading);
