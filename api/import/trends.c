#include "api/import/trends.h"

#include <math.h>
#include <string.h>

enum { MAX_GAP_NOTES = 12 };

void trend_add(Import *import, Trend *trend, double value, size_t line, const char *text)
{
    if (isnan(value)) {
        tally_add(import, &trend->gaps, line, text);
        return;
    }
    double step = value - trend->last;
    trend->last = value;
    if (!trend->count++) {
        trend->first = value;
    } else if (step <= 0) {
        tally_add(import, step < 0 ? &trend->falls : &trend->repeats, line, text);
    } else {
        if (step < trend->shortest_step || trend->shortest_step == 0)
            trend->shortest_step = step;
        if (step > trend->longest_step) {
            trend->longest_step = step;
            trend->longest_step_line = line;
        }
    }
}

bool trend_rises(const Trend *trend)
{
    return !trend->falls.count && !trend->gaps.count && (trend->count == 1 || trend->last > trend->first);
}

static bool counts_rows(const ColumnPlan *plan, const Trend *trend)
{
    bool labelled = !plan->named || !strncmp(plan->name, "Unnamed", strlen("Unnamed")) ||
                    is_one_of(plan->name, " index idx # n no no. nr nr. row sample k i ");
    return labelled && plan->kind == COLUMN_NUMBERS && !trend->falls.count && !trend->repeats.count &&
           trend->shortest_step == 1 && trend->longest_step == 1;
}

/* A capital T is a temperature, unless its unit says otherwise. */
static bool is_named_as_time(const ColumnPlan *plan)
{
    static const char time_units[] = " s sec secs seconds ms millis us µs min minutes h hours ";
    if (!strcmp(plan->name, "t") || is_one_of(plan->name, " seconds secs sec millis minutes hours "))
        return true;
    char word[16], rest[16];
    size_t size = strcspn(plan->name, " _-([/.");
    snprintf(word, sizeof word, "%.*s", (int)size, plan->name);
    snprintf(rest, sizeof rest, "%s", plan->name + size + strspn(plan->name + size, " _-/."));
    if (is_one_of(word, " t "))
        return is_one_of(plan->unit, time_units) || (*word == 't' && is_one_of(rest, time_units));
    size_t length = strlen(plan->name);
    return is_one_of(word,
                     " time times timestamp elapsed runtime uptime zeit tiempo tempo temps tid tijd czas ") ||
           (length > 4 && is_one_of(plan->name + length - 4, " time "));
}

/* Higher is likelier; 0 is not a time. */
static int rank_as_time(const Layout *layout, const ColumnPlan *plans, const Trend *trend, size_t k)
{
    if (plans[k].kind == COLUMN_STAMPS)
        return trend_rises(trend) ? 4 : 2;
    if (plans[k].kind != COLUMN_NUMBERS)
        return 0;
    if (is_named_as_time(&plans[k]))
        return trend_rises(trend) ? 5 : 1;
    bool steady = trend_rises(trend) && trend->count > 1 && 10 * trend->repeats.count <= trend->count;
    return !layout->header_line && layout->width > 1 && !k && steady ? 3 : 0;
}

static void note_pace(Import *import, const ColumnPlan *plan, const Trend *trend)
{
    if (trend->count < 2)
        import_note(import, "'%s' is taken as the time.", plan->name);
    else if (trend->longest_step <= trend->shortest_step * (1 + 1e-6))
        import_note(import, "'%s' is taken as the time, in steps of %.6g.", plan->name, trend->longest_step);
    else
        import_note(import, "'%s' is taken as the time, in uneven steps from %.4g to %.4g (before line %zu).",
                    plan->name, trend->shortest_step, trend->longest_step, trend->longest_step_line);
    /* Days since 1900, from 1990 to 2100, in steps under a quarter of an hour. */
    if (!*plan->unit && trend->first > 32874 && trend->last < 73051 && trend->longest_step < 0.01)
        import_note(import,
                    "'%s' looks like a spreadsheet's dates, which count days. If so, use it with a "
                    "time_scale of 86400 to get seconds.",
                    plan->name);
    tally_note(import, &trend->repeats, "A time is repeated, and the later row's inputs hold from then on");
}

static size_t choose_time(Import *import, const Layout *layout, const ColumnPlan *plans, const Trend *trends)
{
    size_t time = SIZE_MAX;
    int best = 0;
    for (size_t k = 0; k < layout->width; k++) {
        int rank = rank_as_time(layout, plans, &trends[k], k);
        if (rank > best) {
            best = rank;
            time = k;
        }
    }
    if (time == SIZE_MAX)
        import_note(import,
                    "No column was recognised as the time: name one, or give a step, when you use the data.");
    else if (trend_rises(&trends[time]))
        note_pace(import, &plans[time], &trends[time]);
    else if (trends[time].falls.count)
        tally_note(import, &trends[time].falls,
                   arena_format(import->arena, "'%s' cannot be the time, because it goes backwards",
                                plans[time].name));
    else
        import_note(import, "'%s' cannot be the time, because it %s.", plans[time].name,
                    trends[time].gaps.count ? "has gaps" : "stands still");
    return time;
}

size_t trends_note(Import *import, const Layout *layout, const ColumnPlan *plans, const Trend *trends)
{
    size_t time = choose_time(import, layout, plans, trends), gap_notes = 0;
    const char *counters = NULL, *more_gaps = NULL;
    for (size_t k = 0; k < layout->width; k++) {
        if (k != time && counts_rows(&plans[k], &trends[k]))
            counters = import_list(import, counters, plans[k].name);
        if (!trends[k].gaps.count)
            continue;
        if (gap_notes++ < MAX_GAP_NOTES)
            tally_note(import, &trends[k].gaps, arena_format(import->arena, "'%s' has a gap", plans[k].name));
        else
            more_gaps = import_list(import, more_gaps, plans[k].name);
    }
    if (more_gaps)
        import_note(import, "There are also gaps in %s.", more_gaps);
    if (counters)
        import_note(import, "Index columns, which only count the rows: %s.", counters);
    return time;
}
