#include "api/import/log_table.h"

#include "api/import/tags.h"

#include <math.h>
#include <string.h>

enum { HOUR_SECONDS = 3600, DAY_SECONDS = 86400 };

bool instant_is_before(Instant a, Instant b)
{
    return a.seconds < b.seconds || (a.seconds == b.seconds && a.nanosecond < b.nanosecond);
}

static double elapsed(LogTable *table, const Rows *rows, size_t k)
{
    const ColumnPlan *plan = &table->plans[k];
    const char *text = rows->readings[k].text;
    StampClock *watch = &table->watches[k];
    Stamp stamp;
    if (!column_stamp(table->plans, k, rows->readings, &stamp))
        return NAN;
    int64_t seconds = stamp_seconds(&stamp, plan->dates, plan->clock);
    if (!watch->origin.text)
        watch->origin = (Instant){import_excerpt(table->import, text), seconds, stamp.nanosecond};
    /* A spreadsheet saves a time with tenths of a second without its hours. */
    int64_t turn = stamp.minutes_only ? HOUR_SECONDS : DAY_SECONDS;
    if (watch->running && !stamp.has_date && watch->last - seconds > turn / 2 && watch->last < turn) {
        watch->carried += turn;
        watch->turning = stamp.minutes_only ? "The clock is taken to pass the hour"
                                            : "The clock is taken to pass midnight";
        import_tally_add(table->import, &watch->wraps, rows->line, text);
    }
    Instant now = {watch->earliest_text, seconds + watch->carried, stamp.nanosecond};
    if (!watch->running || instant_is_before(now, watch->earliest)) {
        snprintf(watch->earliest_text, sizeof watch->earliest_text, "%s", text);
        watch->earliest = now;
    }
    watch->running = true;
    watch->last = seconds;
    return ((double)(now.seconds - watch->origin.seconds) * 1e9 +
            (now.nanosecond - watch->origin.nanosecond)) /
           1e9;
}

static double paced_time(const LogTable *table, const Rows *rows)
{
    const Pace *pace = &table->layout.pace;
    double index = (double)(rows->count - 1);
    if (pace->indexed)
        index = rows->readings[0].kind == CELL_NUMBER ? reading_number(&rows->readings[0], '.') : NAN;
    /* Dividing by a whole rate gives 0.3 where multiplying by 0.1 does not. */
    double rate = round(1 / pace->increment);
    if (fabs(rate * pace->increment - 1) < 1e-15)
        return (pace->start * rate + index) / rate;
    return pace->start + index * pace->increment;
}

static double plain_value(const ColumnPlan *plan, Use use, const Reading *reading)
{
    bool is_number = reading->odd_unit ? plan->odd_unit : reading->kind == CELL_NUMBER;
    bool is_switch = reading->kind == CELL_SWITCH;
    bool fits = plan->kind == COLUMN_SWITCHES ? is_switch : is_number || (is_switch && use == USE_VALUE);
    return fits ? reading_number(reading, plan->decimal) : NAN;
}

double log_table_value(LogTable *table, const Rows *rows, size_t k)
{
    if (table->plans[k].kind == COLUMN_STAMPS)
        return elapsed(table, rows, k);
    double value = k == table->layout.width
                       ? paced_time(table, rows)
                       : plain_value(&table->plans[k], table->layout.uses[k], &rows->readings[k]);
    return isfinite(value) ? value : NAN;
}

Rows *log_table_start(LogTable *table)
{
    for (StampClock *watch = table->watches; watch < table->watches + table->width; watch++) {
        watch->running = false;
        watch->carried = 0;
        watch->wraps = (ImportTally){0};
    }
    return rows_start(table->import, table->lines, &table->layout);
}

static Status follow_trends(LogTable *table)
{
    Rows *rows = log_table_start(table);
    while (rows_next(rows))
        for (size_t k = 0; k < table->width; k++)
            if (table->plans[k].kind != COLUMN_LEFT_OUT)
                trend_add(table->import, &table->trends[k], log_table_value(table, rows, k), rows->line,
                          k < table->layout.width ? rows->readings[k].text : "");
    table->rows = rows->count;
    return rows->status;
}

static void plan_paced_time(LogTable *table)
{
    const char *name = "Time";
    for (size_t k = 0; k < table->layout.width;) {
        if (strcmp(table->plans[k++].name, name) == 0) {
            name = arena_format(table->import->arena, "%s_", name);
            k = 0;
        }
    }
    table->plans[table->width++] =
        (ColumnPlan){.name = name, .unit = table->layout.pace.unit, .named = true, .kind = COLUMN_NUMBERS};
}

/* Settings give the time only to a table that has none. */
static void choose_time(LogTable *table)
{
    const Layout *layout = &table->layout;
    size_t paced = layout->width;
    table->time = layout->pace.is_sure ? SIZE_MAX : trends_find_time(layout, table->plans, table->trends);
    if (table->width == paced)
        return;
    if (table->time != SIZE_MAX) {
        table->width--;
        return;
    }
    table->time = paced;
    import_note(
        table->import, "'%s' is made from the settings on line %zu: it starts at %.6g and rises by %.6g.",
        table->plans[paced].name, layout->pace.line, table->trends[paced].first, layout->pace.increment);
}

Status log_table_survey(LogTable *table)
{
    Import *import = table->import;
    Layout *layout = &table->layout;
    Status status = layout_find(import, table->lines, layout);
    if (!status)
        status = tags_find(import, table->lines, layout);
    if (status)
        return status;
    table->width = layout->width;
    table->plans = NEW(import->arena, ColumnPlan, layout->width + 1);
    table->trends = NEW(import->arena, Trend, layout->width + 1);
    table->watches = NEW(import->arena, StampClock, layout->width + 1);
    status = columns_plan(import, table->lines, layout, table->plans);
    if (status)
        return status;
    if (layout->pace.increment > 0 && layout->width < MAX_COLUMNS)
        plan_paced_time(table);
    status = follow_trends(table);
    if (!status)
        choose_time(table);
    return status;
}

void log_table_note_origin(const LogTable *table, size_t k)
{
    const StampClock *watch = &table->watches[k];
    if (watch->origin.text)
        import_note(table->import, "'%s' is converted to seconds since %s.", table->plans[k].name,
                    watch->origin.text);
    import_tally_note(table->import, &watch->wraps, watch->turning);
}
