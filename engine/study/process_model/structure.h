/* Chooses the simplest shape for each channel that the readings support. */
#pragma once

#include "engine/study/process_model/fit.h"
#include "engine/study/study_run.h"

/* In the order of the option's choices. */
typedef enum Structure {
    STRUCTURE_AUTO,
    STRUCTURE_FIRST_ORDER,
    STRUCTURE_SECOND_ORDER,
    STRUCTURE_INTEGRATING
} Structure;

typedef struct StructureSearch {
    StudyRun *study;
    double progress;
    Structure structure;
    const double *before;       /* for each input */
    const bool *may_fit_before; /* likewise: `before` is only assumed */
    const bool *acts;           /* likewise: the input moves, so that it can have an effect */
} StructureSearch;

Status structure_find(const StructureSearch *search, const StepTest *test, ProcessFit *fit);

/* Whether a lag that is about as long as the test explains an integrating channel as well. */
bool structure_may_be_slow_lag(const StepTest *test, const ProcessFit *fit, const FitErrors *errors,
                               size_t j);
