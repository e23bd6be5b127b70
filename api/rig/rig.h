/* One rig: its run, what its client is told, and the experiment that it becomes. */
#pragma once

#include "api/check/draft.h"
#include "api/rig/rig_host.h"
#include "storage/series/series.h"

#include <stdatomic.h>

typedef struct Rig {
    /* These never change. */
    char id[ID_SIZE], owner[OWNER_NAME_SIZE];
    const RigHost *host;
    Store *store;
    json_t *posted; /* the draft points into it */
    Draft draft;
    const json_t *inputs; /* the model's, by name and in its order */

    pthread_mutex_t turn; /* held for a step; guards the next group */
    RigRun *run;
    SeriesWriter *series;
    size_t columns;
    double time;
    StoreStatus stored; /* once it is done */

    pthread_mutex_t view; /* held briefly; guards the next group */
    Buffer sample, ending;
    atomic_bool done;

    /* The table's own. */
    struct Rig *next;
    size_t users;
    double last_used;
    bool removed;
} Rig;

/* Takes over the draft of request->json. Returns NULL if memory runs out. */
Rig *rig_new(const Request *request, const RigHost *host, Draft *draft);
/* A rig that is not done leaves nothing behind. */
void rig_free(Rig *rig);

/* Call these two holding `turn`. The first returns false if no process could be started. */
bool rig_start(Rig *rig);
void rig_step(Rig *rig, const double *commands);

/* The rig as the API gives it. */
void rig_write(Rig *rig, Buffer *out);
