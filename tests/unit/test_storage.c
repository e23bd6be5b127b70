/* Migrations, shared commits, the series store, and the queue's handling of shards, on a real database. */
#include "api/export/table.h"
#include "storage/db/migrate.h"
#include "storage/db/moment.h"
#include "storage/queue/task.h"
#include "storage/series/view.h"
#include "tests/unit/support/numeric.h"

#include <ftw.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct Fixture {
    char folder[64];
    Store *store;
} Fixture;

static void reopen(Fixture *fixture)
{
    store_close(fixture->store);
    fixture->store = store_open(&(StoreOptions){.folder = fixture->folder, .serving = true}, NULL);
    assert_non_null(fixture->store);
}

static int open_fixture(void **state)
{
    Fixture *fixture = *state = calloc(1, sizeof *fixture);
    snprintf(fixture->folder, sizeof fixture->folder, "/tmp/looplab-XXXXXX");
    assert_non_null(mkdtemp(fixture->folder));
    reopen(fixture);
    return 0;
}

static int remove_file(const char *path, const struct stat *file, int kind, struct FTW *walk)
{
    (void)file, (void)kind, (void)walk;
    return remove(path);
}

static int close_fixture(void **state)
{
    Fixture *fixture = *state;
    store_close(fixture->store);
    int failed = nftw(fixture->folder, remove_file, 4, FTW_DEPTH);
    free(fixture);
    return failed;
}

static int64_t ask(Store *store, const char *sql)
{
    store_await(store, (Write){0});
    Db *db = store_begin_read(store);
    int64_t value = db_integer(db, sql, "");
    assert_int_equal(store_end_read(store, db, STORE_OK), STORE_OK);
    return value;
}

static void migrations_apply_once_in_order_and_all_or_none(void **state)
{
    (void)state;
    EmbeddedFile first = {"1", "CREATE TABLE t (a); INSERT INTO t VALUES (3)", 0};
    EmbeddedFile second = {"2", "ALTER TABLE t ADD b; UPDATE t SET a = a + 1, b = 10 * a", 0};
    EmbeddedFile broken = {"3", "UPDATE t SET missing = 1", 0};
    Error error;
    Db *db = db_open(":memory:", SQLITE_OPEN_READWRITE, NULL);
    assert_true(migrate(db, (EmbeddedFile[]){first, {0}}, &error));

    assert_false(migrate(db, (EmbeddedFile[]){first, second, broken, {0}}, &error));
    assert_non_null(strstr(error.message, "migration 3 failed"));
    assert_int_equal(db_integer(db, "PRAGMA user_version", ""), 1);
    assert_int_equal(db_integer(db, "SELECT a FROM t", ""), 3);

    for (int i = 0; i < 2; i++)
        assert_true(migrate(db, (EmbeddedFile[]){first, second, {0}}, &error));
    assert_int_equal(db_integer(db, "SELECT a + b FROM t", ""), 34);
    assert_false(migrate(db, (EmbeddedFile[]){first, {0}}, &error));
    assert_non_null(strstr(error.message, "newer"));
    db_close(db);
}

typedef struct Entry {
    int number;
    StoreStatus status;
} Entry;

/* Of each four, one refuses after writing, one breaks a constraint and one ends the whole transaction. */
static StoreStatus write_entry(Db *db, void *context)
{
    const Entry *entry = context;
    db_run(db, "INSERT INTO usage (owner, bytes) VALUES (?1, ?1)", "n", entry->number);
    if (entry->number % 4 == 2)
        db_run(db, "INSERT INTO usage (owner, bytes) VALUES (?1, 0)", "n", entry->number);
    if (entry->number % 4 == 3)
        db_run(db, "INSERT OR ROLLBACK INTO usage (owner, bytes) VALUES (?1, 0)", "n", entry->number);
    return entry->number % 4 == 1 ? STORE_FORBIDDEN : STORE_OK;
}

static void note_status(void *entry, StoreStatus status)
{
    ((Entry *)entry)->status = status;
}

static void writes_that_share_a_commit_stand_or_fall_alone(void **state)
{
    Store *store = ((Fixture *)*state)->store;
    Entry entries[40];
    for (int i = 0; i < 40; i++) {
        entries[i] = (Entry){i, STORE_FAILED};
        store_post(store, (Write){write_entry, note_status, &entries[i], .durable = true});
    }
    assert_int_equal(ask(store, "SELECT sum(bytes) FROM usage"), 4 * 45);
    const StoreStatus expected[] = {STORE_OK, STORE_FORBIDDEN, STORE_CONFLICT, STORE_CONFLICT};
    for (int i = 0; i < 40; i++)
        assert_int_equal(entries[i].status, expected[i % 4]);
}

enum { ROWS = 21000, COLUMNS = 6 };

static double value_at(size_t row, size_t column)
{
    uint64_t seed = row + 1;
    double noise = numeric_random(&seed);
    const double gappy = row % 97 == 0 ? NAN : row % 1001 == 0 ? -INFINITY : sin((double)row);
    const double values[COLUMNS] = {(double)row, noise, 7, row < 9000 ? noise : -0.0, gappy, NAN};
    return values[column];
}

static StoreStatus keep_series(Db *db, void *writer)
{
    return series_writer_keep(writer, db);
}

/* Flushes at odd places, as a live run does. */
static int64_t write_series(Store *store, bool keep)
{
    Column columns[COLUMNS] = {{.name = "t", .unit = "s"}, {.name = "a", .unit = ""},
                               {.name = "b", .unit = "m"}, {.name = "c", .unit = ""},
                               {.name = "d", .unit = ""},  {.name = "e", .unit = ""}};
    SeriesWriter *writer = series_writer_new(store, "ana", columns, COLUMNS);
    for (size_t row = 0; row < ROWS; row++) {
        double values[COLUMNS];
        for (size_t c = 0; c < COLUMNS; c++)
            values[c] = value_at(row, c);
        series_writer_append(writer, values, 1);
        if (row == 0 || row == 40 || row == 700 || row == 9001 || row == ROWS - 1)
            series_writer_flush(writer);
    }
    if (keep)
        assert_int_equal(store_write(store, keep_series, writer), STORE_OK);
    int64_t id = series_writer_id(writer);
    series_writer_free(writer);
    return id;
}

static void a_series_reads_back_bit_for_bit_and_stores_repeats_once(void **state)
{
    Fixture *fixture = *state;
    int64_t id = write_series(fixture->store, true);
    reopen(fixture);
    SeriesReader *reader = NULL;
    assert_int_equal(series_open(fixture->store, id, &reader), STORE_OK);
    assert_int_equal(series_rows(reader), ROWS);
    static double values[ROWS], expected[ROWS];
    for (size_t c = 0; c < COLUMNS; c++) {
        for (size_t row = 0; row < ROWS; row++)
            expected[row] = value_at(row, c);
        assert_true(series_read(reader, c, 0, ROWS, values));
        assert_memory_equal(values, expected, sizeof values);
    }
    assert_false(series_read(reader, 0, ROWS - 1, 2, values));
    series_close(reader);
    assert_in_range(ask(fixture->store, "SELECT bytes FROM usage"), 3 * ROWS * 8, 3.2 * ROWS * 8);
}

static void extremes_agree_with_a_plain_search_on_any_stretch(void **state)
{
    Store *store = ((Fixture *)*state)->store;
    SeriesReader *reader = NULL;
    assert_int_equal(series_open(store, write_series(store, true), &reader), STORE_OK);
    uint64_t seed = 5;
    for (size_t trial = 0; trial < 120; trial++) {
        size_t column = trial % COLUMNS, first = (size_t)(fabs(numeric_random(&seed)) * (ROWS - 1));
        size_t end = first + 1 + (size_t)(fabs(numeric_random(&seed)) * (double)(ROWS - 1 - first));
        if (trial % 5 < 3) {
            first = series_segment_start(reader, first);
            end = series_segment_start(reader, end);
        }
        double min = INFINITY, max = -INFINITY;
        for (size_t row = first; row < end; row++) {
            double value = value_at(row, column);
            min = isfinite(value) ? fmin(min, value) : min;
            max = isfinite(value) ? fmax(max, value) : max;
        }
        Extremes found;
        assert_true(series_extremes(reader, column, first, end - first, &found));
        assert_true(found.min == min && found.max == max);
        assert_true(min > max ||
                    (value_at(found.min_row, column) == min && value_at(found.max_row, column) == max));
    }
    double thinned[10];
    SeriesView view = series_view(reader, 0, ROWS, 11);
    assert_true(series_view_read(&view, 5, 0, view.points, thinned) && isnan(thinned[4]));
    series_close(reader);
}

static void a_series_that_is_not_kept_leaves_nothing(void **state)
{
    Store *store = ((Fixture *)*state)->store;
    int64_t id = write_series(store, false);
    assert_int_equal(ask(store, "SELECT bytes FROM usage"), 0);
    SeriesReader *reader = NULL;
    assert_int_equal(series_open(store, id, &reader), STORE_MISSING);
    for (double deadline = steady_seconds() + 30; ask(store, "SELECT count(*) FROM series");)
        assert_true(steady_seconds() < deadline);
    assert_int_equal(ask(store, "SELECT (SELECT count(*) FROM blocks) + (SELECT count(*) FROM chunks)"), 0);
}

static Standing submit(Queue *queue, Store *store, size_t shards)
{
    Submission submission = {.owner = "ana",
                             .name = "",
                             .study = "s",
                             .tags = "[]",
                             .definition = "{}",
                             .resolved = "{}",
                             .shards = shards};
    Receipt receipt;
    Standing standing;
    assert_int_equal(queue_submit(queue, &submission, &receipt), STORE_OK);
    assert_int_equal(experiment_standing(store, &(Caller){.admin = true}, receipt.id, &standing), STORE_OK);
    return standing;
}

static Task *take(Queue *queue, WorkerEntry *entry, JobKind kind, size_t shard)
{
    Task *task = task_take(queue, entry, steady_seconds() + 30);
    assert_non_null(task);
    assert_int_equal(task_job(task)->kind, kind);
    assert_int_equal(task_job(task)->shard, shard);
    return task;
}

static void finished_shards_survive_a_restart_and_go_with_the_merge(void **state)
{
    Fixture *fixture = *state;
    Queue *queue = queue_open(fixture->store, 10, NULL);
    WorkerEntry entry = {0};
    Standing standing = submit(queue, fixture->store, 3);
    Task *unfinished = take(queue, &entry, JOB_SHARD, 0);
    task_finish_shard(take(queue, &entry, JOB_SHARD, 1), "one", 3);
    queue_stop(queue);
    assert_false(task_tick(unfinished));
    task_abandon(unfinished);
    queue_close(queue);
    reopen(fixture);

    queue = queue_open(fixture->store, 10, NULL);
    assert_near(queue_live(queue, &standing).progress, 0.25, 0);
    task_finish_shard(take(queue, &entry, JOB_SHARD, 0), "ze\0ro", 5);
    task_finish_shard(take(queue, &entry, JOB_SHARD, 2), NULL, 0);
    Task *merge = take(queue, &entry, JOB_MERGE, 3);
    Buffer parts = {0};
    for (size_t shard = 0; shard < 4; shard++)
        assert_int_equal(task_read_part(merge, shard, &parts), shard < 3);
    assert_int_equal(parts.size, 8);
    assert_memory_equal(parts.data, "ze\0roone", 8);
    buffer_free(&parts);
    task_finish(merge, &(Ending){.stage = STAGE_SUCCEEDED, .result = "{}"});
    assert_int_equal(ask(fixture->store, "SELECT count(*) FROM parts"), 0);
    assert_int_equal(ask(fixture->store, "SELECT status = 'succeeded' FROM experiments"), 1);
    queue_close(queue);
}

static void an_attempt_that_ends_after_a_cancel_changes_nothing(void **state)
{
    Store *store = ((Fixture *)*state)->store;
    Queue *queue = queue_open(store, 10, NULL);
    WorkerEntry entry = {0};
    Standing standing = submit(queue, store, 0);
    Task *task = take(queue, &entry, JOB_WHOLE, 0);
    assert_true(task_columns(task, &(Column){.name = "t", .unit = ""}, 1));
    assert_int_equal(queue_cancel(queue, &standing), STORE_OK);
    assert_true(task_rows(task, VALUES(0, 1), 2));
    task_finish(task, &(Ending){.stage = STAGE_SUCCEEDED, .result = "{}"});
    assert_int_equal(ask(store, "SELECT status = 'cancelled' FROM experiments"), 1);
    assert_int_equal(ask(store, "SELECT (SELECT count(*) FROM outcomes) + (SELECT count(*) FROM chunks)"), 0);
    assert_null(task_take(queue, &entry, 0));
    queue_close(queue);
}

static bool read_row(void *values, size_t column, size_t first, size_t rows, double *out)
{
    (void)first, (void)rows;
    *out = ((const double *)values)[column];
    return true;
}

static void a_heading_stays_text_and_a_gap_stays_empty(void **state)
{
    (void)state;
    Column columns[] = {{.name = "t", .unit = "s"},
                        {.name = "=1+1", .unit = ""},
                        {.name = " @a", .unit = ""},
                        {.name = "b,\"c\"", .unit = "<"}};
    Table table = {(double[]){0, -0.1, NAN, INFINITY}, columns, 4, 1, .read = read_row};
    Buffer out = {0};
    TableCursor cursor = {0};
    assert_int_equal(table_write_csv(&table, &cursor, &out), STREAM_END);
    assert_string_equal(out.data, "t,'=1+1,' @a,\"b,\"\"c\"\"\"\n0,-0.1,,\n");
    table_cursor_release(&cursor);
    buffer_clear(&out);
    while (table_write_json(&table, &cursor, &out) == STREAM_MORE)
        continue;
    assert_non_null(
        strstr(out.data, "\"t\":[0],\"series\":{\"=1+1\":[-0.1],\" @a\":[null],\"b,\\\"c\\\"\":[null]}"));
    buffer_free(&out);
}

static StoreStatus insert_usage(Db *db, void *owner)
{
    db_run(db, "INSERT INTO usage VALUES (?, 1)", "t", owner);
    return STORE_OK;
}

static void under_another_programs_lock_a_request_gives_up_and_a_job_waits(void **state)
{
    Fixture *fixture = *state;
    store_close(fixture->store);
    Store *store = fixture->store =
        store_open(&(StoreOptions){.folder = fixture->folder, .lock_seconds = 0.15}, NULL);
    char path[sizeof fixture->folder + 16];
    snprintf(path, sizeof path, "%s/looplab.db", fixture->folder);
    Db *other = db_open(path, SQLITE_OPEN_READWRITE, NULL);
    db_script(other, "BEGIN IMMEDIATE");
    store_post(store, (Write){.work = insert_usage, .context = "job"});
    assert_int_equal(store_write(store, insert_usage, "request"), STORE_LOCKED);
    db_close(other);
    assert_int_equal(ask(store, "SELECT group_concat(owner) = 'job' FROM usage"), 1);
}

#define STORE_TEST(test) cmocka_unit_test_setup_teardown(test, open_fixture, close_fixture)

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(migrations_apply_once_in_order_and_all_or_none),
        STORE_TEST(writes_that_share_a_commit_stand_or_fall_alone),
        STORE_TEST(a_series_reads_back_bit_for_bit_and_stores_repeats_once),
        STORE_TEST(extremes_agree_with_a_plain_search_on_any_stretch),
        STORE_TEST(a_series_that_is_not_kept_leaves_nothing),
        STORE_TEST(finished_shards_survive_a_restart_and_go_with_the_merge),
        STORE_TEST(an_attempt_that_ends_after_a_cancel_changes_nothing),
        STORE_TEST(under_another_programs_lock_a_request_gives_up_and_a_job_waits),
        cmocka_unit_test(a_heading_stays_text_and_a_gap_stays_empty),
    };
    return cmocka_run_group_tests_name("storage", tests, NULL, NULL);
}
