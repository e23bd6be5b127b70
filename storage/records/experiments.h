/* The records of experiments. The queue (queue.h) moves them from one status to the next.
 * Members marked JSON hold text that this program wrote, so they go into answers as they are. */
#pragma once

#include "storage/db/owner.h"
#include "storage/db/store.h"

typedef enum Stage { STAGE_QUEUED, STAGE_RUNNING, STAGE_SUCCEEDED, STAGE_FAILED, STAGE_CANCELLED } Stage;
enum { STAGE_COUNT = STAGE_CANCELLED + 1, FINGERPRINT_SIZE = 16 };

/* The words of the API's "status", ended by NULL. */
extern const char *const STAGE_NAMES[STAGE_COUNT + 1];

static inline bool stage_is_final(Stage stage)
{
    return stage >= STAGE_SUCCEEDED;
}

/* The part of a record that may be copied and kept. */
typedef struct Standing {
    int64_t number; /* rises with the time of submission; never shown */
    char id[ID_SIZE];
    char owner[OWNER_NAME_SIZE];
    Stage stage;
    double progress;
    int64_t series; /* 0 if there is none yet */
    int64_t samples;
} Standing;

typedef struct ExperimentRecord {
    Standing standing;
    bool private;
    const char *name, *plant, *controller, *study, *engine_version;
    const char *tags, *error;                    /* JSON */
    int64_t created_at, started_at, finished_at; /* 0 until then */
    int64_t warning_count;
    const char *definition, *resolved, *warnings, *result; /* JSON, and only if asked for */
} ExperimentRecord;

/* The experiment's texts last only for the call, during which the store must not be used. */
typedef void (*ExperimentVisitor)(void *context, const ExperimentRecord *experiment);

StoreStatus experiment_visit(Store *store, const Caller *caller, const char *id, bool in_full,
                             ExperimentVisitor visit, void *context);
StoreStatus experiment_standing(Store *store, const Caller *caller, const char *id, Standing *standing);

typedef struct ExperimentFilter {
    const char *status, *owner, *tag, *words; /* NULL lets all through */
    int64_t before;                           /* a number, or 0 to start from the newest */
    int64_t limit;
} ExperimentFilter;

/* Newest first. `next` is the `before` of the next page, or 0 if this is the last. */
StoreStatus experiments_list(Store *store, const Caller *caller, const ExperimentFilter *filter,
                             ExperimentVisitor visit, void *context, int64_t *next);

/* The experiment that `owner` made with an idempotency key. STORE_CONFLICT if its fingerprint differs. */
StoreStatus experiment_by_key(Db *db, const char *owner, const char *key, const unsigned char *fingerprint,
                              char id[ID_SIZE]);

/* NULL, or a negative `private`, leaves that part as it is. */
StoreStatus experiment_relabel(Store *store, int64_t number, const char *name, const char *tags, int private);

/* Deletes some of the experiments that ended before `moment`, and returns how many. */
int experiments_expire(Store *store, int64_t moment);

typedef struct Submission {
    const char *owner;
    bool private;
    const char *name, *plant, *controller, *study;
    const char *tags, *definition, *resolved, *datasets; /* JSON; `datasets` may be NULL */
    size_t shards;
    const char *idempotency_key; /* may be NULL */
    unsigned char fingerprint[FINGERPRINT_SIZE];
} Submission;

typedef struct Ending {
    Stage stage;
    double progress;
    const char *result, *warnings, *error; /* JSON, or NULL */
    int64_t warning_count;
} Ending;

/* The steps of a life, for use in a StoreWork. A run made outside the queue takes them all in one.
 * Those that return false found the experiment ended or deleted, and changed nothing. */
int64_t experiment_insert(Db *db, const Submission *submission, const char *id);
bool experiment_start(Db *db, int64_t number);
/* Discards the series that it had before. */
bool experiment_set_series(Db *db, int64_t number, int64_t series);
/* Keeps its series as far as that has come. */
bool experiment_end(Db *db, int64_t number, const Ending *ending);
