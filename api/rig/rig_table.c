#include "api/rig/rig_table.h"

#include "storage/db/moment.h"

#include <stdlib.h>
#include <string.h>

/* One account may take this share of the rigs. Ended ones are kept for a client that missed the last answer.
 */
enum { ACCOUNTS_TO_FILL = 8, MOST_ENDED = 256 };

struct RigTable {
    const RigHost *host;
    pthread_mutex_t mutex;
    Rig *first; /* the newest */
};

RigTable *rig_table_new(const RigHost *host)
{
    RigTable *table = calloc(1, sizeof *table);
    if (table) {
        table->host = host;
        pthread_mutex_init(&table->mutex, NULL);
    }
    return table;
}

static void free_chain(Rig *rig)
{
    while (rig) {
        Rig *next = rig->next;
        rig_free(rig);
        rig = next;
    }
}

void rig_table_free(RigTable *table)
{
    if (table)
        free_chain(table->first);
    free(table);
}

size_t rig_table_share(const RigTable *table)
{
    return (table->host->max_rigs + ACCOUNTS_TO_FILL - 1) / ACCOUNTS_TO_FILL;
}

Admission rig_table_add(RigTable *table, Rig *rig, bool accounts)
{
    size_t open = 0, own = 0;
    pthread_mutex_lock(&table->mutex);
    for (const Rig *other = table->first; other; other = other->next) {
        open += !other->done;
        own += !other->done && strcmp(other->owner, rig->owner) == 0;
    }
    Admission admission = open >= table->host->max_rigs               ? RIG_SERVER_FULL
                          : accounts && own >= rig_table_share(table) ? RIG_OWNER_FULL
                                                                      : RIG_ADMITTED;
    if (admission == RIG_ADMITTED) {
        rig->users = 1;
        rig->last_used = steady_seconds();
        rig->next = table->first;
        table->first = rig;
    }
    pthread_mutex_unlock(&table->mutex);
    return admission;
}

static bool is_seen(const Rig *rig, const Caller *caller)
{
    return !rig->removed && caller_sees(caller, rig->owner, rig->private);
}

Rig *rig_table_take(RigTable *table, const Caller *caller, RigKind kind, const char *id, size_t *users)
{
    pthread_mutex_lock(&table->mutex);
    Rig *rig = table->first;
    while (rig && (strcmp(rig->id, id) != 0 || rig->kind != kind || !is_seen(rig, caller)))
        rig = rig->next;
    if (rig)
        *users = rig->users++;
    pthread_mutex_unlock(&table->mutex);
    return rig;
}

void rig_table_put_back(RigTable *table, Rig *rig, Handling handling)
{
    pthread_mutex_lock(&table->mutex);
    rig->users--;
    if (handling == RIG_USED)
        rig->last_used = steady_seconds();
    bool removed = rig->removed |= handling == RIG_REMOVED;
    pthread_mutex_unlock(&table->mutex);
    if (removed)
        rig_table_expire(table);
}

void rig_table_write(RigTable *table, const Caller *caller, RigKind kind, Buffer *out)
{
    size_t count = 0;
    pthread_mutex_lock(&table->mutex);
    for (Rig *rig = table->first; rig; rig = rig->next) {
        if (rig->kind == kind && is_seen(rig, caller)) {
            buffer_text(out, count++ ? "," : "");
            rig_write(rig, out);
        }
    }
    pthread_mutex_unlock(&table->mutex);
}

bool rig_table_uses_dataset(RigTable *table, const Caller *caller, const char *dataset)
{
    bool uses = false;
    pthread_mutex_lock(&table->mutex);
    for (const Rig *rig = table->first; rig; rig = rig->next)
        uses |= !rig->done && is_seen(rig, caller) && json_object_get(rig->draft.checked.datasets, dataset);
    pthread_mutex_unlock(&table->mutex);
    return uses;
}

void rig_table_follow_privacy(RigTable *table, const char *experiment, bool private)
{
    pthread_mutex_lock(&table->mutex);
    for (Rig *rig = table->first; rig; rig = rig->next) {
        pthread_mutex_lock(&rig->view);
        if (strcmp(rig->experiment, experiment) == 0)
            rig->private = private;
        pthread_mutex_unlock(&rig->view);
    }
    pthread_mutex_unlock(&table->mutex);
}

void rig_table_remove_owner(RigTable *table, const char *owner)
{
    pthread_mutex_lock(&table->mutex);
    for (Rig *rig = table->first; rig; rig = rig->next)
        rig->removed |= strcmp(rig->owner, owner) == 0;
    pthread_mutex_unlock(&table->mutex);
    rig_table_expire(table);
}

void rig_table_expire(RigTable *table)
{
    double earliest = steady_seconds() - table->host->idle_seconds;
    Rig *gone = NULL;
    size_t ended = 0;
    pthread_mutex_lock(&table->mutex);
    for (Rig **link = &table->first, *rig; (rig = *link);) {
        bool surplus = rig->done && ++ended > MOST_ENDED;
        if (rig->users || !(rig->removed || surplus || rig->last_used < earliest)) {
            link = &rig->next;
            continue;
        }
        *link = rig->next;
        rig->next = gone;
        gone = rig;
    }
    pthread_mutex_unlock(&table->mutex);
    /* Outside the lock, since each waits for its process to end. */
    free_chain(gone);
}

void rig_table_tend(RigTable *table)
{
    pthread_mutex_lock(&table->mutex);
    for (Rig *rig = table->first; rig; rig = rig->next) {
        if (rig->kind != RIG_CONTROLLER || rig->done || rig->users)
            continue;
        /* As a user, so that it stays in the list while the lock is given up. */
        rig->users++;
        pthread_mutex_unlock(&table->mutex);
        if (pthread_mutex_trylock(&rig->turn) == 0) {
            rig_tend(rig);
            pthread_mutex_unlock(&rig->turn);
        }
        pthread_mutex_lock(&table->mutex);
        rig->users--;
    }
    pthread_mutex_unlock(&table->mutex);
}
