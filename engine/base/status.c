#include "engine/base/status.h"

#include <stdarg.h>
#include <stdio.h>

Status error_set(Error *error, Status status, const char *format, ...)
{
    if (!error)
        return status;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);
    return status;
}

const char *status_code(Status status)
{
    static const char *const codes[] = {
        [STATUS_OK] = "ok",
        [STATUS_INVALID] = "invalid_definition",
        [STATUS_UNSUITABLE] = "unsuitable_model",
        [STATUS_INFEASIBLE] = "infeasible",
        [STATUS_NOT_CONVERGED] = "not_converged",
        [STATUS_NOT_FINITE] = "not_finite",
        [STATUS_CANCELLED] = "cancelled",
        [STATUS_NO_MEMORY] = "out_of_memory",
    };
    return codes[status];
}
