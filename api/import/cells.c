#include "api/import/cells.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_NUMBER_BYTES = 400, MAX_WORD_BYTES = 24 };

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static bool is_padding(char c, char separator)
{
    return c == ' ' || (c == '\t' && separator != '\t');
}

static bool ends_cell(const char *at, char separator)
{
    if (separator == ' ')
        return *at == ' ' || *at == '\t';
    return separator == WIDE_SPACE ? *at == '\t' || (at[0] == ' ' && at[1] == ' ') : *at == separator;
}

/* If a whole quoted cell starts at `open`, unquotes it in place and returns the place after it. */
static char *unquote(char *open, char separator)
{
    char quote = *open, *close = open + 1;
    while (*close && (*close != quote || close[1] == quote))
        close += *close == quote ? 2 : 1;
    if (!*close)
        return NULL;
    char *after = close + 1;
    while (!ends_cell(after, separator) && is_padding(*after, separator))
        after++;
    if (*after && !ends_cell(after, separator))
        return NULL;
    char *out = open;
    for (char *in = open + 1 + strspn(open + 1, " "); in < close; in += *in == quote ? 2 : 1)
        *out++ = *in;
    while (out > open && out[-1] == ' ')
        out--;
    *out = '\0';
    return after;
}

void cells_split(char *line, char separator, Cells *cells)
{
    bool runs = separator == ' ' || separator == WIDE_SPACE;
    cells->count = cells->filled = 0;
    char *remark = is_digit(line[strspn(line, " \t+-")]) ? strchr(line, '#') : NULL;
    if (remark && is_padding(remark[-1], separator) && remark[1] == ' ' && !strchr(line, '"') &&
        (runs || !strchr(remark, separator)))
        *remark = '\0';
    for (char *at = line; cells->count <= MAX_COLUMNS; at++) {
        while (is_padding(*at, separator))
            at++;
        if (runs && !*at && cells->count)
            return;
        char *cell = at, *after = *at == '"' || *at == '\'' ? unquote(at, separator) : NULL;
        if (after)
            at = after;
        while (*at && !ends_cell(at, separator))
            at++;
        bool last = !*at;
        char *end = at;
        while (!after && end > cell && is_padding(end[-1], separator))
            end--;
        *end = '\0';
        cells->text[cells->count++] = cell;
        if (*cell)
            cells->filled = cells->count;
        if (last)
            return;
    }
}

bool is_one_of(const char *text, const char *words)
{
    char word[MAX_WORD_BYTES + 3] = " ";
    size_t size = 0;
    for (; text[size]; size++) {
        if (size == MAX_WORD_BYTES || text[size] == ' ')
            return false;
        word[size + 1] = (char)tolower((unsigned char)text[size]);
    }
    word[size + 1] = ' ';
    return size && strstr(words, word);
}

bool is_heading_among(const char *heading, const char *words)
{
    char word[MAX_WORD_BYTES + 2];
    size_t size = 0;
    for (; *heading && size <= MAX_WORD_BYTES; heading++)
        if (isalnum((unsigned char)*heading) || (unsigned char)*heading >= 0x80)
            word[size++] = *heading;
    word[size] = '\0';
    return is_one_of(word, words);
}

static bool is_gap_word(const char *text)
{
    return is_one_of(text + (*text == '-' || *text == '+'), " nan inf infinity ∞ nan(ind) 1.#ind 1.#inf ") ||
           is_one_of(text,
                     " na n/a n.a. <na> nat null none nil missing err error ovf - -- --- — ? . #n/a #nv "
                     "#div/0! #value! #num! #ref! #name? #null! #wert! #zahl! 1.#qnan ");
}

const char *comment_text(const char *line)
{
    line += strspn(line, " \t");
    if (is_digit(*line))
        return NULL;
    if (*line == '#') {
        char first[MAX_WORD_BYTES + 1];
        snprintf(first, sizeof first, "%.*s", (int)strcspn(line, ",;|\t "), line);
        return is_gap_word(first) ? NULL : line + strspn(line, "#");
    }
    if (*line == '%' || !strncmp(line, "//", 2))
        return line + strspn(line, "%/");
    bool rule = !line[strspn(line, "-=_*+|: \t")] && (strstr(line, "---") || strstr(line, "===="));
    return rule || !strncmp(line, "```", 3) ? "" : NULL;
}

bool is_known_unit(const char *text)
{
    return is_one_of(
        text, " s sec sek secs seconds ms us µs min h hr hours % ‰ v mv kv volt volts a ma w kw mw j kj "
              "k c f °c °f ºc ℃ degc degf ° deg rad rad/s rpm hz khz m cm mm km µm in ft l ml m2 m3 "
              "m² m³ m^3 g kg mg n nm pa hpa kpa mpa bar mbar psi atm ohm ppm ph mol mol/l mol/m3 "
              "g/l mg/l m/s cm/s mm/s m/s2 l/s l/min l/h ml/s ml/min lpm gpm m3/s m3/h m³/s m³/h "
              "m^3/s m^3/h cm3/s kg/s kg/h g/s %rh lb lbs lbf oz lux lx db dbm ppb ua µa wh kwh va mah cfm "
              "kgf psig barg mmhg torr ohms kohm ntu mph km/h counts steps ticks *c *f ");
}

/* Such as "slpm", "N·m" or "W/m^2". */
static bool looks_like_unit(const char *text)
{
    size_t size = 0;
    for (; text[size]; size++) {
        bool is_letter = isalpha((unsigned char)text[size]) || (unsigned char)text[size] >= 0x80;
        bool is_power = size && (text[size] == '2' || text[size] == '3') && !is_digit(text[size - 1]);
        if (!is_letter && !is_power && !strchr(size ? "/^*%" : "%", text[size]))
            return false;
    }
    /* 1.5e is a number that was cut short. */
    return size <= 12 && (size > 1 || !strchr("eEdD", *text));
}

static const char *add_digits(const char *at, Reading *reading, bool fraction)
{
    for (; is_digit(*at); at++) {
        if (reading->digits >= (UINT64_C(1) << 53) / 10)
            reading->exact = false;
        else
            reading->digits = reading->digits * 10 + (uint64_t)(*at - '0');
        reading->exponent -= fraction;
    }
    return at;
}

static bool is_group(const char *at, char mark)
{
    return at[0] == mark && is_digit(at[1]) && is_digit(at[2]) && is_digit(at[3]) && !is_digit(at[4]);
}

/* Reads the groups of thousands after the first digits, if they can be nothing else. */
static const char *add_groups(const char *at, Reading *reading)
{
    char mark = *at, other = mark == '.' ? ',' : '.';
    if (!mark || !is_group(at, mark) || !strchr(".,' ", mark))
        return at;
    const char *end = at;
    while (is_group(end, mark))
        end += 4;
    if (mark == '.' || mark == ',') {
        if (end == at + 4 && *end != other) {
            reading->open_mark = true;
            return at;
        }
        reading->grouped = true;
        reading->mark = other;
    } else if (mark == ' ' && *end != ',') {
        return at;
    }
    while (at < end)
        at = add_digits(at + 1, reading, false);
    return end;
}

/* Fortran writes D for E. */
static const char *add_exponent(const char *at, Reading *reading)
{
    if (*at != 'e' && *at != 'E' && *at != 'd' && *at != 'D')
        return at;
    const char *digit = at + 1 + (at[1] == '-' || at[1] == '+');
    if (!is_digit(*digit))
        return at;
    int exponent = 0;
    for (; is_digit(*digit); digit++)
        exponent = exponent < 10000 ? exponent * 10 + *digit - '0' : exponent;
    reading->exponent += at[1] == '-' ? -exponent : exponent;
    reading->open_mark = false;
    return digit;
}

static bool read_number(const char *text, Reading *reading)
{
    reading->negative = *text == '-';
    const char *first = text + (*text == '-' || *text == '+');
    const char *at = add_digits(first, reading, false);
    bool whole_part = at > first;
    if (whole_part && at - first <= 3 && *first != '0')
        at = add_groups(at, reading);
    bool fraction = (*at == '.' || *at == ',') && is_digit(at[1]);
    if (fraction || (*at == '.' && whole_part)) {
        if (reading->mark && reading->mark != *at)
            return false;
        reading->mark = *at;
        at = add_digits(at + 1, reading, true);
    } else if (!whole_part) {
        return false;
    }
    at = add_exponent(at, reading);
    if (at - text >= MAX_NUMBER_BYTES)
        return false;
    reading->unit = at + (*at == ' ');
    if (!*at || (!is_digit(*reading->unit) && is_known_unit(reading->unit)))
        return true;
    reading->odd_unit = looks_like_unit(reading->unit);
    return reading->odd_unit && reading->mark;
}

static CellKind classify(const char *text, Reading *reading)
{
    if (!*text)
        return CELL_EMPTY;
    if (read_number(text, reading)) {
        bool fourteen_digits = reading->digits / 10000000000000 == 2 && !reading->mark && !reading->exponent;
        return fourteen_digits && stamp_read(text, &reading->stamp) ? CELL_STAMP : CELL_NUMBER;
    }
    if (stamp_read(text, &reading->stamp)) {
        reading->odd_unit = false;
        return CELL_STAMP;
    }
    if (reading->odd_unit)
        return CELL_TEXT;
    if (is_gap_word(text))
        return CELL_GAP;
    reading->digits = is_one_of(text, " true on yes wahr ");
    return reading->digits || is_one_of(text, " false off no falsch ") ? CELL_SWITCH : CELL_TEXT;
}

void cell_read(const char *text, Reading *reading)
{
    reading->mark = 0;
    reading->open_mark = reading->grouped = reading->odd_unit = false;
    reading->exact = true;
    reading->digits = 0;
    reading->exponent = 0;
    reading->text = text;
    reading->kind = classify(text, reading);
}

/* For numbers with more digits than a double holds, or far exponents. */
static double convert_by_library(const Reading *reading)
{
    char plain[MAX_NUMBER_BYTES + 2], *out = plain;
    for (const char *at = reading->text; at < reading->unit; at++) {
        if (*at == reading->mark)
            *out++ = '.';
        else if (isalpha((unsigned char)*at))
            *out++ = 'e';
        else if (is_digit(*at) || *at == '-')
            *out++ = *at;
    }
    *out = '\0';
    return strtod(plain, NULL);
}

double reading_number(const Reading *reading, char decimal)
{
    /* These powers and digits below 2^53 are exact, so one operation rounds correctly (Clinger, 1990). */
    static const double powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    double value = (double)reading->digits;
    if (reading->kind == CELL_SWITCH)
        return value;
    int exponent = reading->open_mark && reading->mark != decimal ? 0 : reading->exponent;
    if (!reading->exact || abs(exponent) >= (int)COUNT_OF(powers))
        return convert_by_library(reading);
    value = exponent < 0 ? value / powers[-exponent] : value * powers[exponent];
    return reading->negative ? -value : value;
}
