/* What the lab has stored, as the engine asks for it, and as far as one caller may see it. */
#pragma once

#include "engine/engine.h"
#include "storage/db/owner.h"
#include "storage/db/store.h"

typedef struct Lab {
    Store *store;
    const Caller *caller;
    bool gave_private; /* a private plant or dataset has been read */
} Lab;

/* Lasts as long as `lab`. */
Library lab_library(Lab *lab);
