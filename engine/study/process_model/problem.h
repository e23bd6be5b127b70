/* The options of the `process_model` study, and the record that they name. */
#pragma once

#include "engine/study/identify/record_options.h"
#include "engine/study/process_model/fit.h"

typedef struct ProcessProblem {
    RecordText log; /* only its recording and rows are options */
    TextList inputs, outputs;
    int structure;
    NumberMap before;
    /* What the check adds. The log's record has a driver for each input and a reading for each output. */
    const char **units;    /* of the inputs, and then the outputs */
    const char *time_unit; /* "" if it is not known */
} ProcessProblem;

extern const Option process_model_members[];

void process_model_check(Place place, Experiment *experiment, void *options);

/* The logged record, or else that of a run of the definition's own plant. */
Status process_model_record(StudyRun *study, const ProcessProblem *problem, Record *record);

/* The value that `before` gives input `j`, or NAN. */
double process_model_before(const ProcessProblem *problem, size_t j);
