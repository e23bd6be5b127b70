/* The plants that a lab has saved. An experiment inlines its model, so saving again changes no earlier run.
 */
#pragma once

#include "storage/db/owner.h"
#include "storage/db/store.h"

typedef struct SavedPlant {
    const char *name, *owner;
    bool private;
    int64_t version;
    const char *model; /* JSON */
} SavedPlant;

/* The plant's texts last only for the call, during which the store must not be used. */
typedef void (*PlantVisitor)(void *context, const SavedPlant *plant);

StoreStatus plant_visit(Store *store, const Caller *caller, const char *name, PlantVisitor visit,
                        void *context);
/* Visits up to `limit` of the plants that the caller sees, by name, starting after the name `after`. They
 * come without their models. */
StoreStatus plants_list(Store *store, const Caller *caller, const char *after, int64_t limit,
                        PlantVisitor visit, void *context);

/* Saves a plant, or a new version of one that the caller may change. A NULL `model` or a negative `private`
 * leaves that part as it is, and a new plant is then `private_by_default`. STORE_CONFLICT: a private plant of
 * somebody else's has the name. */
StoreStatus plant_save(Store *store, const Caller *caller, const char *name, const char *model, int private,
                       bool private_by_default, bool *created);
StoreStatus plant_delete(Store *store, const Caller *caller, const char *name);
