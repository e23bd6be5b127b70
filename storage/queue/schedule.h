/* Whose turn it is: the unfinished experiments, in memory. It knows no SQL and takes no locks.
 *
 * A run is done in pieces: its shards, if it has any, and then a last piece, which merges them or is the
 * whole run. A free worker goes to the owner who has the fewest at work, and among equals to the one who has
 * waited longest. An owner's runs start in order, in turns with the shards of that owner's studies.
 *
 * A spare worker serves only owners who have no worker, and none of whose runs has had to give a spare one
 * up. */
#pragma once

#include "storage/db/owner.h"
#include "storage/queue/errands.h"

#include <stddef.h>
#include <stdint.h>

typedef struct Account Account;

typedef struct Piece {
    bool taken; /* at work, or done */
    unsigned char strikes;
    bool disk_full; /* the cause of the latest failed write */
} Piece;

typedef struct Run {
    int64_t number;
    char id[ID_SIZE];
    Account *account;
    size_t shards, shards_done;
    Piece *pieces;      /* shards + 1 */
    size_t first_free;  /* all pieces before it are taken */
    size_t holders;     /* pieces picked and not yet released */
    double share_ahead; /* the progress within those pieces, added up */
    double progress;
    uint64_t *given_up; /* for each shard, as in a Job; NULL until there is one */
    Errands *errands;   /* NULL until it offers one */
    bool started, dropped;
    bool recalled; /* from a spare worker, so it waits for a regular one */
    struct Run *next;
} Run;

/* Start from {0}. */
typedef struct Schedule {
    Account *accounts;
    uint64_t turn;
    size_t waiting, started;
} Schedule;

/* Numbers must rise from call to call. NULL if memory runs out. */
Run *schedule_add(Schedule *schedule, const char *owner, int64_t number, const char *id, size_t shards);
Run *schedule_find(const Schedule *schedule, const char *owner, int64_t number);
const char *run_owner(const Run *run);
bool schedule_has_runs(const Schedule *schedule, const char *owner);
/* 1 for a run that is next to start, counting one run of each owner a round; 0 once it has started. */
size_t schedule_position(const Schedule *schedule, const Run *run);

/* Hands out the next piece, or returns NULL. When its worker is free again call schedule_free_worker(); when
 * its outcome is stored, schedule_release(), with `again` to have it done anew. */
Run *schedule_pick(Schedule *schedule, size_t *piece);
Run *schedule_pick_for_spare(Schedule *schedule, size_t *piece);
bool schedule_wants_spare(const Schedule *schedule);
void schedule_free_worker(Run *run);
void schedule_release(Run *run, size_t piece, bool again);

/* Whether schedule_pick() would find a piece. */
bool schedule_has_piece(const Schedule *schedule);
/* Hands out an errand, which counts against nobody's turn, or returns NULL. End it with an answer, or NULL.
 */
Run *schedule_pick_errand(Schedule *schedule, Errand **errand);
void schedule_end_errand(Run *run, Errand *errand, const Buffer *answer);

/* Ends a run. Its memory lasts until its last piece is released. */
void schedule_drop(Schedule *schedule, Run *run);
void schedule_clear(Schedule *schedule);
