/* One entry of an `approximate` study's models: a Taylor model, lifted or not. */
#pragma once

#include "engine/model/transform/lifting.h"
#include "engine/study/study.h"

typedef struct Approximation {
    /* The options. */
    Plant own_plant;
    size_t taylor, carleman;
    bool affine, bilinear;
    TextList drop;

    /* What approximation_prepare() adds. */
    const char *label;
    Expansion expansion;
    Lifting lifting; /* empty unless `carleman` */
} Approximation;

typedef MAP_OF(Approximation) Approximations;

extern const Option approximation_option;

/* Expands and lifts, or refuses at `place`. */
bool approximation_prepare(Place place, const Scenario *scenario, Approximation *approximation,
                           Warnings *warnings);

/* The terms of its equations: a measure of the work that it has taken and will take. */
size_t approximation_terms(const Approximation *approximation);

Model approximation_model(Arena *arena, const Approximation *approximation);

/* A state's rate, in the variables of the model that was expanded. */
Node approximation_rate(Arena *arena, const Approximation *approximation, size_t state);

/* Sets its operating point, coefficients, lifted matrices and controllability rank in `json`. */
void approximation_write(Arena *arena, const Approximation *approximation, json_t *json, Warnings *warnings);

/* The index of the model with this label. The plant, which is "plant", has SIZE_MAX. Refuses any other. */
bool approximations_find(Place place, const Approximations *models, const char *label, size_t *index);
