/* Least squares on the error of one output's free-running response, for channels of given shapes. */
#pragma once

#include "engine/base/arena.h"
#include "engine/spec/limits.h"
#include "engine/study/process_model/channel.h"

/* The readings of one output, without gaps, and the inputs that may explain them. */
typedef struct StepTest {
    Arena *arena; /* lends scratch memory */
    size_t input_count, count;
    const InputSteps *inputs;
    double *times, *readings;  /* the readings are less their mean */
    double mean, deviation;    /* of the readings; the deviation is positive */
    double interval, duration; /* the usual time between readings; the time of the last */
    double longest_lag;
} StepTest;

typedef struct ProcessFit {
    double offset;  /* the output at rest, less the readings' mean */
    double squares; /* of the residuals */
    ProcessChannel channels[LIMIT_PROCESS_INPUTS];
} ProcessFit;

size_t fit_count_unknowns(const StepTest *test, const ProcessFit *fit);

/* Moves the values to the nearest minimum. `thorough` goes on to the last digits. */
void fit_refine(const StepTest *test, ProcessFit *fit, bool thorough);

/* Finds new values for channel `j`, whose shape has been set, from a grid of delays and lags, and refines all
 * channels. Unless `any_delay`, the delays are no longer than the channel's present delay and lag allow. */
void fit_channel(const StepTest *test, ProcessFit *fit, size_t j, bool any_delay);

/* The output at any times, less the readings' mean. */
void fit_respond(const StepTest *test, const ProcessFit *fit, size_t count, const double *times,
                 double *output);

typedef struct FitErrors {
    double covariance[LIMIT_PROCESS_INPUTS][VALUE_COUNT][VALUE_COUNT]; /* INFINITY where nothing is known */
    /* The fit has absorbed some of the noise, so its residuals show too little. This factor makes up for it,
     * and is part of the covariance. */
    double inflation;
} FitErrors;

Status fit_errors(const StepTest *test, const ProcessFit *fit, FitErrors *errors, Error *error);

/* How much better one model fits than a plainer one. The first two are chi-squares. */
typedef struct FitEvidence {
    double significance;     /* for noise like the residuals of the richer model */
    double likelihood_ratio; /* where each model has the noise that suits its own residuals best */
    /* The factor by which the residuals vary less until an input's first change acts. */
    double early_gain;
    bool leaves_white; /* the richer model's residuals are */
} FitEvidence;

FitEvidence fit_evidence(const StepTest *test, const ProcessFit *rich, const ProcessFit *plain);
