/* Runs of the model itself at values that the expansion has not seen. The expansion's error is its distance
 * from them, which no symmetry of its own coefficients can hide. */
#pragma once

#include "engine/model/transform/chaos.h"
#include "engine/study/study_run.h"

typedef struct Witnesses Witnesses;

/* Makes the runs, and keeps these outputs at some samples that are spread over the run. Only cancelling
 * fails. */
Status witnesses_new(StudyRun *study, const Chaos *chaos, SymbolList outputs, Witnesses **witnesses);

/* The root mean square of the error of output number k in that list. It is 0 at a sample that was not kept,
 * and infinite where the model has no value. */
double witnesses_error(const Witnesses *witnesses, size_t sample, size_t k, const double *coefficients);

/* Warns of limits that over a tenth of the runs break, also between samples. */
void witnesses_report(const Witnesses *witnesses, Warnings *warnings);
