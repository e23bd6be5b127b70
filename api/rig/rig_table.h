/* The rigs and live controllers that are open, and those that have lately ended. Any thread may call any
 * function here. A rig that is handed out stays whole until it is put back, even if it is removed meanwhile.
 */
#pragma once

#include "api/rig/rig.h"

typedef struct RigTable RigTable;

RigTable *rig_table_new(const RigHost *host);
/* Once no request is left. */
void rig_table_free(RigTable *table);

typedef enum Admission { RIG_ADMITTED, RIG_SERVER_FULL, RIG_OWNER_FULL } Admission;

/* How many rigs one account may have open. */
size_t rig_table_share(const RigTable *table);
/* If the rig is admitted, the table owns it and has handed it out. */
Admission rig_table_add(RigTable *table, Rig *rig, bool accounts);

/* NULL unless the caller sees such a rig. `users` is how many others have it now. */
Rig *rig_table_take(RigTable *table, const Caller *caller, RigKind kind, const char *id, size_t *users);
typedef enum Handling { RIG_LOOKED_AT, RIG_USED, RIG_REMOVED } Handling;
void rig_table_put_back(RigTable *table, Rig *rig, Handling handling);

/* Writes the rigs that the caller sees, newest first, with commas between. */
void rig_table_write(RigTable *table, const Caller *caller, RigKind kind, Buffer *out);
/* Whether an open rig that the caller sees plays the dataset. */
bool rig_table_uses_dataset(RigTable *table, const Caller *caller, const char *dataset);
/* A rig shows the latest sample of its experiment, so it is hidden or shown with it. */
void rig_table_follow_privacy(RigTable *table, const char *experiment, bool private);
void rig_table_remove_owner(RigTable *table, const char *owner);

/* Frees those that have been idle for too long. */
void rig_table_expire(RigTable *table);

/* Calls rig_tend() for each live controller that is not taking a step. */
void rig_table_tend(RigTable *table);
