/* How long work, far below the study that asked for it, learns that it is no longer wanted. */
#pragma once

#include "engine/base/status.h"

/* Zeroed, it never stops anything. */
typedef struct CancelCheck {
    Status (*check)(void *context); /* cheap; allocates nothing in an arena */
    void *context;
} CancelCheck;

/* STATUS_OK, or STATUS_CANCELLED with the run's message already written: pass that on. */
static inline Status cancel_check(const CancelCheck *cancel)
{
    return cancel->check ? cancel->check(cancel->context) : STATUS_OK;
}
