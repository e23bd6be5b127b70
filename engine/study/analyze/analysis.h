/* What the parts of the `analyze` study share. */
#pragma once

#include "engine/math/linalg.h"
#include "engine/math/lti/linear_system.h"
#include "engine/study/study_run.h"

/* The values of a frequency response are counted over all its channels. */
enum { MOST_FREQUENCIES = 2000, MOST_RESPONSE_VALUES = 500000, MOST_ANALYSED_DELAYS = 50 };

/* `min` and `max` are NAN for their defaults. */
typedef struct Frequencies {
    double min, max;
    size_t points;
    bool resonances;
} Frequencies;

typedef struct Delays {
    size_t count;
    double *times;
    LinearSystem open;        /* with the delayed values as further inputs, and what is delayed as outputs */
    LinearSystem prompt;      /* with all delays zero */
    LinearSystem approximate; /* with states for those that are inside */
    bool are_inside;          /* some cannot be moved to an input or an output */
    bool are_in_loop;         /* some move the poles */
    double *shortest;         /* the least delay of each channel of `open` */
    Lu *lu;
} Delays;

typedef struct Analysis {
    StudyRun *study;
    const Model *model;
    size_t *inputs, *outputs;
    LinearSystem system;
    Roots poles, zeros;
    double *gain;
    size_t *integrators;
    Delays *delays; /* NULL if the model has none */
} Analysis;

/* Rising frequencies for a response that has these roots in s and so many channels, none above `highest`. */
NumberList frequencies_choose(Arena *arena, const Frequencies *asked, size_t root_sets, const Roots *roots,
                              size_t channels, double highest);

/* Writes result.frequency_response. */
void analysis_write_response(const Analysis *analysis, const Frequencies *asked);

/* Writes result.delays. If one lies in a loop, the system and `shown` become those of an approximation. */
Status analysis_add_delays(Analysis *analysis, const Point *point, const Model **shown);

double delays_shortest(const Delays *delays, size_t channel);

/* From the real and imaginary response of `open`, that of the plant, with each channel's shortest delay taken
 * out. */
void delays_close(const Delays *delays, double frequency, const double *const open[2],
                  double *const closed[2]);

/* If the definition has a linear controller, writes result.closed_loop, result.loops and result.design.
 * `locus_points` is per decade of gain; 0 asks for the default. */
Status analysis_write_loops(StudyRun *study, const Frequencies *asked, size_t locus_points);

/* For a controller that comes without `time`: samples so fine that it acts as a continuous one. */
Timing *analysis_default_time(Arena *arena, const Scenario *scenario);
