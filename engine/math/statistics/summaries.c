/* Values wait in groups of SORT_COLUMNS cells, a row for each run, so that a group is sorted in one go. */
#include "engine/math/statistics/summaries.h"

#include "engine/math/processor.h"
#include "engine/math/statistics/row_kernels.h"

#include <math.h>

/* The sorting network's cost a value grows with the rows, so fewer wait once exactness is out of reach. */
enum { WAITING_VALUES = 4 << 20, MOST_EXACT_RUNS = 4096, MOST_WAITING_RUNS = 256 };
enum { ROW_SIZE = SORT_COLUMNS * sizeof(double) };

struct Summaries {
    const RowKernels *kernels;
    size_t cells, groups;
    size_t room, filled; /* runs */
    double *waiting;
    size_t *implied;  /* per group: so many rows are like the first, which alone has been written; or 0 */
    Digest *digests;  /* NULL if the values never outgrow `waiting` */
    Moments *moments; /* in its place, once finished */
};

static size_t room_for(size_t cells, size_t most)
{
    size_t room = WAITING_VALUES / (cells + 1) / SUMMARIES_BATCH * SUMMARIES_BATCH;
    return room < SUMMARIES_BATCH ? SUMMARIES_BATCH : room > most ? most : room;
}

bool summaries_are_exact(size_t cells, size_t total_runs)
{
    return total_runs <= room_for(cells, MOST_EXACT_RUNS);
}

static bool travels_whole(size_t cells, size_t total_runs, size_t runs)
{
    return summaries_are_exact(cells, total_runs) || runs * sizeof(double) <= sizeof(Digest);
}

double summaries_part_size(size_t cells, size_t total_runs, size_t runs)
{
    return (double)cells *
           (double)(travels_whole(cells, total_runs, runs) ? runs * sizeof(double) : sizeof(Digest));
}

static double *rows_of(const Summaries *s, size_t group)
{
    return s->waiting + group * s->room * SORT_COLUMNS;
}

Summaries *summaries_new(Arena *arena, size_t cells, size_t total_runs, size_t runs)
{
    Summaries *s = NEW(arena, Summaries, 1);
    bool whole = travels_whole(cells, total_runs, runs);
    size_t room = whole ? runs : room_for(cells, MOST_WAITING_RUNS);
    *s = (Summaries){.kernels = processor_has_avx2() ? &ROW_KERNELS_AVX2 : &ROW_KERNELS_PORTABLE,
                     .cells = cells,
                     .groups = (cells + SORT_COLUMNS - 1) / SORT_COLUMNS,
                     .room = room < runs ? room : runs};
    s->waiting = arena_reserve(arena, s->groups * s->room, ROW_SIZE);
    s->implied = NEW(arena, size_t, s->groups);
    if (s->groups)
        memset(rows_of(s, s->groups - 1), 0, s->room * ROW_SIZE); /* for its spare columns */
    if (whole)
        s->moments = NEW(arena, Moments, s->groups * SORT_COLUMNS);
    else
        s->digests = NEW(arena, Digest, cells);
    return s;
}

/* The rows, once those that were only implied have been written. */
static double *full_rows_of(Summaries *s, size_t group)
{
    double *rows = rows_of(s, group);
    for (size_t row = 1; row < s->implied[group]; row++)
        memcpy(rows + row * SORT_COLUMNS, rows, ROW_SIZE);
    s->implied[group] = 0;
    return rows;
}

double *summaries_cell(Summaries *s, size_t cell, size_t slot)
{
    return full_rows_of(s, cell / SORT_COLUMNS) + slot * SORT_COLUMNS + cell % SORT_COLUMNS;
}

/* The inputs of an open loop are the same in all runs, and need not go through memory. */
static bool imply_rows(Summaries *s, size_t group, size_t slot, size_t runs, const double *values)
{
    double row[SORT_COLUMNS];
    if (s->implied[group] != slot || runs == 0 || values[0] != values[runs - 1])
        return false;
    for (size_t k = 0; k < SORT_COLUMNS; k++, values += SUMMARIES_BATCH) {
        /* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): equal bits are meant, and it is faster */
        if (memcmp(values, values + 1, (runs - 1) * sizeof *values) != 0)
            return false;
        if (slot > 0 && rows_of(s, group)[k] != *values)
            return false;
        row[k] = *values;
    }
    memcpy(rows_of(s, group), row, ROW_SIZE);
    s->implied[group] = slot + runs;
    return true;
}

void summaries_put(Summaries *s, size_t cell, size_t count, size_t slot, size_t runs, const double *values)
{
    if (count == SORT_COLUMNS && cell % SORT_COLUMNS == 0) {
        if (!imply_rows(s, cell / SORT_COLUMNS, slot, runs, values))
            s->kernels->put(summaries_cell(s, cell, slot), runs, values);
        return;
    }
    for (size_t k = 0; k < count; k++)
        for (size_t run = 0; run < runs; run++)
            *summaries_cell(s, cell + k, slot + run) = values[k * SUMMARIES_BATCH + run];
}

void summaries_expect(Summaries *s, size_t cell, size_t slot, size_t runs)
{
    size_t group = cell / SORT_COLUMNS;
    const double *rows = rows_of(s, group) + slot * SORT_COLUMNS;
    for (size_t run = cell % SORT_COLUMNS; !s->implied[group] && run < runs; run += SORT_COLUMNS)
        __builtin_prefetch(rows + run * SORT_COLUMNS, 1);
}

static bool are_all_alike(Summaries *s, size_t group)
{
    if (s->implied[group] == s->filled)
        return true;
    const double *rows = full_rows_of(s, group);
    return memcmp(rows, rows + SORT_COLUMNS, (s->filled - 1) * ROW_SIZE) == 0;
}

/* Deviations are summed from the median, so that a small spread about a large mean keeps its digits. */
static void find_moments(const Summaries *s, const double *rows, size_t count, Moments *moments)
{
    double centre[SORT_COLUMNS], sum[SORT_COLUMNS] = {0}, squares[SORT_COLUMNS] = {0};
    size_t common = count, finite[SORT_COLUMNS];
    for (size_t k = 0; k < SORT_COLUMNS; k++) {
        for (finite[k] = count; finite[k] > 0 && isinf(rows[(finite[k] - 1) * SORT_COLUMNS + k]);)
            finite[k]--;
        centre[k] = finite[k] ? rows[finite[k] / 2 * SORT_COLUMNS + k] : 0;
        common = finite[k] < common ? finite[k] : common;
    }
    s->kernels->sum_deviations(rows, common, centre, sum, squares);
    for (size_t k = 0; k < SORT_COLUMNS; k++) {
        for (size_t i = common; i < finite[k]; i++) {
            double deviation = rows[i * SORT_COLUMNS + k] - centre[k];
            sum[k] += deviation;
            squares[k] += deviation * deviation;
        }
        double n = (double)finite[k];
        moments[k] =
            finite[k] ? (Moments){n, centre[k] + sum[k] / n, squares[k] - sum[k] * sum[k] / n} : (Moments){0};
    }
}

/* What is not finite goes to the end, and is not counted. */
static void sort_group(Summaries *s, size_t group, Moments *moments)
{
    double *rows = rows_of(s, group);
    size_t count = s->filled;
    if (count > 0 && are_all_alike(s, group)) {
        for (size_t k = 0; k < SORT_COLUMNS; k++)
            moments[k] = isfinite(rows[k]) ? (Moments){(double)count, rows[k], 0} : (Moments){0};
        return;
    }
    s->kernels->sort(rows, count);
    find_moments(s, rows, count, moments);
}

static void digest_waiting(Summaries *s)
{
    Digest digest = {0};
    for (size_t group = 0; s->filled > 0 && group < s->groups; group++) {
        Moments moments[SORT_COLUMNS];
        double *rows = rows_of(s, group);
        sort_group(s, group, moments);
        size_t stride = s->implied[group] ? 0 : SORT_COLUMNS;
        s->implied[group] = 0;
        for (size_t k = 0; k < SORT_COLUMNS && group * SORT_COLUMNS + k < s->cells; k++) {
            /* The ranks depend on the count alone, which is nearly always the same. */
            if (moments[k].count == digest.moments.count)
                digest_refill(&digest, rows + k, stride, &moments[k]);
            else
                digest = digest_of_sorted(rows + k, stride, &moments[k]);
            digest_merge(&s->digests[group * SORT_COLUMNS + k], &digest);
        }
    }
    s->filled = 0;
}

size_t summaries_add(Summaries *s, size_t count)
{
    if (s->filled + count > s->room)
        digest_waiting(s);
    s->filled += count;
    return s->filled - count;
}

static bool is_constant(const Digest *digest)
{
    return !(digest->knots[0] < digest->knots[DIGEST_KNOTS - 1]);
}

static size_t written_size(bool constant)
{
    return constant ? sizeof(Moments) + sizeof(double)
                    : offsetof(Digest, ranks) + DIGEST_KNOTS * sizeof(float);
}

/* A part is a count of runs and their rows, or a count of 0 and digests. Each group or cell starts with a
 * byte that says whether one row or one knot stands for all. */
void summaries_write(Summaries *s, Buffer *part)
{
    if (s->digests)
        digest_waiting(s);
    buffer_append(part, &s->filled, sizeof s->filled);
    for (size_t group = 0; !s->digests && group < s->groups; group++) {
        char alike = are_all_alike(s, group);
        buffer_append(part, &alike, 1);
        buffer_append(part, rows_of(s, group), (alike ? 1 : s->filled) * SORT_COLUMNS * sizeof(double));
    }
    for (size_t cell = 0; s->digests && cell < s->cells; cell++) {
        char alike = is_constant(&s->digests[cell]);
        buffer_append(part, &alike, 1);
        buffer_append(part, &s->digests[cell], written_size(alike));
    }
}

static void read_rows(Cursor *part, double *rows, size_t count)
{
    char alike = 0;
    cursor_read(part, &alike, 1);
    cursor_read(part, rows, (alike ? 1 : count) * SORT_COLUMNS * sizeof *rows);
    for (size_t i = SORT_COLUMNS; alike && i < count * SORT_COLUMNS; i++)
        rows[i] = rows[i - SORT_COLUMNS];
}

void summaries_merge(Summaries *s, Cursor *part)
{
    size_t runs = 0;
    cursor_read(part, &runs, sizeof runs);
    part->overrun |= s->digests ? runs > s->room : runs == 0 || runs > s->room - s->filled;
    if (part->overrun)
        return;
    size_t slot = summaries_add(s, runs);
    for (size_t group = 0; runs > 0 && group < s->groups; group++)
        read_rows(part, full_rows_of(s, group) + slot * SORT_COLUMNS, runs);
    for (size_t cell = 0; runs == 0 && cell < s->cells; cell++) {
        Digest digest;
        char alike = 0;
        cursor_read(part, &alike, 1);
        cursor_read(part, &digest, written_size(alike));
        part->overrun |= !(digest.moments.count >= 0 && digest.moments.count < 0x1p53);
        if (part->overrun)
            return;
        if (alike)
            digest = digest_of_sorted(digest.knots, 0, &digest.moments);
        digest_merge(&s->digests[cell], &digest);
    }
}

void summaries_finish(Summaries *s)
{
    if (s->digests)
        digest_waiting(s);
    for (size_t group = 0; !s->digests && group < s->groups; group++) {
        full_rows_of(s, group);
        sort_group(s, group, s->moments + group * SORT_COLUMNS);
    }
}

Spread summaries_spread(const Summaries *s, size_t cell)
{
    const Moments *moments = s->digests ? &s->digests[cell].moments : &s->moments[cell];
    if (moments->count == 0)
        return (Spread){0, NAN, NAN};
    double variance = moments->count > 1 ? moments->squares / (moments->count - 1) : 0;
    return (Spread){(size_t)moments->count, moments->mean, variance < 0 ? 0 : sqrt(variance)};
}

double summaries_quantile(const Summaries *s, size_t cell, double probability)
{
    return s->digests ? digest_quantile(&s->digests[cell], probability)
                      : sorted_quantile(rows_of(s, cell / SORT_COLUMNS) + cell % SORT_COLUMNS, SORT_COLUMNS,
                                        (size_t)s->moments[cell].count, probability);
}
