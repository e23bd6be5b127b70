/* The set points that a run will visit, as far as they are known ahead, and where the model rests at each. */
#pragma once

#include "engine/control/controller.h"
#include "engine/model/linearise.h"

/* Longer schedules are cut short. */
enum { MOST_SCHEDULED = 16 };

typedef struct Scheduled {
    /* When it comes into force, with the undriven inputs of that time; all else is as at the start. */
    Point surroundings;
    double *setpoints; /* for the outputs that were asked for */
} Scheduled;

/* Lists the different combinations of the `outputs`' set points and the undriven inputs, in rising time from
 * the controller's start, and returns their number. There is one at least. */
size_t schedule_list(Arena *arena, const ControlProblem *problem, size_t count, const size_t *outputs,
                     Scheduled **list);

typedef struct SetpointEquilibrium {
    double time;             /* from which it is in force */
    const double *setpoints; /* for the outputs that were asked for */
    LinearModel linear;      /* as design_point.h gives it: the feedforward parameters are inputs too */
} SetpointEquilibrium;

/* The model linearised at the equilibrium of each entry of that list, and of each set point's lowest and
 * highest value, in rising time. Each is sought from the one before. Those that do not exist within the
 * inputs' bounds are left out, so the number that is returned may be 0. */
size_t schedule_equilibria(Arena *arena, const ControlProblem *problem, size_t count, const size_t *outputs,
                           SetpointEquilibrium **list);

/* A point at which a design is checked. */
typedef struct DesignSite {
    const LinearModel *linear;
    const char *setpoints; /* that have their equilibrium here, as text; or NULL */
    bool is_held;          /* the plant is meant to stay here, and not just to pass */
} DesignSite;

/* The operating point, and then those of the equilibria at which the linear model differs from all before.
 * Returns their number. The operating point is held if it is a set point's, was asked for, or is all that is
 * known. */
size_t schedule_sites(Arena *arena, const ControlProblem *problem, const LinearModel *operating_point,
                      size_t count, const size_t *outputs, DesignSite **sites);

/* The highest peak of the sensitivity that a default design should have there. Above 2, a loop rings, and a
 * modest model error can make it unstable. */
#define ROBUST_PEAK 2.0
static inline double design_site_peak(const DesignSite *site)
{
    return site->is_held ? ROBUST_PEAK : 2 * ROBUST_PEAK;
}

/* "h1 = 0.9, h2 = 0.75", for a message. */
const char *schedule_text(Arena *arena, const Model *model, size_t count, const size_t *outputs,
                          const double *setpoints);
