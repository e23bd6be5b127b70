/* The model's run through a record, with the derivatives of its measured outputs by the fit's unknowns. */
#pragma once

#include "engine/study/identify/problem.h"

typedef struct RecordSlopes RecordSlopes;

/* The last two are those of a SensitivityPlan. */
RecordSlopes *record_slopes_new(Arena *arena, const Problem *problem, const double *state_sizes,
                                bool by_differences);

/* Goes to the first row of a record, with the unknowns at `values`. */
void record_slopes_start(RecordSlopes *slopes, size_t record, const double *values);

/* Goes on to the next row, which is `row`. Returns false if the model cannot be simulated. */
bool record_slopes_advance(RecordSlopes *slopes, size_t row);

/* Evaluates the measured outputs at the present row, for the next function. */
bool record_slopes_observe(RecordSlopes *slopes);

/* Returns an output's value, and writes its derivative by each unknown. */
double record_slopes_output(const RecordSlopes *slopes, size_t output, double *derivatives);

/* The integration steps since the record's start. */
size_t record_slopes_steps(const RecordSlopes *slopes);
