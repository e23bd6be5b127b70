/* Answers. Errors are problem documents (RFC 9457) with a stable `code`, and replace what was there. */
#pragma once

#include "api/http/body.h"
#include "api/http/message.h"

#define JSON_TYPE "application/json"
#define CSV_TYPE "text/csv; charset=utf-8"

/* For a handler that has written JSON text to the body itself. */
void respond_written(Response *response, int status);
/* Takes over the reference to `value`. */
void respond_json(Response *response, int status, json_t *value);
void respond_bytes(Response *response, const char *type, const char *bytes, size_t size);

/* Closes the `items` of a page, and adds `next`, which is 0 on the last. */
void page_write_end(Buffer *out, int64_t next);
/* The value must be ours, not a user's. */
void response_header(Response *response, const char *name, const char *format, ...) PRINTF_LIKE(3, 4);
/* Location: the request's own path, followed by `id`. */
void response_locate(Response *response, const Request *request, const char *id);
void response_close_stream(Response *response);
void response_release(Response *response);

void problem(Response *response, int status, const char *code, const char *format, ...) PRINTF_LIKE(4, 5);
/* With Retry-After. */
void problem_busy(Response *response, int status, const char *code, const char *format, ...)
    PRINTF_LIKE(4, 5);
void problem_no_memory(Response *response);
/* Mistakes in a JSON body, gathered for problem_invalid(). `errors` starts as NULL. */
void errors_add(json_t **errors, const char *pointer, const char *format, ...) PRINTF_LIKE(3, 4);
/* `errors` is [{"pointer", "message"}], and stays the caller's. */
void problem_invalid(Response *response, int status, const char *code, const json_t *errors);
/* 422 `invalid_request` if there are `errors`, which it takes over. Returns whether there is an answer. */
bool problem_if_errors(Response *response, json_t *errors);
void problem_body(Response *response, const BodyError *error);
/* 422 for an uploaded file. `line` is 0 if the fault is on none. */
void problem_in_file(Response *response, const char *code, size_t line, const char *detail);
/* Answers for any status but STORE_OK, and returns whether it did. `thing` is a noun, such as "experiment".
 */
bool problem_store(Response *response, StoreStatus status, const char *thing);
