/* The server's log: one line of key=value pairs an event, on stderr. If nobody reads stderr, lines are
 * dropped and counted, so that a full pipe cannot stop the server. */
#pragma once

#include "engine/base/status.h"

#include <stdbool.h>

typedef enum LogLevel { LOG_ERRORS, LOG_JOBS, LOG_REQUESTS } LogLevel;

/* Before any thread starts. */
void log_set_level(LogLevel level);
bool log_wants(LogLevel level);

/* `format` holds only our own words. `text`, which may be a user's, is added in quotes as `key`, if given. */
void log_event(LogLevel level, const char *key, const char *text, const char *format, ...) PRINTF_LIKE(4, 5);
void log_error(const char *message);
