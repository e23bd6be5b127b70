#include "server/base/log.h"

#include "engine/base/json.h"
#include "storage/db/moment.h"

#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

/* Even fully escaped, a line stays under PIPE_BUF, which a pipe that polls as writable always takes. */
enum { TEXT_SIZE = 400, FIELDS_SIZE = 512 };

static LogLevel wanted = LOG_ERRORS;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static unsigned long dropped;

void log_set_level(LogLevel level)
{
    wanted = level;
}

bool log_wants(LogLevel level)
{
    return level <= wanted;
}

static void write_line(Buffer *line)
{
    struct pollfd out = {.fd = STDERR_FILENO, .events = POLLOUT};
    pthread_mutex_lock(&mutex);
    if (dropped)
        buffer_format(line, " lines_dropped=%lu", dropped);
    buffer_text(line, "\n");
    bool written = poll(&out, 1, 0) == 1 && write(STDERR_FILENO, line->data, line->size) > 0;
    dropped = written ? 0 : dropped + 1;
    pthread_mutex_unlock(&mutex);
}

void log_event(LogLevel level, const char *key, const char *text, const char *format, ...)
{
    if (!log_wants(level))
        return;
    char time[MOMENT_TEXT_SIZE], fields[FIELDS_SIZE], shortened[TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(fields, sizeof fields, format, arguments);
    va_end(arguments);
    Buffer line = {0};
    buffer_format(&line, "%s %s", moment_format(moment_now(), time), fields);
    if (text) {
        snprintf(shortened, sizeof shortened, "%s", text);
        buffer_format(&line, " %s=", key);
        json_write_text(&line, shortened);
    }
    write_line(&line);
    buffer_free(&line);
}

void log_error(const char *message)
{
    log_event(LOG_ERRORS, "message", message, "error");
}
