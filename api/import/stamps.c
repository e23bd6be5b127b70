#include "api/import/stamps.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

/* Each reader below moves `*at` past what it has read. */

static bool take(const char **at, char c)
{
    if (**at != c)
        return false;
    ++*at;
    return true;
}

static void skip(const char **at, const char *characters)
{
    *at += strspn(*at, characters);
}

/* Returns the number of digits, of which it takes at most `most`. */
static int take_digits(const char **at, int most, int *value)
{
    int count = 0;
    for (*value = 0; count < most && isdigit((unsigned char)**at); count++)
        *value = *value * 10 + *(*at)++ - '0';
    return count;
}

/* Takes one of the names or its first three letters, and returns its place from 1, or 0. */
static int take_name(const char **at, const char *const *names, int count)
{
    size_t size = 0;
    while (isalpha((unsigned char)(*at)[size]))
        size++;
    for (int i = 0; size >= 3 && i < count; i++) {
        if (!strncasecmp(*at, names[i], size)) {
            *at += size;
            return i + 1;
        }
    }
    return 0;
}

static int take_month(const char **at)
{
    static const char *const months[] = {"january",   "february", "march",    "april",
                                         "may",       "june",     "july",     "august",
                                         "september", "october",  "november", "december"};
    return take_name(at, months, COUNT_OF(months));
}

static bool take_year(const char **at, Stamp *stamp)
{
    int digits = take_digits(at, 4, &stamp->year);
    if (digits == 2)
        stamp->year += stamp->year < 70 ? 2000 : 1900;
    return digits == 2 || digits == 4;
}

static bool take_fraction(const char **at, Stamp *stamp)
{
    if ((**at != '.' && **at != ',') || !isdigit((unsigned char)(*at)[1]))
        return false;
    ++*at;
    for (int digits = take_digits(at, 9, &stamp->nanosecond); digits < 9; digits++)
        stamp->nanosecond *= 10;
    skip(at, "0123456789");
    return true;
}

static bool take_half_day(const char **at, Stamp *stamp)
{
    const char *word = *at + (**at == ' ');
    bool afternoon = tolower((unsigned char)*word) == 'p';
    if ((!afternoon && tolower((unsigned char)*word) != 'a') || stamp->hour > 12)
        return false;
    size_t size = !strncasecmp(word + 1, ".m.", 3) ? 4 : tolower((unsigned char)word[1]) == 'm' ? 2 : 0;
    if (!size)
        return false;
    stamp->hour = stamp->hour % 12 + (afternoon ? 12 : 0);
    *at = word + size;
    return true;
}

static bool take_zone(const char **at, Stamp *stamp)
{
    skip(at, " ");
    /* Only differences of times count, so a zone's name need only tell whether it is summer time. */
    char name[8];
    int size = snprintf(name, sizeof name, " %.*s ", (int)strspn(*at, "ABCDEGIJKMPSTUWZ"), *at) - 2;
    if (size <= 4 && strstr(" BST WEST CEST MESZ EEST EDT CDT MDT PDT AEDT ", name)) {
        stamp->zone = 3600;
        *at += size;
    } else if (size <= 4 && strstr(" UTC GMT WET CET MEZ EET IST JST KST EST CST MST PST AEST ", name)) {
        *at += size;
    }
    if (take(at, 'Z') || (**at != '+' && **at != '-'))
        return true;
    int sign = *(*at)++ == '-' ? -1 : 1, hours = 0, minutes = 0;
    if (!take_digits(at, 2, &hours))
        return false;
    take(at, ':');
    take_digits(at, 2, &minutes);
    stamp->zone = sign * (hours * 3600 + minutes * 60);
    return hours <= 14 && minutes < 60;
}

static bool take_clock(const char **at, Stamp *stamp)
{
    if (!take_digits(at, 4, &stamp->hour) || !take(at, ':') || !take_digits(at, 2, &stamp->minute))
        return false;
    if (take(at, ':')) {
        if (!take_digits(at, 2, &stamp->second))
            return false;
        /* Some loggers put a third colon before the milliseconds. */
        if (!take_fraction(at, stamp) && take(at, ':')) {
            if (take_digits(at, 3, &stamp->nanosecond) != 3)
                return false;
            stamp->nanosecond *= 1000000;
        }
    } else if (!stamp->has_date && take_fraction(at, stamp)) {
        stamp->minutes_only = true;
        stamp->second = stamp->minute;
        stamp->minute = stamp->hour % 60;
        stamp->hour /= 60;
    } else {
        stamp->open_clock = !stamp->has_date;
    }
    if (take_half_day(at, stamp))
        stamp->open_clock = false;
    return stamp->minute < 60 && stamp->second <= 60 && (!stamp->has_date || stamp->hour <= 24) &&
           take_zone(at, stamp);
}

/* Jan 31, 2024; or, as C prints it, Jan 31 10:15:00 2024 */
static bool take_month_led_date(const char **at, Stamp *stamp)
{
    stamp->month = take_month(at);
    skip(at, ". -");
    if (!stamp->month || !take_digits(at, 2, &stamp->day))
        return false;
    skip(at, ", -");
    stamp->has_clock = (*at)[strspn(*at, "0123456789")] == ':';
    if (stamp->has_clock && !take_clock(at, stamp))
        return false;
    skip(at, " ");
    return take_year(at, stamp);
}

/* 20240131T101500 or 20240131101500 */
static bool read_compact(const char *at, Stamp *stamp)
{
    *stamp = (Stamp){.has_date = true, .has_clock = true};
    if (take_digits(&at, 4, &stamp->year) != 4 || take_digits(&at, 2, &stamp->month) != 2 ||
        take_digits(&at, 2, &stamp->day) != 2)
        return false;
    at += *at && strchr("T_- ", *at);
    if (take_digits(&at, 2, &stamp->hour) != 2 || take_digits(&at, 2, &stamp->minute) != 2 ||
        take_digits(&at, 2, &stamp->second) != 2)
        return false;
    take_fraction(&at, stamp);
    take(&at, 'Z');
    return !*at && stamp->year >= 1990 && stamp->year < 2100 && stamp->hour < 24 && stamp->minute < 60 &&
           stamp->second <= 60 && stamp_exists(stamp, DAY_FIRST);
}

/* The "2 days " of a duration as pandas or Python prints it, in hours. */
static int take_days(const char **at)
{
    const char *after = *at;
    int days = 0;
    if (!take_digits(&after, 4, &days) || strncmp(after, " day", 4) != 0)
        return 0;
    *at = after + 4;
    skip(at, "s, ");
    return 24 * days;
}

/* 2024-01-31, 31.01.2024, 1/31/24, 31-Jan-2024 */
static bool take_date(const char **at, Stamp *stamp)
{
    int first = 0, digits = take_digits(at, 4, &first);
    if (!digits)
        return take_month_led_date(at, stamp);
    char mark = **at;
    if (digits == 3 || !mark || !strchr("-/. ", mark))
        return false;
    ++*at;
    stamp->month = take_month(at);
    bool named = stamp->month;
    if ((!named && (mark == ' ' || !take_digits(at, 2, &stamp->month))) || !take(at, mark))
        return false;
    if (digits == 4) {
        stamp->year = first;
        return take_digits(at, 2, &stamp->day);
    }
    stamp->day = first;
    stamp->open_date = !named && mark != '.';
    return take_year(at, stamp);
}

bool stamp_read(const char *text, Stamp *stamp)
{
    static const char *const weekdays[] = {"monday", "tuesday",  "wednesday", "thursday",
                                           "friday", "saturday", "sunday"};
    bool bracketed = take(&text, '[');
    if (take_name(&text, weekdays, COUNT_OF(weekdays)))
        skip(&text, ", ");
    if (read_compact(text, stamp))
        return true;
    const char *at = text;
    int hours = 0;
    *stamp = (Stamp){.has_date = true};
    if (take_date(&at, stamp)) {
        skip(&at, "T_, ");
    } else {
        *stamp = (Stamp){0};
        at = text;
        hours = take_days(&at);
    }
    if (!stamp->has_clock) {
        stamp->has_clock = isdigit((unsigned char)*at);
        if (stamp->has_clock ? !take_clock(&at, stamp) : !stamp->has_date)
            return false;
    }
    stamp->hour += hours;
    if ((bracketed && !take(&at, ']')) || *at)
        return false;
    return stamp_exists(stamp, DAY_FIRST) || stamp_exists(stamp, MONTH_FIRST);
}

static bool swapped(const Stamp *stamp, DateOrder order)
{
    return stamp->open_date && order == MONTH_FIRST;
}

bool stamp_exists(const Stamp *stamp, DateOrder order)
{
    static const int days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    if (!stamp->has_date)
        return true;
    int month = swapped(stamp, order) ? stamp->day : stamp->month;
    int day = swapped(stamp, order) ? stamp->month : stamp->day;
    bool leap = stamp->year % 4 == 0 && (stamp->year % 100 || stamp->year % 400 == 0);
    return month >= 1 && month <= 12 && day >= 1 && day <= days[month - 1] + (month == 2 && leap);
}

/* Years are counted from March, which puts the leap day last. timegm() would take a lock for every row. */
static int64_t days_since_1970(int year, int month, int day)
{
    enum { DAYS_TO_1970 = 719469 };
    int64_t years = year - (month < 3), months = (month + 9) % 12;
    return years * 365 + years / 4 - years / 100 + years / 400 + (months * 153 + 2) / 5 + day - DAYS_TO_1970;
}

int64_t stamp_seconds(const Stamp *stamp, DateOrder order, ShortClock clock)
{
    if (stamp->open_clock && clock == MINUTES_SECONDS)
        return stamp->hour * 60 + stamp->minute;
    int64_t days = 0;
    if (stamp->has_date)
        days = swapped(stamp, order) ? days_since_1970(stamp->year, stamp->day, stamp->month)
                                     : days_since_1970(stamp->year, stamp->month, stamp->day);
    return days * 86400 + stamp->hour * 3600 + stamp->minute * 60 + stamp->second - stamp->zone;
}
