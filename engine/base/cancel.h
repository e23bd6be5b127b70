/* How long work, far below the study that asked for it, learns that it is no longer wanted. */
#pragma once

#include "engine/base/status.h"

/* Zeroed, it never stops anything. */
typedef struct Pulse {
    Status (*check)(void *context); /* cheap; allocates nothing in an arena */
    void *context;
} Pulse;

/* STATUS_OK, or STATUS_CANCELLED with the run's message already written: pass that on. */
static inline Status pulse_check(const Pulse *pulse)
{
    return pulse->check ? pulse->check(pulse->context) : STATUS_OK;
}
