/* What the user learns of a fit. Each function adds its part to the study's result, series and warnings. */
#pragma once

#include "engine/study/identify/search.h"

/* "parameters", "correlation", "cost" and "samples". */
Status report_estimates(StudyRun *study, const Problem *problem, const FitSearch *best);

/* The series, "rmse" and "records". */
Status report_records(StudyRun *study, const Problem *problem, const double *values);

/* "model": the plant's model, set to reproduce the first record. */
void report_model(StudyRun *study, const Problem *problem, const double *values);
