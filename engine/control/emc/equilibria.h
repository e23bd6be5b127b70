/* The set points that a run will visit, as far as they are known ahead, and where the model rests at each.
 * They are checked, reported on, and give the run's own searches a start. */
#pragma once

#include "engine/control/emc/projection.h"

typedef struct EmcEquilibrium {
    Point surroundings;       /* when it comes into force; the states are the initial ones */
    double *requested, *used; /* [m] they differ after a projection */
    bool projected;
    double *unknowns; /* at rest with the used set points; NULL if none were found */
} EmcEquilibrium;

/* In rising time, from the controller's start. There is one at least, and a long schedule is cut short. */
typedef struct EmcEquilibria {
    EmcEquilibrium *items;
    size_t count;
} EmcEquilibria;

EmcEquilibria *emc_equilibria_list(Arena *arena, const EmcPlant *plant);

/* Finds the equilibria by Newton's method, which passes the upper limits and those of the inputs. */
void emc_equilibria_solve(Arena *arena, EmcSteadyState *steady, EmcEquilibria *equilibria);

/* Tries harder for one that has none, within the limits. The error tells why there is none. */
Status emc_equilibrium_search(Arena *arena, EmcSteadyState *steady, EmcEquilibrium *equilibrium,
                              Error *error);

/* A copy in which the set points are projected. */
EmcEquilibria *emc_equilibria_project(Arena *arena, EmcSteadyState *steady, Projector *projector,
                                      const EmcEquilibria *equilibria);

/* Whether it has an equilibrium within the limits. */
bool emc_equilibrium_is_admissible(const EmcPlant *plant, const EmcEquilibrium *equilibrium);

/* The model's point at set points that have an equilibrium. */
Point emc_equilibrium_point(Arena *arena, const EmcPlant *plant, const EmcEquilibrium *equilibrium);

/* The first equilibrium within the limits; failing that, the initial state, guarded. */
Point emc_equilibria_typical_point(Arena *arena, const EmcPlant *plant, const EmcEquilibria *equilibria);

/* Writes "h1 = 0.9, h2 = 0.75", cut short to fit. */
enum { SETPOINTS_TEXT_SIZE = 160 };
const char *setpoints_text(const EmcPlant *plant, const double *values, char text[SETPOINTS_TEXT_SIZE]);
