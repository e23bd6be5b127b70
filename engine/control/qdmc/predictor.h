/* What QDMC expects if its inputs stay as they are, and how it expects the outputs to answer a step in each.
 */
#pragma once

#include "engine/control/controller.h"
#include "engine/control/kernel/options.h"

/* The part of a kernel that a controller uses. */
typedef struct Wiring {
    const ControlProblem *problem;
    Ports inputs, outputs;                  /* the driven inputs come first */
    size_t *input_indices, *output_indices; /* in the controller's model */
    size_t horizon;
} Wiring;

typedef struct Prediction {
    double *present;   /* [outputs]: what the model alone says of them now */
    double *changes;   /* [horizon x outputs]: from now to each later sample */
    double *responses; /* [horizon x outputs x driven] */
    bool responses_vary;
} Prediction;

typedef struct Predictor Predictor;

/* With a NULL kernel, it runs the controller's model beside the plant and linearises it at each sample. The
 * wiring and the kernel must outlive it. Nothing is allocated afterwards. */
Predictor *predictor_new(Arena *arena, const Wiring *wiring, const Convolution *kernel);

const Prediction *predictor_prediction(const Predictor *predictor);

/* Call at every sample from 0 on. `commands` has the present values of the inputs that are not driven. */
Status predictor_update(Predictor *predictor, const Sample *sample, const double *commands, Error *error);

/* The kernel's step responses to its first `driven` inputs, as in Prediction. */
double *step_responses(Arena *arena, const Convolution *kernel, size_t horizon, size_t driven);
