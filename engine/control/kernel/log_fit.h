/* A kernel from logs, whose memory is not known and whose rows are few and noisy. */
#pragma once

#include "engine/base/warnings.h"
#include "engine/control/kernel/options.h"

/* The Laguerre functions of which a smooth kernel is a sum. An order of 0 stands for free taps. */
typedef struct Smoothing {
    size_t order;
    double time_constant; /* in samples */
} Smoothing;

/* With the plan's lags, this is plain least squares. Without, it tries free taps of several lengths and
 * smooth kernels of several shapes, and keeps the one that best predicts rows left out of its fit. */
Status log_fit(Arena *arena, const KernelPlan *plan, Convolution *model, Smoothing *smoothing,
               Warnings *warnings, Error *error);
