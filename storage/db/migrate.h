/* Brings a database up to this version's schema. Migration N is the Nth file of storage/migrations, and
 * PRAGMA user_version counts those applied. A released migration is never edited. */
#pragma once

#include "engine/base/embedded.h"
#include "storage/db/db.h"

extern const EmbeddedFile embedded_migrations[];

/* Only reads. Refuses a database that is another program's, or newer than `migrations`. */
bool migrate_check(Db *db, const EmbeddedFile *migrations, Error *error);

/* Checks, then applies what is missing in one transaction: all of it, or on failure none. */
bool migrate(Db *db, const EmbeddedFile *migrations, Error *error);
