/* A posted definition on its way to being stored: checked, and put into the form that storage takes. */
#pragma once

#include "api/check/checker.h"
#include "api/http/message.h"

typedef struct Draft {
    Submission submission;
    Checked checked;
    Buffer tags, definition, resolved, datasets;
} Draft;

/* Has the engine check `document`, and ends the request's turn. Answers 503 if there is no verdict. Sets
 * `uses_private`, unless it is NULL, if a private plant or dataset was read. The caller releases `checked`.
 */
bool check_document(Request *request, Response *response, Subject subject, const json_t *document,
                    Checked *checked, bool *uses_private);

/* Checks request->json in full, or answers 422. Release the draft either way, and before the request. */
bool draft_check(Draft *draft, Request *request, Response *response);
void draft_release(Draft *draft);

/* What the request's body and query say of privacy: 1 or 0, or -1 for nothing. If they differ, private wins.
 */
int privacy_stated(const Request *request);

/* Check an experiment's labels, and add to `errors`. The tags are written as a JSON list without repeats. */
const char *labels_read_name(json_t **errors, const json_t *name);
void labels_write_tags(json_t **errors, const json_t *tags, Buffer *out);
