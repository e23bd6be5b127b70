/* The HTTP interface, without the HTTP: requests in, responses out. Each request has a thread of its own, so
 * a handler may block. The server calls api_begin() when the headers are in, api_receive() for each piece of
 * the body, api_respond() after the last, and in any case api_finish(). */
#pragma once

#include "api/http/message.h"

Api *api_new(const ApiOptions *options);
void api_free(Api *api);
/* Call several times a second: closes idle rigs, and stops the work of revoked accounts. */
void api_sweep(Api *api);

/* Either of the first two may answer already, and the rest of the body is then of no interest. */
void api_begin(Request *request, Response *response);
void api_receive(Request *request, Response *response, const char *bytes, size_t size);
void api_respond(Request *request, Response *response);
void api_finish(Request *request, Response *response);
