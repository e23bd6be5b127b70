/* Who is asking, and may they.
 *
 * On loopback with no accounts the server is open, and its only guard is against web pages: a foreign Origin
 * is a page that posts to us, and a foreign Host one whose name has been pointed at us. Otherwise a request
 * carries a bearer token, or the cookie that a browser got for one. */
#pragma once

#include "api/http/message.h"

/* A browser sends a cookie to every port of a host, so each lab adds digits of its own to this name. The bare
 * name is still read. */
#define SESSION_COOKIE "looplab_session"

/* The session in the request's cookie, or NULL. */
const char *access_session(const Request *request);
/* Answers the preflight request of a page whose origin an admin has named, and returns whether it did. */
bool access_answer_preflight(const Request *request, Response *response);
/* Lets such a page read the answer. It has to send a token: the cookie is not offered to it. */
void access_allow_page(const Request *request, Response *response);

/* Sets request->accounts. Answers 403 for a foreign page. */
bool access_check_origin(Request *request, Response *response);

/* Sets request->caller, whose name stays empty for a stranger on a public route. Answers 401 or 403. */
bool access_check_caller(Request *request, Response *response);

/* For requests that last: whether the caller would still be let in. */
bool access_still_granted(const Request *request);

/* Answers 403 unless the caller may change what `owner` owns. */
bool access_check_owner(const Request *request, Response *response, const char *owner, const char *thing);

void problem_unauthorized(Response *response, const char *detail);
