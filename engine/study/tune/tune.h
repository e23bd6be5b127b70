/* What the files of the tuning study share. */
#pragma once

#include "engine/loop/scores.h"
#include "engine/study/variation/variation.h"

typedef enum Scale { SCALE_LINEAR, SCALE_LOG } Scale;
typedef enum TuneSearch { SEARCH_GLOBAL, SEARCH_LOCAL } TuneSearch;

typedef struct Knob {
    double min, max, start;
    int scale;
    bool whole;
} Knob;

/* One part of what is minimised: a run's score, or any number in its result. */
typedef struct Summand {
    const char *name;
    double weight;
    const Score *score; /* NULL if `pointer` is set */
    const char *pointer;
} Summand;

typedef struct Tune {
    MAP_OF(Knob) vary;
    NumberMap metric;
    size_t budget;
    int search;
    json_t *study;

    Variation variation;
    Summand *terms; /* one for each entry of `metric` */
} Tune;

/* A knob's value at a position from 0 to 1 along its range, and back. */
double knob_value(const Knob *knob, double position);
double knob_position(const Knob *knob, double value);

Status tune_run(StudyRun *study, const void *options);
