/* One search for the unknowns that minimise the weighted squares of the simulation's errors. */
#pragma once

#include "engine/math/optimise/least_squares.h"
#include "engine/study/identify/problem.h"

typedef struct Search {
    Status status; /* as in LeastSquaresResult */
    size_t evaluations;
    double *values;
    Squares sums;
} Search;

/* Start 0 is from the unknowns' guesses. Fails only if the job is cancelled. */
Status search_run(Job *job, const Problem *problem, size_t start, Search *search);

/* A search as the outcome of a shard, and back. */
void search_write(const Search *search, Buffer *part);
Status search_read(Job *job, const Problem *problem, const Buffer *part, Search *search);

double *problem_guesses(Arena *arena, const Problem *problem);
