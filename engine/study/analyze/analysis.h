/* What the parts of the `analyze` study share. */
#pragma once

#include "engine/math/lti/linear_system.h"
#include "engine/study/study_run.h"

/* The values of a frequency response are counted over all its channels. */
enum { MOST_FREQUENCIES = 2000, MOST_RESPONSE_VALUES = 500000 };

/* `min` and `max` are NAN for their defaults. */
typedef struct Frequencies {
    double min, max;
    size_t points;
    bool resonances;
} Frequencies;

typedef struct Analysis {
    StudyRun *study;
    const Model *model;
    size_t *inputs, *outputs;
    LinearSystem system;
    Roots poles, zeros;
    double *gain;
    size_t *integrators;
} Analysis;

/* Rising frequencies for a response that has these roots in s and so many channels, none above `highest`. */
NumberList frequencies_choose(Arena *arena, const Frequencies *asked, size_t root_sets, const Roots *roots,
                              size_t channels, double highest);

/* Writes result.frequency_response. */
void analysis_write_response(const Analysis *analysis, const Frequencies *asked);
