/* What the search in fit.c and the statistics in evidence.c share: the unknowns, the response and its slopes.
 */
#pragma once

#include "engine/math/optimise/least_squares.h"
#include "engine/study/process_model/fit.h"

enum { MAX_UNKNOWNS = 1 + LIMIT_PROCESS_INPUTS * VALUE_COUNT };

static const double LEAST_RATIO = 1e-4;

/* The offset comes first, and then each channel's values in order. */
typedef struct Unknowns {
    size_t count;
    double *values[MAX_UNKNOWNS];
    double lower[MAX_UNKNOWNS], upper[MAX_UNKNOWNS], typical[MAX_UNKNOWNS];
} Unknowns;

/* Room for a fit's response. The arrays have a value for each time. */
typedef struct FitWork {
    const StepTest *test;
    ProcessFit *fit;
    size_t count;
    const double *times;
    double *response, *slope, *output;
    double *jacobian; /* [unknowns x count], or NULL */
} FitWork;

/* The arguments of a function that works in scratch memory. */
typedef struct FitCall {
    const StepTest *test;
    ProcessFit fit;
    const ProcessFit *other;
    bool flag;
    size_t index;
    const double *times;
    double *numbers;
    FitErrors *errors;
    FitEvidence *evidence;
    Error *error;
} FitCall;

void fit_list_unknowns(const StepTest *test, ProcessFit *fit, Unknowns *unknowns);

FitWork fit_work_new(Arena *arena, const StepTest *test, ProcessFit *fit, size_t unknowns);

/* For a gain of 1. */
void fit_channel_response(FitWork *work, const ProcessChannel *channel, size_t j, double *response);

void fit_evaluate(FitWork *work);

/* Leaves the residuals in `output`. */
void fit_sum_squares(FitWork *work, Squares *sums);
