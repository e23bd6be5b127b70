#include "api/check/draft.h"

#include "api/check/library.h"
#include "api/http/admission.h"
#include "api/http/request.h"
#include "api/http/response.h"
#include "api/http/state.h"
#include "engine/base/json.h"

#include <string.h>

int privacy_stated(const Request *request)
{
    const json_t *member = json_object_get(request->json, "private");
    int in_body = member ? json_is_true(member) : -1, in_query = query_privacy(request);
    return in_body > in_query ? in_body : in_query;
}

/* Without its member "private", which the server decides. A new reference. */
static json_t *definition_for_engine(const json_t *definition)
{
    if (!json_object_get(definition, "private"))
        return json_incref((json_t *)definition);
    json_t *copy = json_copy((json_t *)definition);
    json_object_del(copy, "private");
    return copy;
}

const char *labels_read_name(json_t **errors, const json_t *name)
{
    if (!json_is_string(name))
        errors_add(errors, "/name", "must be text");
    else if (json_string_length(name) > MAX_NAME_BYTES)
        errors_add(errors, "/name", "is longer than the limit of %d bytes", MAX_NAME_BYTES);
    return json_string_value(name);
}

void labels_write_tags(json_t **errors, const json_t *tags, Buffer *out)
{
    size_t count = json_is_array(tags) ? json_array_size(tags) : tags != NULL;
    if (count > MAX_TAGS) {
        errors_add(errors, "/tags", "has more than the limit of %d tags", MAX_TAGS);
        return;
    }
    buffer_text(out, "[");
    for (size_t i = 0; i < count; i++) {
        const json_t *tag = json_is_array(tags) ? json_array_get(tags, i) : tags;
        char pointer[32];
        snprintf(pointer, sizeof pointer, json_is_array(tags) ? "/tags/%zu" : "/tags", i);
        if (!json_is_string(tag) || json_string_length(tag) > MAX_TAG_BYTES)
            errors_add(errors, pointer, "a tag must be text of at most %d bytes", MAX_TAG_BYTES);
        bool repeated = false;
        for (size_t earlier = 0; earlier < i; earlier++)
            repeated |= json_equal(json_array_get(tags, earlier), tag);
        if (repeated)
            continue;
        buffer_text(out, i ? "," : "");
        json_write(out, tag, 0);
    }
    buffer_text(out, "]");
}

static const char *type_of(const json_t *resolved, const char *part)
{
    return json_string_value(json_object_get(json_object_get(resolved, part), "type"));
}

static const char *write_text(Buffer *text, const json_t *value)
{
    if (value)
        json_write(text, value, 0);
    return text->data;
}

static void fill_submission(Draft *draft, const Request *request, json_t **errors)
{
    const json_t *resolved = draft->checked.resolved, *name = json_object_get(resolved, "name");
    const json_t *plant = json_object_get(request->json, "plant");
    Submission *submission = &draft->submission;
    submission->owner = request->caller.name;
    submission->name = json_is_string(name) ? labels_read_name(errors, name) : "";
    labels_write_tags(errors, json_object_get(resolved, "tags"), &draft->tags);
    submission->tags = draft->tags.data;
    submission->plant = json_string_value(json_is_object(plant) ? json_object_get(plant, "model") : plant);
    submission->controller = type_of(resolved, "controller");
    submission->study = type_of(resolved, "study") ? type_of(resolved, "study") : "simulate";
    json_t *definition = json_copy(request->json);
    if (submission->private)
        json_object_set_new(definition, "private", json_true());
    submission->definition = write_text(&draft->definition, definition);
    draft->definition.failed |= !definition;
    json_decref(definition);
    submission->resolved = write_text(&draft->resolved, resolved);
    submission->datasets = write_text(&draft->datasets, draft->checked.datasets);
    submission->shards = draft->checked.shards;
    submission->checks = json_array_size(json_object_get(resolved, "checks"));
}

bool check_document(Request *request, Response *response, Subject subject, const json_t *document,
                    Checked *checked, bool *uses_private)
{
    Lab lab = {.store = request->store, .caller = &request->caller};
    Library library = lab_library(&lab);
    Checker *checker = request->api->options.checker;
    Error error;
    if (!document)
        problem_no_memory(response);
    else if (!checker->check(checker, subject, document, &library, checked, &error))
        problem_busy(response, 503, "check_failed", "%s", error.message);
    request_end_turn(request);
    if (uses_private)
        *uses_private = lab.gave_private;
    return !response->status;
}

bool draft_check(Draft *draft, Request *request, Response *response)
{
    *draft = (Draft){0};
    json_t *definition = definition_for_engine(request->json);
    bool uses_private = false;
    bool judged =
        check_document(request, response, SUBJECT_DEFINITION, definition, &draft->checked, &uses_private);
    json_decref(definition);
    if (!judged)
        return false;

    json_t **errors = &draft->checked.errors;
    errors_read_boolean(errors, request->json, "private");
    Submission *submission = &draft->submission;
    int stated = privacy_stated(request);
    submission->private_by_default = uses_private || request->api->options.private_by_default;
    submission->private = stated < 0 ? submission->private_by_default : stated;
    /* So that whatever is run from it, or from a definition in its result, is private too. */
    if (submission->private)
        json_object_set_new(draft->checked.resolved, "private", json_true());
    if (draft->checked.resolved)
        fill_submission(draft, request, errors);
    if (*errors)
        problem_invalid(response, 422, status_code(STATUS_INVALID), *errors);
    else if (draft->tags.failed || draft->definition.failed || draft->resolved.failed ||
             draft->datasets.failed)
        problem_no_memory(response);
    return !response->status;
}

void draft_release(Draft *draft)
{
    checked_release(&draft->checked);
    buffer_free(&draft->tags);
    buffer_free(&draft->definition);
    buffer_free(&draft->resolved);
    buffer_free(&draft->datasets);
    *draft = (Draft){0};
}
