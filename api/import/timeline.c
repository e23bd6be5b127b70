#include "api/import/timeline.h"

#include <math.h>
#include <stdlib.h>

typedef struct Entry {
    double time, value;
    uint32_t line;
    unsigned place : 22; /* among its column's values, in the file */
    unsigned column : 10;
} Entry;

_Static_assert(MAX_TIMELINE_VALUES < 1 << 22 && MAX_COLUMNS < 1 << 10, "an entry's fields are too narrow");

Timeline *timeline_new(Import *import, size_t capacity)
{
    Timeline *timeline = NEW(import->arena, Timeline, 1);
    *timeline = (Timeline){.plans = NEW(import->arena, ColumnPlan, MAX_COLUMNS),
                           .trends = NEW(import->arena, Trend, MAX_COLUMNS),
                           .tracks = NEW(import->arena, Track, MAX_COLUMNS),
                           .entries = NEW(import->arena, Entry, capacity)};
    return timeline;
}

size_t timeline_add_column(Timeline *timeline, ColumnPlan plan, bool is_time)
{
    timeline->plans[timeline->width] = plan;
    timeline->tracks[timeline->width].is_time = is_time;
    return timeline->width++;
}

void timeline_add(Timeline *timeline, size_t column, double time, double value, size_t line)
{
    Track *track = &timeline->tracks[column];
    track->rises += track->count && time > track->last_time;
    if (track->count && time < track->last_time && !track->falls++)
        track->first_fall_line = line;
    track->last_time = time;
    timeline->entries[timeline->count++] = (Entry){
        .time = time, .value = value, .line = (uint32_t)line, .place = track->count++, .column = column};
}

static int compare(const void *first, const void *second, void *newest_first)
{
    const Entry *a = first, *b = second;
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    int by_line = (a->line > b->line) - (a->line < b->line);
    return *(bool *)newest_first ? -by_line : by_line;
}

/* A value or a block that is out of place parts at most three pairs of neighbours when it is put back. */
static size_t find_shuffled(Import *import, const Timeline *timeline)
{
    size_t *parted = NEW(import->arena, size_t, timeline->width);
    const Entry **last = NEW(import->arena, const Entry *, timeline->width);
    for (const Entry *entry = timeline->entries; entry < timeline->entries + timeline->count; entry++) {
        const Entry *before = last[entry->column];
        parted[entry->column] += before && abs((int)before->place - (int)entry->place) != 1;
        last[entry->column] = entry;
    }
    for (size_t k = 0; k < timeline->width; k++) {
        const Track *track = &timeline->tracks[k];
        if (parted[k] > 3 * (track->falls < track->rises ? track->falls : track->rises))
            return k;
    }
    return SIZE_MAX;
}

/* A row ends where the time changes, or where a column has a second value. */
static size_t row_end(const Timeline *timeline, size_t start)
{
    uint64_t taken[MAX_COLUMNS / 64 + 1] = {0};
    size_t end = start;
    for (; end < timeline->count && timeline->entries[end].time == timeline->entries[start].time; end++) {
        unsigned column = timeline->entries[end].column;
        if (taken[column / 64] >> column % 64 & 1)
            break;
        taken[column / 64] |= UINT64_C(1) << column % 64;
    }
    return end;
}

size_t timeline_sort(Import *import, Timeline *timeline)
{
    size_t rises = 0, falls = 0;
    for (size_t k = 0; k < timeline->width; k++) {
        rises += timeline->tracks[k].rises;
        falls += timeline->tracks[k].falls;
    }
    qsort_r(timeline->entries, timeline->count, sizeof(Entry), compare, &(bool){falls > rises});
    Trend pace = {0};
    for (size_t at = 0; at < timeline->count; at = row_end(timeline, at))
        trend_add(import, &pace, timeline->entries[at].time, timeline->entries[at].line, "");
    timeline->rows = pace.count;
    for (size_t k = 0; k < timeline->width; k++)
        if (timeline->tracks[k].is_time)
            timeline->trends[k] = pace;
    return find_shuffled(import, timeline);
}

bool timeline_next(Timeline *timeline, double *row)
{
    if (timeline->next == timeline->count)
        return false;
    for (size_t k = 0; k < timeline->width; k++)
        row[k] = timeline->tracks[k].is_time ? timeline->entries[timeline->next].time : NAN;
    for (size_t end = row_end(timeline, timeline->next); timeline->next < end; timeline->next++)
        row[timeline->entries[timeline->next].column] = timeline->entries[timeline->next].value;
    return true;
}
