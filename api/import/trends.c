#include "api/import/trends.h"

#include "api/import/time_heading.h"

#include <math.h>
#include <string.h>

enum { MAX_GAP_NOTES = 12 };

static bool is_marker(double value)
{
    return value == -999 || value == -9999 || value == -99999 || value == -999.9 || value == -999.25 ||
           (fabs(value) >= 9.9e37 && fabs(value) <= 9.91e37);
}

void trend_add(Import *import, Trend *trend, double value, size_t line, const char *text)
{
    if (isnan(value)) {
        import_tally_add(import, &trend->gaps, line, text);
        return;
    }
    if (is_marker(value))
        import_tally_add(import, &trend->markers, line, text);
    double step = value - trend->last;
    trend->last = value;
    trend->sum += value;
    if (!trend->count++) {
        trend->first = value;
    } else if (step <= 0) {
        import_tally_add(import, step < 0 ? &trend->falls : &trend->repeats, line, text);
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

static bool mostly_repeats(const Trend *trend)
{
    return trend->repeats.count > 1 && 2 * trend->repeats.count >= trend->count;
}

/* Days since 1900, from 1990 to 2100. */
static bool may_be_spreadsheet_dates(const ColumnPlan *plan, const Trend *trend)
{
    return !*plan->unit && trend->first > 32874 && trend->last < 73051;
}

static bool is_spreadsheet_date(const ColumnPlan *plan, const Trend *trend)
{
    return is_one_of(plan->name, " date datetime datum ") && may_be_spreadsheet_dates(plan, trend);
}

/* Higher is likelier; 0 is not a time. */
static int rank_as_time(const Layout *layout, const ColumnPlan *plans, const Trend *trend, size_t k)
{
    if (layout->uses[k] == USE_TIME && plans[k].kind != COLUMN_LEFT_OUT)
        return 6;
    /* A Siemens HMI's Time_ms counts millionths of a day. */
    if (layout->uses[k] != USE_ANY ||
        (!strcmp(plans[k].name, "Time_ms") && !strcmp(plans[0].name, "VarName")))
        return 0;
    if (plans[k].kind == COLUMN_STAMPS)
        return trend_rises(trend) ? 4 : 2;
    if (plans[k].kind != COLUMN_NUMBERS)
        return 0;
    if (is_time_heading(plans[k].named ? plans[k].name : "", plans[k].unit)) {
        /* As in the columns hours, minutes and seconds. */
        bool part_of_clock = trend->repeats.count && is_one_of(plans[k].name, " hours minutes ");
        return part_of_clock ? 0 : trend_rises(trend) ? 5 : 1;
    }
    if (is_spreadsheet_date(&plans[k], trend))
        return trend_rises(trend) && !mostly_repeats(trend) ? 3 : 0;
    bool steady =
        !trend->falls.count && trend->last > trend->first && 10 * trend->repeats.count <= trend->count;
    return !layout->named && layout->width > 1 && !k && steady ? 3 : 0;
}

/* A count since 1970 that lies between 2001 and 2096 shows its unit. */
const char *trend_epoch_unit(const Trend *trend)
{
    static const char *const units[] = {"s", "ms", "us", "ns"};
    double seconds = trend->first;
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (seconds > 1e9 && seconds < 4e9)
            return units[i];
        seconds /= 1000;
    }
    return NULL;
}

static void infer_unit(Import *import, ColumnPlan *plan, const Trend *trend)
{
    const char *epoch_unit = trend_epoch_unit(trend);
    if (!*plan->unit && epoch_unit) {
        plan->unit = epoch_unit;
        import_note(import, "'%s' is taken to count %s since 1970.", plan->name, plan->unit);
    }
    if (is_spreadsheet_date(plan, trend)) {
        plan->unit = "d";
        import_note(import, "'%s' is taken to count days, as a spreadsheet's dates do.", plan->name);
    }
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
    /* Steps under a quarter of an hour. They may as well be seconds since midnight. */
    if (may_be_spreadsheet_dates(plan, trend) && trend->longest_step < 0.01)
        import_note(import,
                    "'%s' looks like a spreadsheet's dates, which count days. If so, use it with a "
                    "time_scale of 86400 to get seconds.",
                    plan->name);
    import_tally_note(import, &trend->repeats,
                      "A time is repeated, and the later row's inputs hold from then on");
    if (mostly_repeats(trend))
        import_note(import,
                    "Most times occur more than once. If the clock is coarser than the sampling, give a step "
                    "when you use the data. If several signals share a column, ?tags=COLUMN names the column "
                    "that tells them apart.");
}

size_t trends_find_time(const Layout *layout, const ColumnPlan *plans, const Trend *trends)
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
    return time;
}

static void note_time(Import *import, ColumnPlan *plans, const Trend *trends, size_t time)
{
    if (time != SIZE_MAX)
        infer_unit(import, &plans[time], &trends[time]);
    if (time == SIZE_MAX)
        import_note(import,
                    "No column was recognised as the time: name one, or give a step, when you use the data.");
    else if (trend_rises(&trends[time]))
        note_pace(import, &plans[time], &trends[time]);
    else if (trends[time].falls.count)
        import_tally_note(import, &trends[time].falls,
                          arena_format(import->arena, "'%s' cannot be the time, because it goes backwards",
                                       plans[time].name));
    else
        import_note(import, "'%s' cannot be the time, because it %s.", plans[time].name,
                    trends[time].gaps.count ? "has gaps" : "stands still");
    if (time != SIZE_MAX && (trends[time].falls.count || trends[time].gaps.count) && !import->choices.order)
        import_note(import, "?order=time sorts the rows by it, and drops those that have no time.");
}

void trends_note(Import *import, bool named, size_t width, ColumnPlan *plans, const Trend *trends,
                 size_t time)
{
    note_time(import, plans, trends, time);
    size_t gap_notes = 0, marker_notes = 0;
    const char *counters = NULL, *more_gaps = NULL;
    for (size_t k = 0; k < width; k++) {
        if (k != time && named && counts_rows(&plans[k], &trends[k]))
            counters = import_list(import, counters, plans[k].name);
        if (trends[k].markers.count && marker_notes++ < MAX_GAP_NOTES)
            import_tally_note(
                import, &trends[k].markers,
                arena_format(import->arena,
                             "'%s' has a number that often marks a missing value; if so, empty the cell",
                             plans[k].name));
        if (!trends[k].gaps.count)
            continue;
        if (gap_notes++ < MAX_GAP_NOTES)
            import_tally_note(import, &trends[k].gaps,
                              arena_format(import->arena, "'%s' has a gap", plans[k].name));
        else
            more_gaps = import_list(import, more_gaps, plans[k].name);
    }
    if (more_gaps)
        import_note(import, "There are also gaps in %s.", more_gaps);
    if (counters)
        import_note(import, "Index columns, which only count the rows: %s.", counters);
}
