/* The engine's public face: a definition in, series and a result out.
 *
 * It has no global state, never prints or exits, and may be called from several threads at once. */
#pragma once

#include "engine/base/buffer.h"
#include "engine/base/status.h"

#include <jansson.h>
#include <stdbool.h>

#define ENGINE_VERSION "0.1.0"

/* What a lab has stored and a definition may name. The whole library, or any callback, may be NULL. Those
 * that return JSON return a new reference, or NULL if there is no such thing. */
typedef struct Library {
    void *context;
    json_t *(*plant)(void *context, const char *name);
    json_t *(*plant_names)(void *context);
    /* {"rows": 1 or more, "columns": [names], "units": {name: unit}, "time": a column's name or null} */
    json_t *(*dataset)(void *context, const char *id);
    /* Fills `values` with the column's "rows" numbers; a gap is NaN. */
    bool (*read_column)(void *context, const char *id, const char *column, double *values);
} Library;

typedef struct Checked {
    json_t *resolved; /* the model inlined and every default filled in; NULL if there are errors */
    json_t *errors;   /* [{"pointer", "message"}], every mistake at once; NULL if there are none */
    json_t *datasets; /* {id: [column names]} that a run will read; NULL if there are none */
    size_t shards;    /* how many parts the study splits into; 0 if it runs whole */
} Checked;

/* Checks a definition in full without running it, in bounded time and memory. Returns STATUS_OK,
 * STATUS_INVALID or STATUS_NO_MEMORY. The caller releases `checked`. */
Status engine_check(const json_t *definition, const Library *library, Checked *checked);
/* The same for a model alone; `resolved` is the model and pointers start at it. */
Status engine_check_model(const json_t *model, Checked *checked);
void checked_release(Checked *checked);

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

/* Runs a definition, resolved or not, shards and all. A failed run has handed over the samples that it
 * reached. The same definition gives the same bits on the same machine. The caller releases `outcome`. */
Status engine_run(const json_t *definition, const Library *library, const RunSink *sink, Outcome *outcome);
void outcome_release(Outcome *outcome);

/* Runs one shard, in any order and in any process, and appends its opaque outcome to `part`. Only the sink's
 * `progress` is called. If this fails, `outcome->error` is the whole experiment's. */
Status engine_run_shard(const json_t *definition, const Library *library, size_t shard, const RunSink *sink,
                        Buffer *part, Outcome *outcome);

/* Appends what engine_run_shard() made of `shard` to `part`. It is asked for each shard once, in order. */
typedef struct PartSource {
    void *context;
    bool (*read)(void *context, size_t shard, Buffer *part);
} PartSource;

/* Ends a sharded study, with the same series and outcome as engine_run(). */
Status engine_merge(const json_t *definition, const Library *library, const PartSource *parts,
                    const RunSink *sink, Outcome *outcome);

typedef struct RigValue {
    const char *name;
    double value;
} RigValue;

/* What a controller may know at one sample. */
typedef struct RigSample {
    double time;
    const RigValue *measured, *setpoints;
    size_t measured_count, setpoint_count, input_count;
    bool last; /* no step follows, and the commands should stay as they are */
} RigSample;

/* A controller outside the engine. A callback returns false to stop the run. */
typedef struct RigClient {
    void *context;
    /* At each sample, after the sink has had all earlier rows. It may wait, and may change `commands`, one
     * for each of the model's inputs. They start as NAN, which leaves an input to its signal. */
    bool (*sample)(void *context, const RigSample *sample, double *commands);
    /* At the end, with a resolved definition that has the commands as signals, unless a warning says why not.
     */
    bool (*replay)(void *context, const json_t *resolved);
} RigClient;

/* As engine_run(), for a `simulate` study without a controller. */
Status engine_run_rig(const json_t *definition, const Library *library, const RigClient *client,
                      const RunSink *sink, Outcome *outcome);

/* The JSON Schema (2020-12) of a definition, with its shared parts under "$defs". A new reference. */
json_t *engine_schema(void);

/* The built-in plants as {name: model}. A new reference. */
json_t *engine_plants(void);
