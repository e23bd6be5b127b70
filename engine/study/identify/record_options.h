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
