/* What the API asks of the server to run rigs and live controllers: a process for each, so that a user's
 * equations can neither crash the server nor keep it busy. One thread calls a run at a time. */
#pragma once

#include "engine/engine.h"
#include "storage/records/experiments.h"

/* Hears what a run does, during the call that caused it. Texts last only for the callback. */
typedef struct RigListener {
    void *context;
    bool (*columns)(void *context, const Column *columns, size_t count);
    bool (*rows)(void *context, const double *values, size_t value_count);
    /* `members` is the JSON of "t" and what else the client is told, without braces. */
    void (*sample)(void *context, double time, const char *members);
    /* Once, however the run ended. `resolved` repeats the run, or is NULL. */
    void (*end)(void *context, const Ending *ending, const char *resolved);
    /* Set for a live controller, and only then. Takes over the names that a step may give (LiveClient). */
    void (*names)(void *context, json_t *names);
} RigListener;

typedef struct RigRun RigRun;
typedef struct RigHost RigHost;

/* start() and step() return when the run waits for commands again, or has ended. */
struct RigHost {
    /* NULL if no process could be started. */
    RigRun *(*start)(const RigHost *host, const Submission *submission, const RigListener *listener);
    /* A command for each of the model's inputs; NAN leaves one as it is. For a live controller, a value for
     * each of its names, or none to close it. */
    void (*step)(RigRun *run, const double *commands, size_t count);
    void (*free)(RigRun *run);
    size_t max_rigs;
    double idle_seconds;
};
