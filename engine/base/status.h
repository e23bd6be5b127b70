/* How an operation ended. Zero is success everywhere. */
#pragma once

#define PRINTF_LIKE(format_at, first_at) __attribute__((format(printf, format_at, first_at)))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

typedef enum Status {
    STATUS_OK,
    STATUS_INVALID,       /* the request is wrong */
    STATUS_UNSUITABLE,    /* the method does not apply to this model */
    STATUS_INFEASIBLE,    /* no solution exists */
    STATUS_NOT_CONVERGED, /* one may exist, but it was not found */
    STATUS_NOT_FINITE,    /* a value became infinite or NaN */
    STATUS_CANCELLED,
    STATUS_NO_MEMORY,
} Status;

typedef struct Error {
    char message[512];
} Error;

/* Writes the message, for the user's eyes, and returns `status`. `error` may be NULL. */
Status error_set(Error *error, Status status, const char *format, ...) PRINTF_LIKE(3, 4);

/* The stable word that the API shows, such as "not_finite". */
const char *status_code(Status status);
