/* A linear convolution model about a point of rest: y(k) - y0 = sum over l = 1..lags of K(l) (u(k-l) - u0).
 */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

typedef struct Convolution {
    size_t lags, outputs, inputs;
    double *taps; /* [lags x outputs x inputs], from K(1) on */
    double *rest_inputs, *rest_outputs;
} Convolution;

/* Samples of a plant. Row k of the inputs acts from sample k to the next. */
typedef struct Trace {
    size_t rows;
    double *inputs, *outputs;
    /* The inputs at which the plant rested before. If NULL, the first `lags` outputs have unknown causes. */
    const double *before;
    size_t warm_up;     /* rows that only lead up to those that count */
    double unprojected; /* the mean square of what a field does outside its basis */
} Trace;

static inline size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* All zeros. */
Convolution convolution_new(Arena *arena, size_t lags, size_t outputs, size_t inputs);
Convolution convolution_copy(Arena *arena, const Convolution *model);

/* The lag counts from 0. */
static inline double *convolution_tap(const Convolution *model, size_t lag, size_t output, size_t input)
{
    return model->taps + (lag * model->outputs + output) * model->inputs + input;
}

/* [outputs x inputs] */
double *convolution_gain(Arena *arena, const Convolution *model);

/* The same model with each input and output late by a number of samples, which need not be whole. */
Convolution convolution_delay(Arena *arena, const Convolution *model, const double *input_delays,
                              const double *output_delays);

/* The first row of a trace that the model can predict. */
size_t convolution_first_row(size_t lags, const Trace *trace);

/* Simulates the trace's inputs into outputs[rows x outputs]. An unknown past is taken as rest. */
void convolution_simulate(const Convolution *model, const Trace *trace, double *outputs);

typedef struct FitProblem {
    const Trace *traces;
    size_t count;
    /* Whether the outputs at rest are fitted too. Otherwise they, like the inputs at rest, are given. */
    bool has_offset;
} FitProblem;

/* Fills the taps by least squares. Fails with STATUS_UNSUITABLE if the traces cannot tell the taps apart. */
Status convolution_fit(Arena *arena, const FitProblem *problem, Convolution *model, Error *error);
