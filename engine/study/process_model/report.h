/* The result, the warnings and the series of a `process_model` study. */
#pragma once

#include "engine/study/process_model/problem.h"

typedef struct OutputFit {
    StepTest test;
    ProcessFit fit;
    FitErrors errors;
} OutputFit;

typedef struct ProcessModel {
    const ProcessProblem *problem;
    Record record;
    InputSteps inputs[LIMIT_PROCESS_INPUTS];
    double before[LIMIT_PROCESS_INPUTS];
    bool acts[LIMIT_PROCESS_INPUTS]; /* the input differs from `before` at some time */
    OutputFit *outputs;
} ProcessModel;

double process_fit_percent(const OutputFit *output);

/* How far channel `j` alone moves the output during the test. */
double process_effect(const OutputFit *output, size_t j);

Status process_model_report(StudyRun *study, const ProcessModel *model);

/* Says where the test does not determine the model. */
void process_model_warn(StudyRun *study, const ProcessModel *model);
