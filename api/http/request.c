#include "api/http/request.h"

#include "api/http/response.h"
#include "engine/base/json.h"
#include "engine/spec/suggest.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_ROUTE_PARAMETERS = 16 };

const char *request_header(const Request *request, const char *name)
{
    return request->header(request->connection, name);
}

const char *hint_nearest(Error *hint, const char *word, const char *const *candidates, size_t count)
{
    const char *nearest = suggest_nearest(word, candidates, count);
    hint->message[0] = '\0';
    if (nearest)
        error_set(hint, STATUS_INVALID, "; did you mean '%s'?", nearest);
    return hint->message;
}

/* Returns `words[*index] == word`. Otherwise the index is their count. */
static bool find_word(const char *const *words, const char *word, size_t *index)
{
    for (*index = 0; words[*index]; ++*index)
        if (strcmp(words[*index], word) == 0)
            return true;
    return false;
}

/* The "+" of 1e+3 arrives as a space unless the client has escaped it. NAN if it is no number. */
static double parse_number(const char *text)
{
    char copy[64], *end = NULL;
    if (strlen(text) >= sizeof copy)
        return NAN;
    size_t i = 0;
    for (; text[i]; i++)
        copy[i] = text[i] == ' ' ? '+' : text[i];
    copy[i] = '\0';
    double value = strtod(copy, &end);
    return *end || !isfinite(value) ? NAN : value;
}

static const char *const BOOLEANS[] = {"true", "false", "1", "0", "True", "False", NULL};

static Status check_choice(const Parameter *parameter, const char *value, Error *error)
{
    size_t count = 0;
    if (find_word(parameter->choices, value, &count))
        return STATUS_OK;
    Buffer choices = {0};
    for (size_t i = 0; i < count; i++)
        buffer_format(&choices, "%s%s", !i ? "" : i + 1 < count ? ", " : " or ", parameter->choices[i]);
    Error hint;
    error_set(error, STATUS_INVALID, "'%s' must be %s, not '%.60s'%s", parameter->name,
              choices.failed ? "something else" : choices.data, value,
              hint_nearest(&hint, value, parameter->choices, count));
    buffer_free(&choices);
    return STATUS_INVALID;
}

static Status check_value(const Parameter *parameter, const char *value, Error *error)
{
    size_t index = 0;
    if (parameter->choices)
        return check_choice(parameter, value, error);
    if (parameter->type == PARAMETER_BOOLEAN && !find_word(BOOLEANS, value, &index))
        return error_set(error, STATUS_INVALID, "'%s' must be true or false, not '%.60s'", parameter->name,
                         value);
    if (parameter->type != PARAMETER_NUMBER && parameter->type != PARAMETER_INTEGER)
        return STATUS_OK;
    double number = parse_number(value);
    bool whole = parameter->type == PARAMETER_INTEGER;
    if (isnan(number) || (whole && number != floor(number)))
        return error_set(error, STATUS_INVALID, "'%s' must be a %snumber, not '%.60s'", parameter->name,
                         whole ? "whole " : "", value);
    if (number < parameter->min)
        return error_set(error, STATUS_INVALID, "'%s' must be at least %g, not %g", parameter->name,
                         parameter->min, number);
    return STATUS_OK;
}

static Status check_item(const Request *request, size_t at, Error *error)
{
    const QueryItem *item = &request->query[at];
    const Parameter *parameters = request->route->parameters;
    const char *names[MAX_ROUTE_PARAMETERS + 1] = {0};
    for (size_t i = 0; parameters && parameters[i].name && i < MAX_ROUTE_PARAMETERS; i++)
        names[i] = parameters[i].name;
    size_t index = 0;
    Error hint;
    if (!parameters || !find_word(names, item->name, &index))
        return error_set(error, STATUS_INVALID, "this route has no query parameter '%.60s'%s", item->name,
                         hint_nearest(&hint, item->name, names, index));
    for (size_t i = 0; i < at && parameters[index].type != PARAMETER_LIST; i++)
        if (strcmp(request->query[i].name, item->name) == 0)
            return error_set(error, STATUS_INVALID, "'%s' is given twice", item->name);
    return *item->value ? check_value(&parameters[index], item->value, error) : STATUS_OK;
}

bool query_check(const Request *request, Response *response)
{
    if (request->query_count > MAX_QUERY_PARAMETERS) {
        problem(response, 400, "invalid_query", "the query has more than the limit of %d parameters",
                MAX_QUERY_PARAMETERS);
        return false;
    }
    json_t *errors = NULL;
    for (size_t i = 0; i < request->query_count; i++) {
        Error error;
        if (*request->query[i].name && check_item(request, i, &error))
            errors_add(&errors, "", "%s", error.message);
    }
    if (errors)
        problem_invalid(response, 400, "invalid_query", errors);
    json_decref(errors);
    return !response->status;
}

static const char *query_value(const Request *request, const char *name)
{
    for (size_t i = 0; i < request->query_count; i++)
        if (strcmp(request->query[i].name, name) == 0)
            return request->query[i].value;
    return NULL;
}

const char *query_text(const Request *request, const char *name)
{
    const char *value = query_value(request, name);
    return value && *value ? value : NULL;
}

double query_number(const Request *request, const char *name, double absent)
{
    const char *value = query_text(request, name);
    return value ? parse_number(value) : absent;
}

bool query_boolean(const Request *request, const char *name, bool absent)
{
    const char *value = query_value(request, name);
    return value ? !*value || strchr("tT1", *value) : absent;
}

int query_privacy(const Request *request)
{
    return query_value(request, "private") ? query_boolean(request, "private", false) : -1;
}

const char *const JSON_OR_CSV[] = {"json", "csv", NULL};

bool query_wants_csv(const Request *request)
{
    const char *format = query_text(request, "format");
    return format && strcmp(format, "csv") == 0;
}

bool query_cursor(const Request *request, Response *response, int64_t *cursor)
{
    const char *text = query_text(request, "cursor");
    char *end = NULL;
    *cursor = text ? strtoll(text, &end, 10) : 0;
    if (text && (*cursor <= 0 || *cursor > INT64_MAX / 2 || *end))
        problem(response, 400, "invalid_query", "'cursor' must be the 'next' of an earlier page");
    return !response->status;
}

int64_t query_limit(const Request *request, int64_t absent)
{
    return query_text(request, "limit") ? (int64_t)fmin(query_number(request, "limit", 0), MAX_PAGE_ITEMS)
                                        : absent;
}

static void add_metric(MetricList *metrics, const char *pointer, size_t length, Response *response)
{
    for (size_t k = 0; k < metrics->count; k++)
        if (strlen(metrics->pointers[k]) == length && strncmp(metrics->pointers[k], pointer, length) == 0)
            return;
    if (*pointer != '/')
        problem(response, 400, "invalid_query",
                "'metrics' takes JSON Pointers into a result, such as /metrics/h1/iae, not '%.60s'", pointer);
    else if (metrics->count == MAX_METRICS || length > MAX_METRIC_BYTES)
        problem(response, 400, "invalid_query", "'metrics' passes the limit of %d pointers of %d bytes each",
                MAX_METRICS, MAX_METRIC_BYTES);
    else
        snprintf(metrics->pointers[metrics->count++], MAX_METRIC_BYTES + 1, "%.*s", (int)length, pointer);
}

bool query_metrics(const Request *request, Response *response, MetricList *metrics)
{
    metrics->count = 0;
    for (size_t i = 0; i < request->query_count; i++) {
        const char *list = strcmp(request->query[i].name, "metrics") == 0 ? request->query[i].value : "";
        /* A comma separates only before a slash, since a name may have one, as in c[1,2]. */
        while (!response->status && *(list += strspn(list, ", "))) {
            const char *end = strstr(list, ",/");
            size_t length = end ? (size_t)(end - list) : strlen(list);
            add_metric(metrics, list, length, response);
            list += length;
        }
    }
    return !response->status;
}

void pointer_append(Buffer *pointer, const char *key)
{
    buffer_text(pointer, "/");
    for (const char *c = key; *c; c++) {
        if (*c == '~' || *c == '/')
            buffer_text(pointer, *c == '~' ? "~0" : "~1");
        else
            buffer_append(pointer, c, 1);
    }
}

void errors_check_keys(json_t **errors, const json_t *body, const char *const *keys)
{
    if (!json_is_object(body) && !(json_is_array(body) && !json_array_size(body)))
        errors_add(errors, "", "the body must be a JSON object");
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach ((json_t *)body, key, value) {
        size_t count = 0;
        if (find_word(keys, key, &count))
            continue;
        Buffer pointer = {0};
        pointer_append(&pointer, key);
        Error hint;
        errors_add(errors, pointer.data, "unknown key '%.60s'%s", key, hint_nearest(&hint, key, keys, count));
        buffer_free(&pointer);
    }
}

int errors_read_boolean(json_t **errors, const json_t *body, const char *key)
{
    const json_t *value = json_object_get(body, key);
    if (value && !json_is_boolean(value)) {
        char pointer[64];
        snprintf(pointer, sizeof pointer, "/%s", key);
        errors_add(errors, pointer, "must be true or false");
    }
    return value ? json_is_true(value) : -1;
}
