/* From a checked `qdmc` controller to its kernel and its tuning, and the report on both. */
#pragma once

#include "engine/control/kernel/kernel.h"
#include "engine/control/qdmc/options.h"
#include "engine/control/qdmc/planner.h"
#include "engine/control/qdmc/predictor.h"

typedef struct QdmcDesign {
    Wiring wiring;
    Tuning tuning;
    Point rest; /* its states are NULL if the kernel comes from logs */
    KernelModel model;
    /* In the wiring's order, and with the instruments' delays: what it predicts with, and that before its
     * reduction. */
    Convolution kernel, full;
    Playback **weights; /* per weighted output; NULL if the weights are the defaults */
    /* What the default move weights are scaled by: see TunerProblem. */
    const double *scale_weights;
    double *effect_floors;
    double total_effect; /* the weighted square of how far the inputs' usual amplitudes move the outputs */
} QdmcDesign;

Status qdmc_design(const ControlProblem *problem, const QdmcOptions *options, ControllerSetup *setup,
                   QdmcDesign *design);

/* A plan's kernel in the wiring's order, with the delays of the instruments. */
Convolution qdmc_rewire(Arena *arena, const Wiring *wiring, const KernelPlan *plan,
                        const Convolution *kernel);

/* The same of the model's linearisation at an equilibrium, whatever the plan's source, lags and rank. */
Status qdmc_linear_kernel(Arena *arena, const QdmcDesign *design, const KernelPlan *plan, const Point *point,
                          Convolution *kernel);

/* Fills in the tuning for the design's kernel, with the move weights of the simple rule. */
Status qdmc_shape(Arena *arena, const QdmcOptions *options, QdmcDesign *design, Error *error);

/* Of the controller's model at an equilibrium: the largest real part of a pole between its ports, and whether
 * the loop is stable there. */
double qdmc_rightmost_pole(Arena *arena, const QdmcDesign *design, const Point *point);
bool qdmc_holds_at(Arena *arena, const QdmcDesign *design, const Point *point);

/* Adds the spectral radii to the setup's design, and warns of a loop that is unstable. */
void qdmc_report_stability(const QdmcOptions *options, const QdmcDesign *design, ControllerSetup *setup);
