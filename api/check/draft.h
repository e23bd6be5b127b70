/* A posted definition on its way to being stored: checked, and put into the form that storage takes. */
#pragma once

#include "api/check/checker.h"
#include "api/http/message.h"

typedef struct Draft {
    Submission submission;
    Checked checked;
    Buffer tags, definition, resolved, datasets;
} Draft;

/* Has the engine check `document`, and ends the request's turn. Answers 503 if there is no verdict. The
 * caller releases `checked`. */
bool check_document(Request *request, Response *response, Subject subject, const json_t *document,
                    Checked *checked);

/* Checks request->json in full, or answers 422. Release the draft either way, and before the request. */
bool draft_check(Draft *draft, Request *request, Response *response);
void draft_release(Draft *draft);

/* A definition without its member "private", which is the server's business and not the engine's. A new
 * reference. */
json_t *definition_for_engine(const json_t *definition);

/* Check an experiment's labels, and add to `errors`. The tags are written as a JSON list without repeats. */
const char *labels_read_name(json_t **errors, const json_t *name);
void labels_write_tags(json_t **errors, const json_t *tags, Buffer *out);
