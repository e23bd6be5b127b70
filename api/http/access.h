/* Who is asking, and may they.
 *
 * On loopback with no accounts the server is open, and its only guard is against web pages: a foreign Origin
 * is a page that posts to us, and a foreign Host one whose name has been pointed at us. Otherwise a request
 * carries a bearer token, or the cookie that a browser got for one. */
#pragma once

#include "api/http/message.h"

#define SESSION_COOKIE "looplab_session"

/* Sets request->accounts. Answers 403 for a foreign page. */
bool access_check_origin(Request *request, Response *response);

/* Sets request->caller, whose name stays empty for a stranger on a public route. Answers 401 or 403. */
bool access_check_caller(Request *request, Response *response);

/* For requests that last: whether the caller would still be let in. */
bool access_still_granted(const Request *request);

/* Answers 403 unless the caller may change what `owner` owns. */
bool access_check_owner(const Request *request, Response *response, const char *owner, const char *thing);

void problem_unauthorized(Response *response, const char *detail);
