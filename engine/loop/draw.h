/* One true plant out of the many that `uncertainty` allows, with the seed of its noise. */
#pragma once

#include "engine/base/warnings.h"
#include "engine/loop/scenario.h"

typedef struct Draw {
    size_t seed;
    NumberMap values; /* of parameters, and of states at the start */
} Draw;

extern const Option draw_members[];

/* Makes `start`, which has memory of its own, the point for loop_start(). A state beyond its physical bounds
 * is moved onto them, with a warning. */
void draw_start(const Draw *draw, const Model *model, Point *start, Warnings *warnings);

/* What `draw_members` reads. A new reference. */
json_t *draw_json(const Draw *draw);

typedef enum Sampling { SAMPLING_RANDOM, SAMPLING_STRATIFIED } Sampling;

/* Draws runs in any order: each depends only on the scenario's seed, its own number and, if stratified, the
 * number of runs. */
typedef struct Sampler Sampler;

Sampler *sampler_new(Arena *arena, const Scenario *scenario, Sampling sampling, size_t runs);

/* A draw with room for the scenario's uncertain quantities. */
Draw draw_new(Arena *arena, const Scenario *scenario);
void sampler_draw(const Sampler *sampler, size_t run, Draw *draw);

/* Whether any signal differs from seed to seed. */
bool scenario_has_seeded_signals(const Scenario *scenario);
