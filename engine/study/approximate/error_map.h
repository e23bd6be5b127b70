/* How far each model's rate is from the reference's, over a grid of two variables, and which of two models is
 * the better at each point (Luta and Aarvåg, chapter 3). */
#pragma once

#include "engine/study/approximate/approximation.h"

typedef struct MapAxis {
    double from, to;
    size_t points;
} MapAxis;

typedef struct ErrorMap {
    Symbol of;
    MAP_OF(MapAxis) over;
    LIST_OF(TextList) compare;
    double tie, large, not_applicable;

    size_t (*pairs)[2], pair_count; /* `compare` as indices */
} ErrorMap;

extern const Option error_map_members[];

/* The models have been prepared. `reference` is an index, or SIZE_MAX for the plant. */
void error_map_check(Place place, const Model *plant, const Approximations *models, size_t reference,
                     ErrorMap *map);

/* Sets result.error_map. */
Status error_map_run(StudyRun *study, const Approximations *models, size_t reference, const ErrorMap *map);
