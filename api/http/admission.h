/* How many requests may last long, or do heavy work, at one time. No account can take all of either. */
#pragma once

#include "api/http/message.h"

/* Claims one of the places for requests that last: waits, event streams and long downloads. There are fewer
 * of them than connections, so that short requests always get through. Answers 503 or 429 if none is left.
 * The place is given up with the request. */
bool request_hold(Request *request, Response *response);
void request_release_hold(Request *request);

/* Takes over a stream that does not wait. A short one becomes a plain body; a long one needs request_hold().
 */
void respond_stream(Request *request, Response *response, const char *type, Stream stream);

/* Waits for a turn at work whose time and memory depend on what the client sent. Turns go in order of
 * arrival. A request that has to wait needs a hold, so this may answer as request_hold() does. The turn ends
 * with the handler, or sooner with request_end_turn(). */
bool request_take_turn(Request *request, Response *response);
void request_end_turn(Request *request);
