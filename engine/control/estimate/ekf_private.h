/* What the filter shares with its report. */
#pragma once

#include "engine/control/estimate/ekf.h"
#include "engine/math/lti/exponential.h"
#include "engine/model/function.h"

typedef struct EkfChannel {
    size_t output;
    double age;          /* of its reading, beyond the quickest sensor's */
    size_t chain, links; /* where its past values are in the filter's state, newest first */
    /* Of innovation^2 / its variance: the sum and the count, over the whole run and fading with age. */
    double squares, count, recent_squares, recent_count;
} EkfChannel;

/* The filter's state is the model's states, the constants (parameters, then disturbances), and the chains. */
typedef struct Ekf {
    Estimator *stage;
    const History *history;
    const FilterTuning *tuning;
    bool is_specified; /* the definition's estimator, and not a controller's own */
    Model model;
    Evaluator *evaluator;
    Exponential *exponential;
    Function *by_parameters; /* the rates and the outputs; NULL without parameters */
    Disturbance *disturbances;
    size_t *constants; /* their indices among the model's parameters */
    EkfChannel *channels;
    size_t nx, constant_count, channel_count, size;
    size_t first_column, exposed_states;
    bool chains_are_empty;
    Point before; /* the estimate at the start of the last interval */
    double *covariance, *scratch, *chains;
    double *a, *phi, *gamma;
    double *entries; /* [states + outputs x constants]: the slopes of the rates and the outputs */
    double *outputs, *c, *row, *gain, *correction;
    double *least_stds; /* per parameter, so far */
    double *work[5];    /* for carrying the covariance across the sensors' delay */
} Ekf;

/* Sets the outputs, c and the entries. */
void ekf_linearise_outputs(Ekf *ekf, const Point *point);

/* Sets phi and gamma, the slopes of the next state by the states and by the constants. */
void ekf_linearise_interval(Ekf *ekf, const Point *point);

/* Sets `row` to the slopes of an output by the filter's state, `share` of them. */
void ekf_find_output_row(Ekf *ekf, size_t output, double share);

/* `square` is innovation^2 / its variance. */
void ekf_note_innovation(EkfChannel *channel, double square);

/* As EstimatorType has them. */
void ekf_spread(void *self, double *stds);
void ekf_finish(void *self, json_t *report, Warnings *warnings);
