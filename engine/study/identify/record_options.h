/* A record as a definition describes it, and the way from there to its rows. */
#pragma once

#include "engine/signal/dataset.h"
#include "engine/study/identify/problem.h"

/* A record's own value of a parameter or an initial state. */
typedef struct OwnValue {
    double value;
    const char *first; /* a column, or NULL */
    bool fitted;
} OwnValue;

typedef MAP_OF(OwnValue) OwnValues;

typedef struct RecordText {
    Recording recording;
    MAP_OF(const char *) columns;
    NumberList rows;
    OwnValues parameters, initial;
    Record record; /* loaded from the above; states that are "fit" have their nominal values */
} RecordText;

extern const Option record_option;

/* Sets the record's rows, and their times from 0. Returns false after a refusal. */
bool record_load_times(Place place, RecordText *text);

/* Adds an output's readings, or a driver, whose gaps are then filled. Refuses a column without values. */
void record_add_channel(Place place, Record *record, FitChannel channel);
