/* What a definition says of a `qdmc` controller. */
#pragma once

#include "engine/control/history.h"
#include "engine/control/kernel/options.h"
#include "engine/control/soft_limit.h"

typedef enum QdmcTuning { TUNING_CHECKED, TUNING_SIMPLE } QdmcTuning;

typedef struct QdmcOptions {
    int tuning;
    size_t horizon, moves; /* 0 to choose */
    SignalMap weights;
    NumberMap move_weights;
    LIST_OF(SoftLimit) soft_limits;
    KernelOptions kernel;

    /* Set by qdmc_check(). */
    KernelPlan plan;
    Ports predicted; /* the outputs with a weight, then those with only a soft limit */
    size_t weighted;
} QdmcOptions;

extern const Option qdmc_options[];

void qdmc_check(Place place, ControlProblem *problem, void *options);

/* Whether the plan has a model that is small and plain enough to be linearised wherever that helps. */
bool qdmc_can_linearise(const KernelPlan *plan);

/* Why a QP with this horizon and these moves is too large, or NULL. */
const char *qdmc_why_too_large(Arena *arena, const ControlProblem *problem, const QdmcOptions *options,
                               size_t horizon, size_t moves);
