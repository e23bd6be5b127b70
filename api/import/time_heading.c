#include "api/import/time_heading.h"

#include "api/import/cells.h"
#include "engine/base/arena.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

enum { WORD_SIZE = 24 };

static bool is_letter(char c)
{
    return isalpha((unsigned char)c) || (unsigned char)c >= 0x80;
}

/* A word is a run of letters and digits, and a capital after a small letter starts the next. */
static bool next_word(const char **at, char word[WORD_SIZE])
{
    while (**at && !is_letter(**at))
        ++*at;
    const char *start = *at;
    while ((is_letter(**at) || isdigit((unsigned char)**at)) &&
           !(*at > start && isupper((unsigned char)**at) && islower((unsigned char)(*at)[-1])))
        ++*at;
    snprintf(word, WORD_SIZE, "%.*s", (int)(*at - start), start);
    return *at > start;
}

static const char *unit_symbol(const char *word)
{
    static const struct {
        const char *symbol, *words;
    } units[] = {
        {"ns", " ns nanoseconds "},
        {"us", " us µs micros microseconds "},
        {"ms", " ms msec millis milliseconds "},
        {"s", " s sec sek secs second seconds "},
        {"min", " min mins minutes "},
        {"h", " h hr hours "},
    };
    for (size_t i = 0; i < COUNT_OF(units); i++)
        if (is_one_of(word, units[i].words))
            return units[i].symbol;
    return "";
}

const char *time_heading_unit(const char *name)
{
    char word[WORD_SIZE];
    /* The letters of a format such as h:mm:ss are no unit. */
    const char *colon = strchr(name, ':');
    while ((!colon || colon[1] == ' ') && next_word(&name, word))
        if (*unit_symbol(word))
            return unit_symbol(word);
    return "";
}

bool is_time_heading(const char *name, const char *unit)
{
    if (!*name)
        return *unit_symbol(unit);
    if (!strcmp(name, "t") || is_one_of(name, " tout second seconds secs sec millis micros minutes hours "))
        return true;
    char word[WORD_SIZE];
    const char *at = name;
    for (bool first = true; next_word(&at, word); first = false) {
        bool in_time_units = *unit_symbol(unit) || *time_heading_unit(at);
        /* A capital T is a temperature, unless its unit says otherwise. */
        if (first && is_one_of(word, " t "))
            return *unit_symbol(unit) || (*word == 't' && in_time_units);
        bool means_time = is_one_of(
            word,
            " time times timestamp elapsed runtime uptime epoch zeit tiempo tempo temps tid tijd czas ");
        if (means_time && (first || !*at || in_time_units))
            return true;
    }
    return false;
}

bool time_headings_are_alike(const char *first, const char *second)
{
    char word[WORD_SIZE], other[WORD_SIZE];
    bool shared = !strcmp(first, second);
    while (next_word(&first, word)) {
        word[strcspn(word, "0123456789")] = '\0';
        for (const char *at = second; next_word(&at, other);) {
            other[strcspn(other, "0123456789")] = '\0';
            /* These name two clocks for the same row. */
            if (is_one_of(other, " end stop utc local server received updated "))
                return false;
            shared |= !strcasecmp(word, other);
        }
    }
    return shared;
}
