/* A fit as the `identify` study poses it: which values are unknown, and the records that are to tell them. */
#pragma once

#include "engine/study/study.h"

/* One variable's value in each row of a record. */
typedef struct FitChannel {
    Symbol symbol;
    double *values;
} FitChannel;

typedef struct Record {
    const char *dataset; /* NULL for the run of the definition's own scenario */
    bool validates;      /* it is only scored, not fitted */
    size_t rows, first_scored;
    double *times;                /* from 0, never falling */
    LIST_OF(FitChannel) drivers;  /* inputs and parameters, each held until the next row; they have no gaps */
    LIST_OF(FitChannel) readings; /* outputs, with NaN in the gaps */
    double *parameters, *states;  /* the record's own values, and NaN where it has none */
    size_t filled_gaps;           /* in its drivers */
} Record;

#define ALL_RECORDS SIZE_MAX

typedef struct Unknown {
    const char *name;
    Symbol symbol; /* a parameter, or a state for its initial value */
    size_t record; /* that it belongs to, or ALL_RECORDS */
    double guess, min, max;
    double typical; /* a positive size */
} Unknown;

typedef struct Problem {
    const Model *model;
    const Scenario *scenario;
    LIST_OF(Unknown) unknowns;
    LIST_OF(Record) records; /* those to fit come first */
    double *weights;         /* for each of the model's outputs */
    size_t starts, evaluations;
    double spread;
} Problem;

/* The study's options, which hold the problem once identify_check() has passed. */
extern const Option identify_members[];

typedef struct Bounds {
    double min, max, start;
} Bounds;

typedef struct IdentifyOptions {
    MAP_OF(Bounds) fit;
    AnyList data, validate; /* of the RecordText of record_options.h */
    NumberMap weights;
    Problem problem;
} IdentifyOptions;

void identify_check(Place place, Experiment *experiment, void *options);
