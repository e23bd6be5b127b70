/* One search for the unknowns that minimise the weighted squares of the simulation's errors. */
#pragma once

#include "engine/math/optimise/least_squares.h"
#include "engine/study/identify/problem.h"

typedef struct FitSearch {
    Status status; /* as in LeastSquaresResult */
    size_t evaluations;
    double *values;
    Squares sums;
} FitSearch;

/* Start 0 is from the unknowns' guesses. Fails only if the study is cancelled. */
Status search_run(StudyRun *study, const Problem *problem, size_t start, FitSearch *search);

/* A search as the outcome of a shard, and back. */
void search_write(const FitSearch *search, Buffer *part);
Status search_read(StudyRun *study, const Problem *problem, const Buffer *part, FitSearch *search);

double *problem_guesses(Arena *arena, const Problem *problem);
