/* What a definition says of a `reduce` study. */
#pragma once

#include "engine/control/kernel/options.h"
#include "engine/study/study.h"

typedef struct FieldBasis {
    const char *name;
    size_t degree;
} FieldBasis;

/* An excitation of the plant, logs, or neither. */
typedef struct Validate {
    ExciteOptions *excite;
    Logs logs;
} Validate;

typedef struct ReduceOptions {
    KernelOptions kernel;
    Logs data;
    Validate validate;
    FieldBasis *field;
    NumberMap offsets;
    Plant own_plant;

    /* Set by reduce_check(). Without logs to validate on, `excitation` is for the plant; with no samples in
     * it either, the end of each fitted log is held out. */
    KernelPlan plan;
    Excitation excitation;
    Trace *traces;
    double *offset_of_output;
} ReduceOptions;

extern const Option reduce_options[];

void reduce_check(Place place, Experiment *experiment, void *options);
