/* The engine's public face: a definition in, series and a result out.
 *
 * It has no global state, never prints or exits, and may be called from several threads at once. */
#pragma once

#include "engine/base/status.h"

#include <jansson.h>
#include <stdbool.h>

#define ENGINE_VERSION "0.1.0"

typedef struct Checked {
    json_t *resolved; /* the model inlined and every default filled in; NULL if there are errors */
    json_t *errors;   /* [{"pointer", "message"}], every mistake at once; NULL if there are none */
} Checked;

/* Checks a definition in full without running it, in bounded time and memory. Returns STATUS_OK,
 * STATUS_INVALID or STATUS_NO_MEMORY. The caller owns both members of `checked`. */
Status engine_check(const json_t *definition, Checked *checked);

typedef struct Column {
    const char *name; /* such as "h1.setpoint" */
    const char *unit; /* "" if the model names none */
} Column;

/* Where a run's output goes. A callback returns false to stop the run, which ends as STATUS_CANCELLED. */
typedef struct RunSink {
    void *context;
    /* Once, before any rows, and not at all for a study without series. Column 0 is "t". */
    bool (*columns)(void *context, const Column *columns, size_t count);
    /* `count` samples in rising time, row after row. The memory is reused after the call. */
    bool (*rows)(void *context, const double *values, size_t count);
    /* The share of the work that is done, at most 20 times a second. May be NULL. */
    bool (*progress)(void *context, double share);
} RunSink;

typedef struct Outcome {
    json_t *result;   /* NULL unless the run succeeded */
    json_t *warnings; /* [{"code", "message"}], with "time" where there is one */
    json_t *error; /* {"code", "message"}, with "errors" for a wrong definition; NULL if the run succeeded */
} Outcome;

/* Runs a definition, resolved or not. A failed run has handed over the samples that it reached. The same
 * definition gives the same bits on the same machine. The caller releases `outcome`. */
Status engine_run(const json_t *definition, const RunSink *sink, Outcome *outcome);
void outcome_release(Outcome *outcome);

/* The JSON Schema (2020-12) of a definition, with its shared parts under "$defs". A new reference. */
json_t *engine_schema(void);

/* The built-in plants as {name: model}. A new reference. */
json_t *engine_plants(void);
