/* Finding the law: the search over the region, gamma and the decay rate, or the checking of a given gain. */
#pragma once

#include "engine/control/carleman/verify.h"

/* A number that does not apply is NAN. */
typedef struct CarlemanDesign {
    CarlemanLaw law;
    Verdict verdict;
    double gamma, decay, decay_max;
    double norm, margin; /* the length of the unknowns, and the least eigenvalue of all blocks */
    bool shortest;
} CarlemanDesign;

/* Fails with STATUS_INFEASIBLE, STATUS_NOT_FINITE or STATUS_CANCELLED. A law that is not certified is no
 * failure. */
Status carleman_design(Arena *arena, const CarlemanPlan *plan, CarlemanDesign *design, Error *error);

/* The design with the same region and gamma at a lower decay rate. */
Status carleman_calm(Arena *arena, const CarlemanPlan *plan, double decay, CarlemanDesign *design,
                     Error *error);

/* Of the linear part of the loop as it really runs: sampled, and with the delays that are not bridged. NAN if
 * it is too large. */
double carleman_sampled_radius(Arena *arena, const CarlemanPlan *plan, const CarlemanLaw *law);

/* A + B K, for the linear part K of the gain. */
double *carleman_closed_loop(Arena *arena, const CarlemanPlan *plan, const CarlemanLaw *law);

/* Writes result.design, and warns of what the design does not cover. */
void carleman_report(const CarlemanPlan *plan, const CarlemanDesign *design, ControllerSetup *setup);
