/* Runs the plant and its approximations on the same inputs, and scores them against a reference. */
#pragma once

#include "engine/study/approximate/approximation.h"

/* Gives the loop's series and result, and for each output and model the series and the metrics
 * "OUTPUT.LABEL". `reference` is an index, or SIZE_MAX for the plant. */
Status side_by_side_run(StudyRun *study, const Approximations *models, size_t reference);
