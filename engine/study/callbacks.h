/* How a running study talks to the caller of engine.h. */
#pragma once

#include "engine/base/buffer.h"
#include "engine/signal/column.h"
#include "engine/study/outcome.h"

#include <jansson.h>
#include <stdbool.h>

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

/* Appends what engine_run_shard() made of `shard` to `part`. It is asked for each shard once, in order. */
typedef struct PartSource {
    void *context;
    bool (*read)(void *context, size_t shard, Buffer *part);
} PartSource;

/* A run's cost is not known ahead, so each has a shard of its own as long as there are no more than these. */
enum { SWEEP_SHARDS = 512 };

enum { MOST_OFFERS = 16 };

/* Others who can make a study's runs for it, ahead of time. The study's result does not depend on them. */
typedef struct RunHelpers {
    void *context;
    /* Gives the outcome of this definition if a helper has begun it, and may wait for that. If not, it
     * returns false, and `helpers` is the number of offers that could be taken up now, at most MOST_OFFERS.
     */
    bool (*claim)(void *context, const json_t *definition, Outcome *outcome, size_t *helpers);
    /* A list of definitions, the likeliest to be needed first. It replaces the offers that nobody has begun.
     */
    void (*offer)(void *context, const json_t *definitions);
} RunHelpers;

/* A caller that looks after the runs of a sweep one by one. Either callback may be NULL. */
typedef struct SweepHost {
    void *context;
    /* Before each run of a shard. Returns NULL to let it run, or else the error to record, as a new
     * reference. */
    json_t *(*begin_run)(void *context, size_t position);
    /* Takes the entries of `result.runs` in order, and that list then stays empty. False stops the sweep. */
    bool (*keep_run)(void *context, const json_t *entry);
    const RunHelpers *helpers; /* for a tuning; may be NULL */
} SweepHost;

/* What a result's text has where its runs were handed to a SweepHost. No JSON string can hold this. */
#define RUNS_PLACE "\"runs\":[]"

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

/* What a live controller answers to one step. */
typedef struct LiveAnswer {
    double time; /* of the next sample */
    const RigValue *inputs;
    size_t input_count;
    const json_t *warnings; /* those that this step raised */
    bool last;
} LiveAnswer;

/* A plant outside the engine. */
typedef struct LiveClient {
    void *context;
    /* Once: {"measured": {...}, "setpoints": {...}, "applied": {...}}, whose keys are the names that a step
     * may give. */
    bool (*names)(void *context, const json_t *names);
    /* Before the first step, with no inputs, and after each, once the sink has had its row. Unless it is the
     * last, waits for the next step, and writes a value or NAN for each of those names, in their order. False
     * closes the controller. */
    bool (*step)(void *context, const LiveAnswer *answer, double *given, size_t count);
} LiveClient;
