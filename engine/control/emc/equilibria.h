/* The set points that a run will visit, as far as they are known ahead, and where the model rests at each.
 * They are checked, reported on, and give the run's own searches a start. */
#pragma once

#include "engine/control/emc/projection.h"

typedef struct Station {
    Point surroundings;       /* when it comes into force; the states are the initial ones */
    double *requested, *used; /* [m] they differ after a projection */
    bool projected;
    double *unknowns; /* at rest with the used set points; NULL if none were found */
} Station;

/* In rising time, from the controller's start. There is one at least, and a long schedule is cut short. */
typedef struct Stations {
    Station *items;
    size_t count;
} Stations;

Stations *stations_list(Arena *arena, const EmcPlant *plant);

/* Finds the equilibria by Newton's method, which passes the upper limits and those of the inputs. */
void stations_solve(Arena *arena, Rest *rest, Stations *stations);

/* Tries harder for one that has none, within the limits. The error tells why there is none. */
Status station_search(Arena *arena, Rest *rest, Station *station, Error *error);

/* A copy in which the set points are projected. */
Stations *stations_project(Arena *arena, Rest *rest, Projector *projector, const Stations *stations);

/* Whether it has an equilibrium within the limits. */
bool station_is_admissible(const EmcPlant *plant, const Station *station);

/* The model's point at a station that has an equilibrium. */
Point station_point(Arena *arena, const EmcPlant *plant, const Station *station);

/* The first equilibrium within the limits; failing that, the initial state, guarded. */
Point stations_typical_point(Arena *arena, const EmcPlant *plant, const Stations *stations);

/* Writes "h1 = 0.9, h2 = 0.75", cut short to fit. */
enum { SETPOINTS_TEXT_SIZE = 160 };
const char *setpoints_text(const EmcPlant *plant, const double *values, char text[SETPOINTS_TEXT_SIZE]);
