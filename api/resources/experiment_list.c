/* Many experiments at once: GET /v1/experiments, and cancelling or deleting in bulk. */
#include "storage/records/experiment_list.h"

#include "api/export/experiment_json.h"
#include "api/export/table.h"
#include "api/http/admission.h"
#include "api/http/request.h"
#include "api/http/response.h"
#include "engine/base/json.h"
#include "storage/db/moment.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { CSV_ROWS_AT_ONCE = 100 };

typedef struct Listing {
    Request *request;
    MetricList metrics;
    ScorePath paths[MAX_METRICS], sort_path;
    Buffer numbers; /* of int64_t */
    size_t done;
    Db *db; /* these two only while rows are written */
    Buffer *out;
} Listing;

static void close_listing(void *state)
{
    buffer_free(&((Listing *)state)->numbers);
    free(state);
}

static void write_item(void *context, const ExperimentRecord *experiment)
{
    const Listing *listing = context;
    Buffer *out = listing->out;
    buffer_text(out, listing->done ? "," : "");
    experiment_write_summary(out, listing->request->queue, experiment);
    for (size_t k = 0; k < listing->metrics.count; k++) {
        buffer_text(out, k ? "," : ",\"metrics\":{");
        json_write_text(out, listing->metrics.pointers[k]);
        buffer_text(out, ":");
        json_write_number(out,
                          experiment_score(listing->db, experiment->standing.number, &listing->paths[k]));
    }
    buffer_text(out, listing->metrics.count ? "}}" : "}");
}

static void write_heading(const Listing *listing, Buffer *out)
{
    buffer_text(out,
                "id,name,owner,status,plant,controller,study,tags,error,created_at,private,warning_count,"
                "checks_passed,checks_total,seconds");
    for (size_t k = 0; k < listing->metrics.count; k++) {
        buffer_text(out, ",");
        csv_write_text(out, listing->metrics.pointers[k]);
    }
    buffer_text(out, "\n");
}

static void write_row(void *context, const ExperimentRecord *experiment)
{
    const Listing *listing = context;
    const ExperimentRecord *e = experiment;
    json_t *tags = json_loads(e->tags, 0, NULL), *error = e->error ? json_loads(e->error, 0, NULL) : NULL;
    Buffer joined = {0}, *out = listing->out;
    for (size_t i = 0; i < json_array_size(tags); i++)
        buffer_format(&joined, "%s%s", i ? ", " : "", json_string_value(json_array_get(tags, i)));
    char created[MOMENT_TEXT_SIZE];
    const char *texts[] = {e->standing.id,
                           e->name,
                           e->standing.owner,
                           STAGE_NAMES[e->standing.stage],
                           e->plant,
                           e->controller,
                           e->study,
                           joined.data,
                           json_string_value(json_object_get(error, "code")),
                           moment_format(e->created_at, created),
                           e->standing.private ? "true" : "false"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        csv_write_text(out, texts[i]);
        buffer_text(out, ",");
    }
    buffer_format(out, "%" PRId64 ",%" PRId64 ",%" PRId64 ",", e->warning_count, e->checks_passed,
                  e->checks_total);
    csv_write_number(out,
                     e->started_at && e->finished_at ? (double)(e->finished_at - e->started_at) / 1e3 : NAN);
    for (size_t k = 0; k < listing->metrics.count; k++) {
        buffer_text(out, ",");
        csv_write_number(out, experiment_score(listing->db, e->standing.number, &listing->paths[k]));
    }
    buffer_text(out, "\n");
    out->failed |= joined.failed;
    buffer_free(&joined);
    json_decref(tags);
    json_decref(error);
}

/* Returns whether there are more. One that has been deleted or hidden meanwhile is left out. */
static bool write_some(Listing *listing, Db *db, size_t most, ExperimentVisitor write, Buffer *out)
{
    const int64_t *numbers = (const int64_t *)listing->numbers.data;
    size_t count = listing->numbers.size / sizeof *numbers;
    listing->db = db;
    listing->out = out;
    for (; most && listing->done < count; most--, listing->done++)
        experiment_find_number(db, &listing->request->caller, numbers[listing->done], write, listing);
    return listing->done < count;
}

static StreamStep next_rows(void *state, Buffer *out)
{
    Listing *listing = state;
    Db *db = store_begin_read(listing->request->store);
    bool more = write_some(listing, db, CSV_ROWS_AT_ONCE, write_row, out);
    if (store_end_read(listing->request->store, db, STORE_OK))
        return STREAM_BROKEN;
    return more ? STREAM_MORE : STREAM_END;
}

static bool read_path(ScorePath *path, const char *pointer, Response *response)
{
    if (!score_path_from_pointer(path, pointer))
        problem(response, 400, "invalid_query",
                "'%.80s' is not a JSON Pointer into a result, such as /metrics/h1/iae", pointer);
    return !response->status;
}

static bool read_order(Listing *listing, ExperimentFilter *filter, Response *response)
{
    const char *sort = query_text(listing->request, "sort");
    if (!sort)
        return true;
    filter->descending = *sort == '-';
    sort += filter->descending;
    if (*sort == '/') {
        filter->score = &listing->sort_path;
        return read_path(&listing->sort_path, sort, response);
    }
    size_t count = 0;
    for (; SORT_KEYS[count]; count++)
        filter->sort = strcmp(SORT_KEYS[count], sort) == 0 ? sort : filter->sort;
    Error hint;
    if (!filter->sort)
        problem(response, 400, "invalid_query",
                "'sort' must be a member such as name or a JSON Pointer into a result, not '%.60s'%s", sort,
                hint_nearest(&hint, sort, SORT_KEYS, count));
    return filter->sort;
}

static bool read_query(Listing *listing, ExperimentFilter *filter, Response *response)
{
    Request *request = listing->request;
    *filter = (ExperimentFilter){
        .status = query_text(request, "status"),
        .owner = query_text(request, "owner"),
        .tag = query_text(request, "tag"),
        .words = query_text(request, "q"),
        .limit = query_limit(request, query_wants_csv(request) ? -1 : DEFAULT_PAGE_ITEMS),
    };
    if (filter->words && strlen(filter->words) > MAX_TAG_BYTES) {
        problem(response, 400, "invalid_query", "'q' is longer than the limit of %d bytes", MAX_TAG_BYTES);
        return false;
    }
    if (!query_cursor(request, response, &filter->cursor) ||
        !query_metrics(request, response, &listing->metrics) || !read_order(listing, filter, response))
        return false;
    for (size_t k = 0; k < listing->metrics.count; k++)
        if (!read_path(&listing->paths[k], listing->metrics.pointers[k], response))
            return false;
    /* Reading results is heavy work, of which no account may have too much at once. */
    return (!filter->score && !listing->metrics.count) || request_take_turn(request, response);
}

static void list(Request *request, Response *response)
{
    Listing *listing = calloc(1, sizeof *listing);
    if (!listing)
        return;
    listing->request = request;
    /* A problem closes it. */
    response->stream = (Stream){listing, next_rows, close_listing};
    ExperimentFilter filter;
    if (!read_query(listing, &filter, response))
        return;
    Buffer *out = &response->body;
    Db *db = store_begin_read(request->store);
    int64_t next = experiments_select(db, &request->caller, &filter, &listing->numbers);
    if (!query_wants_csv(request)) {
        buffer_text(out, "{\"items\":[");
        write_some(listing, db, SIZE_MAX, write_item, out);
    }
    if (problem_store(response,
                      store_end_read(request->store, db, listing->numbers.failed ? STORE_FAILED : STORE_OK),
                      "experiment"))
        return;
    if (query_wants_csv(request)) {
        write_heading(listing, out);
        response_header(response, "Content-Disposition", "attachment; filename=\"runs.csv\"");
        respond_stream(request, response, CSV_TYPE, response->stream);
        return;
    }
    response_close_stream(response);
    page_write_end(out, next);
    respond_written(response, 200);
}

static const json_t *read_ids(const Request *request, Response *response)
{
    json_t *errors = NULL;
    const json_t *ids = json_object_get(request->json, "ids");
    errors_check_keys(&errors, request->json, (const char *[]){"ids", NULL});
    if (!json_is_array(ids) || json_array_size(ids) > MAX_BULK_IDS)
        errors_add(&errors, "/ids", "must be a list of at most %d ids of experiments", MAX_BULK_IDS);
    for (size_t i = 0; i < json_array_size(ids); i++) {
        char pointer[32];
        snprintf(pointer, sizeof pointer, "/ids/%zu", i);
        if (!json_is_string(json_array_get(ids, i)))
            errors_add(&errors, pointer, "must be the id of an experiment");
    }
    return problem_if_errors(response, errors) ? NULL : ids;
}

static void find_own(const Request *request, const char *id, Removal *removal)
{
    removal->status = experiment_standing(request->store, &request->caller, id, &removal->standing);
    if (!removal->status && !caller_changes(&request->caller, removal->standing.owner))
        removal->status = STORE_FORBIDDEN;
}

static json_t *describe_outcomes(const json_t *ids, const Removal *removals)
{
    static const char *const codes[] = {[STORE_MISSING] = "not_found",
                                        [STORE_FORBIDDEN] = "forbidden",
                                        [STORE_CONFLICT] = "already_finished"};
    json_t *done = json_array(), *refused = json_array();
    for (size_t i = 0; i < json_array_size(ids); i++) {
        StoreStatus status = removals[i].status;
        if (!status || (status == STORE_CONFLICT && removals[i].standing.stage == STAGE_CANCELLED))
            json_array_append(done, json_array_get(ids, i));
        else
            json_array_append_new(refused,
                                  json_pack("{sO ss}", "id", json_array_get(ids, i), "code",
                                            status <= STORE_CONFLICT ? codes[status] : "storage_failed"));
    }
    return json_pack("{so so}", "done", done, "refused", refused);
}

static void remove_all(Request *request, Response *response, StoreStatus (*act)(Queue *, Removal *, size_t))
{
    const json_t *ids = read_ids(request, response);
    Removal *removals = ids ? calloc(json_array_size(ids) + 1, sizeof *removals) : NULL;
    if (!removals)
        return;
    for (size_t i = 0; i < json_array_size(ids); i++)
        find_own(request, json_string_value(json_array_get(ids, i)), &removals[i]);
    if (!problem_store(response, act(request->queue, removals, json_array_size(ids)), "experiment"))
        respond_json(response, 200, describe_outcomes(ids, removals));
    free(removals);
}

static void cancel_all(Request *request, Response *response)
{
    remove_all(request, response, queue_cancel_all);
}

static void delete_all(Request *request, Response *response)
{
    remove_all(request, response, queue_delete_all);
}

static const Parameter parameters[] = {
    {"status", PARAMETER_TEXT, "Only those with this status.", .choices = STAGE_NAMES},
    {"owner", PARAMETER_TEXT, .help = "Only this account's."},
    {"tag", PARAMETER_TEXT, .help = "Only those with this tag."},
    {"q", PARAMETER_TEXT,
     .help = "Words to find in the name, tags, plant, controller, study or owner; or an id."},
    {"metrics", PARAMETER_LIST,
     .help =
         "Numbers of each result to show, as JSON Pointers such as /metrics/h1/iae, separated by commas."},
    {"sort", PARAMETER_TEXT,
     .help = "name, owner, status, plant, controller, study, created_at, seconds, checks_passed, or a JSON "
             "Pointer into the result. A minus sign before it puts the greatest first."},
    {"limit", PARAMETER_INTEGER, "Items per page, at most 1000. Without it, JSON has 50 and CSV has all.",
     .min = 1},
    CURSOR_PARAMETER,
    FORMAT_PARAMETER,
    {0},
};

const Route experiment_list_routes[] = {
    {"GET", "/v1/experiments", list, "list_experiments", "List experiments, newest first unless sorted",
     .parameters = parameters, .gives = "ExperimentList", .types = (const char *const[]){"text/csv", NULL}},
    {"POST", "/v1/experiments/cancel", cancel_all, "cancel_experiments", "Stop several experiments",
     .body = BODY_JSON, .takes = "ExperimentIds", .gives = "BulkOutcome"},
    {"POST", "/v1/experiments/delete", delete_all, "delete_experiments", "Delete several experiments",
     .body = BODY_JSON, .takes = "ExperimentIds", .gives = "BulkOutcome"},
    {0},
};
