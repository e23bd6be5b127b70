/* A kernel against samples that it was not fitted to, at each rank and beside having no model. */
#pragma once

#include "engine/control/kernel/kernel.h"
#include "engine/study/study_run.h"

typedef struct Validation {
    const KernelPlan *plan;
    const KernelModel *kernel;
    const Trace *traces;
    size_t count;
    const double *offsets; /* per output: added before an error is taken as a percentage */
} Validation;

/* Sets the result's "validation", and gives the traces and their predictions as the study's series. */
Status validation_report(StudyRun *study, const Validation *validation);
