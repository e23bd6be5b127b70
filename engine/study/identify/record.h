/* Where a record starts, and how the model runs through it. */
#pragma once

#include "engine/study/identify/problem.h"

/* The plan of a record that the scenario's own run will fill: every input, and every measured output. */
Record record_of_scenario(Arena *arena, const Scenario *scenario);
/* Runs the scenario, and gives such a record its rows. */
Status record_fill(StudyRun *study, Record *record);

/* An input that the record lacks follows its signal, if the definition gives one, from row to row. */
void record_add_signals(Arena *arena, const Scenario *scenario, Record *record);

const FitChannel *record_driver(const Record *record, Symbol symbol);

/* The readings that count in a fit. */
size_t record_count_values(const Problem *problem, const Record *record);

/* Whether an unknown acts in this record, which may have a value of its own instead. */
bool unknown_acts_in(const Problem *problem, const Unknown *unknown, size_t record);

/* Sets all of `point` to the record's first row, with the unknowns at `values`. */
void record_start(const Problem *problem, size_t record, const double *values, Point *point);

/* What the plant did before that row: the same, with the inputs at their initial values. */
Point record_before(const Problem *problem, const Point *start);

/* The plant as records see it: its inputs are commands, and its measured outputs are readings, so the delays
 * of actuators and sensors lie in between. */
const Model *record_model(Arena *arena, const Scenario *scenario, bool is_logged);

/* Sets the point's inputs and parameters to those of a row. */
void record_drive(const Record *record, size_t row, Point *point);

SimulatorSettings record_settings(const Problem *problem);

/* Takes the model's point and outputs at one row. Anything but STATUS_OK ends the simulation. */
typedef Status RowVisitor(void *context, size_t row, const Point *point, const double *outputs);

Status record_simulate(StudyRun *study, const Problem *problem, size_t record, const double *values,
                       Simulator *simulator, RowVisitor *visit, void *context);

/* Of one output. The spread of the readings is summed as Welford does. */
typedef struct FitScore {
    double count, squares, mean, spread;
} FitScore;

void score_add(FitScore *score, double reading, double residual);
