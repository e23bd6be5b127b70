/* Dates and clock times as logs write them. Nothing here depends on the locale or the time zone. */
#pragma once

#include "api/import/report.h"

#include <stdint.h>

typedef struct Stamp {
    bool has_date, has_clock;
    bool open_date;  /* such as 01/02/2024: `day` and `month` are in the order written, and may be swapped */
    bool open_clock; /* such as 10:15: `hour` and `minute` may be minutes and seconds */
    bool minutes_only; /* such as 59:58.5 */
    int year, month, day, hour, minute, second, nanosecond;
    int zone; /* seconds east of UTC */
} Stamp;

/* Reads all of `text` as a date, a clock time or both. */
bool stamp_read(const char *text, Stamp *stamp);

/* Whether the date, if there is one, exists when it is read in this order. */
bool stamp_exists(const Stamp *stamp, DateOrder order);

/* Whole seconds since 1970, or since midnight if there is no date. */
int64_t stamp_seconds(const Stamp *stamp, DateOrder order, ShortClock clock);
