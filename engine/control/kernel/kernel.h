/* From a plan to a kernel: excite or read, fit, and reduce; or linearise. */
#pragma once

#include "engine/base/warnings.h"
#include "engine/control/kernel/log_fit.h"

typedef struct KernelModel {
    Convolution full, reduced;
    Reduction reduction;
    size_t rank;            /* 0 for a linear kernel that is left whole */
    bool is_complete;       /* the plant is known to settle within its lags */
    size_t excited_samples; /* 0 if there was no excitation */
    double excited_step;
    Smoothing smoothing;
} KernelModel;

/* `rest` is an equilibrium of the plan's model; it is not read if the plan has logs. Fails with
 * STATUS_UNSUITABLE if the model does not settle there. */
Status kernel_build(Arena *arena, const KernelPlan *plan, const Point *rest, KernelModel *kernel,
                    Warnings *warnings, Error *error);

/* Adds the kernel and its reduction to `object`. */
Status kernel_write(Arena *arena, const KernelPlan *plan, const KernelModel *kernel, json_t *object,
                    Error *error);

/* The pulse response of a sampled system without feedthrough, up to the lag at which every state is within
 * `share` of its largest departure, but from `fewest` to `most` lags. Returns whether it settled. */
bool kernel_of_system(Arena *arena, const LinearSystem *sampled, double share, size_t fewest, size_t most,
                      Convolution *model);
