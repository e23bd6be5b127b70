/* gzip, for clients that accept it. */
#pragma once

#include "api/http/message.h"

/* Compresses a finished answer, or the rest of a stream as it is made. Short answers, events and formats that
 * are not text stay as they are. */
void response_compress(const Request *request, Response *response);
