#include "api/import/tags.h"

#include "api/import/time_heading.h"

#include <math.h>
#include <string.h>

/* Enough for every tag to come twice. */
enum { JUDGED_ROWS = 2 * MAX_COLUMNS };

/* What the first rows show of one column. */
typedef struct Witness {
    size_t numbers, stamps, words;
    bool has_clock;
    json_t *seen; /* its different cells, if it may hold the tags */
    const void *last;
    size_t changes, overlaps; /* of the cell from row to row; those of them at which the time did not go on */
} Witness;

static bool is_tag_heading(const char *heading)
{
    return is_heading_among(heading, " tag tags tagname tagpath varname variable variablename name entityid "
                                     "entity signal signalname channel channelname sensor sensorname point "
                                     "pointname item itemname key metric topic parameter field measurement "
                                     "address path device devicename id feed series symbol messstelle ");
}

static bool is_tag_number_heading(const char *heading)
{
    return is_heading_among(heading, " tag tagid tagindex sensor sensorid channel channelid nodeid itemid "
                                     "pointid feedid deviceid variableid ");
}

bool is_value_heading(const char *heading)
{
    return is_heading_among(heading, " value values val varvalue tagvalue itemvalue floatvalue realvalue "
                                     "numericvalue state reading payload wert messwert valor valeur waarde ");
}

static Use use_by_heading(const char *heading)
{
    if (is_heading_among(heading, " unit units uom engunits unitofmeasurement einheit "))
        return USE_UNIT;
    if (is_heading_among(heading, " quality opcquality qualitydetail validity status statuscode "))
        return USE_QUALITY;
    bool keeps_books = is_heading_among(heading, " id index idx no nr row table millitm marker flags ");
    return keeps_books || is_tag_number_heading(heading) ? USE_NONE : USE_ANY;
}

static bool may_hold_tags(const Layout *layout, size_t k, bool has_value_heading)
{
    const char *heading = layout->names[k];
    if (layout->valued[k])
        return has_value_heading && is_tag_number_heading(heading);
    Use use = use_by_heading(heading);
    return !is_value_heading(heading) && use != USE_UNIT && use != USE_QUALITY;
}

/* Good enough to tell whether the time goes on. NAN for a row without one. */
static double rough_time(const Layout *layout, const Reading *row)
{
    for (size_t k = 0; k < layout->width; k++)
        if (row[k].kind == CELL_STAMP && row[k].stamp.has_clock)
            return (double)stamp_seconds(&row[k].stamp, DAY_FIRST, HOURS_MINUTES) +
                   1e-9 * row[k].stamp.nanosecond;
    for (size_t k = 0; k < layout->width; k++) {
        if (row[k].kind == CELL_STAMP)
            return (double)stamp_seconds(&row[k].stamp, DAY_FIRST, HOURS_MINUTES);
        if (row[k].kind == CELL_NUMBER &&
            (layout->named ? is_time_heading(layout->names[k], layout->units[k]) : k == 0))
            return reading_number(&row[k], row[k].mark);
    }
    return NAN;
}

static void observe(Witness *witness, const Reading *reading, bool time_goes_on)
{
    witness->numbers += reading->kind == CELL_NUMBER || reading->kind == CELL_SWITCH;
    witness->stamps += reading->kind == CELL_STAMP;
    witness->has_clock |= reading->kind == CELL_STAMP && reading->stamp.has_clock;
    witness->words += reading->kind == CELL_TEXT;
    if (!witness->seen || json_object_size(witness->seen) > MAX_COLUMNS || strlen(reading->text) > 200)
        return;
    const void *cell = json_object_get(witness->seen, reading->text);
    if (!cell) {
        json_object_set_new(witness->seen, reading->text, json_integer(0));
        cell = json_object_get(witness->seen, reading->text);
    }
    if (witness->last && cell != witness->last) {
        witness->changes++;
        witness->overlaps += !time_goes_on;
    }
    witness->last = cell;
}

typedef struct Hearing {
    const Layout *layout;
    Witness *witnesses;
    size_t rows, timed_rows, number_columns;
    bool has_value_heading;
} Hearing;

static bool has_tag_heading(const Layout *layout, size_t k)
{
    return is_tag_heading(layout->names[k]) || is_tag_number_heading(layout->names[k]);
}

static bool has_repeated_tags(const Hearing *hearing, size_t k)
{
    const Witness *witness = &hearing->witnesses[k];
    size_t count = json_object_size(witness->seen);
    return count >= 2 && 2 * count <= hearing->rows && count < MAX_COLUMNS &&
           (hearing->layout->valued[k] || 2 * witness->words > hearing->rows);
}

/* Higher is likelier; 0 holds no tags. A column that names the phase of a test changes seldom, and only as
 * the time goes on. */
static size_t rank_as_tags(const Hearing *hearing, size_t k)
{
    const Layout *layout = hearing->layout;
    const Witness *witness = &hearing->witnesses[k];
    if (!has_repeated_tags(hearing, k))
        return 0;
    size_t count = json_object_size(witness->seen);
    bool headed = has_tag_heading(layout, k), takes_turns = 2 * witness->changes >= hearing->rows;
    bool sure = headed && (takes_turns || witness->overlaps ||
                           (hearing->has_value_heading && witness->changes >= count));
    bool likely = takes_turns && (hearing->has_value_heading || 3 * witness->overlaps >= hearing->rows ||
                                  (!layout->named && hearing->number_columns <= 2));
    if (!sure && !likely)
        return 0;
    return count + MAX_COLUMNS * (size_t)(headed + 2 * !layout->valued[k]);
}

/* In a log that is sorted by tag, the second tag may come late. */
static bool wants_more(const Hearing *hearing)
{
    if (hearing->rows < JUDGED_ROWS)
        return true;
    bool waits = false;
    for (size_t k = 0; hearing->has_value_heading && k < hearing->layout->width; k++) {
        if (!hearing->witnesses[k].seen || !has_tag_heading(hearing->layout, k))
            continue;
        if (has_repeated_tags(hearing, k))
            return false;
        waits |= json_object_size(hearing->witnesses[k].seen) == 1;
    }
    return waits;
}

static Status hear(Import *import, Lines *lines, Hearing *hearing)
{
    const Layout *layout = hearing->layout;
    Rows *rows = rows_start(import, lines, layout);
    double last = NAN;
    while (wants_more(hearing) && rows_next(rows)) {
        double time = rough_time(layout, rows->readings);
        for (size_t k = 0; k < layout->width; k++)
            observe(&hearing->witnesses[k], &rows->readings[k], !(time <= last));
        hearing->rows++;
        hearing->timed_rows += !isnan(time);
        last = time;
    }
    /* A time in stamps counts as one too. */
    bool stamped = false;
    for (size_t k = 0; k < layout->width; k++) {
        hearing->number_columns += hearing->witnesses[k].numbers > 0;
        stamped |= hearing->witnesses[k].stamps > 0;
    }
    hearing->number_columns += stamped;
    return rows->status;
}

static void assign_uses(const Hearing *hearing, Layout *layout, size_t tags)
{
    size_t time = SIZE_MAX;
    for (size_t k = layout->width; k-- > 0;)
        if (hearing->witnesses[k].has_clock)
            time = k;
    for (size_t k = 0; k < layout->width; k++) {
        const Witness *witness = &hearing->witnesses[k];
        bool is_time = witness->stamps || (layout->named ? is_time_heading(layout->names[k], layout->units[k])
                                                         : time == SIZE_MAX && k == 0);
        Use use = use_by_heading(layout->names[k]);
        if (k == tags || (has_tag_heading(layout, k) && has_repeated_tags(hearing, k)))
            use = USE_TAG;
        else if (is_time)
            use = k == time || time == SIZE_MAX ? USE_TIME : USE_ANY;
        else if (use == USE_ANY && (witness->numbers || is_value_heading(layout->names[k])))
            use = USE_VALUE;
        /* Such a column may be read, but it is no signal. */
        layout->uses[k] = use == USE_NONE ? USE_ANY : use;
    }
    layout->tag_column = tags;
}

static Status find_named(Import *import, const Layout *layout, size_t *named)
{
    const char *wanted = import->choices.tags, *names = NULL;
    for (size_t k = 0; k < layout->width; k++) {
        const char *name = *layout->names[k] ? layout->names[k] : arena_format(import->arena, "c%zu", k + 1);
        names = import_list(import, names, name);
        if (strcmp(name, wanted) == 0) {
            *named = k;
            return STATUS_OK;
        }
    }
    return import_refuse(import, 0, "tags is '%s', but the columns are %s", import_excerpt(import, wanted),
                         names);
}

Status tags_find(Import *import, Lines *lines, Layout *layout)
{
    size_t tags = SIZE_MAX, best = 0;
    if (import->choices.tags && find_named(import, layout, &tags))
        return STATUS_INVALID;
    if (tags == SIZE_MAX && (layout->instrument || import->choices.order == ORDER_OF_FILE))
        return STATUS_OK;
    Hearing hearing = {.layout = layout, .witnesses = NEW(import->arena, Witness, layout->width)};
    for (size_t k = 0; k < layout->width; k++)
        hearing.has_value_heading |= is_value_heading(layout->names[k]);
    bool any = tags != SIZE_MAX;
    for (size_t k = 0; k < layout->width; k++) {
        if (may_hold_tags(layout, k, hearing.has_value_heading)) {
            hearing.witnesses[k].seen = arena_keep(import->arena, json_object());
            any = true;
        }
    }
    Status status = any ? hear(import, lines, &hearing) : STATUS_OK;
    for (size_t k = 0; !import->choices.tags && 2 * hearing.timed_rows > hearing.rows && k < layout->width;
         k++) {
        size_t rank = rank_as_tags(&hearing, k);
        if (rank > best) {
            best = rank;
            tags = k;
        }
    }
    if (!status && tags != SIZE_MAX)
        assign_uses(&hearing, layout, tags);
    return status;
}
