/* Experiments on a model at rest: random levels on all of a kernel's inputs at once. A kernel does not
 * change with time, so the equations keep t = 0 throughout. */
#pragma once

#include "engine/control/kernel/convolution.h"
#include "engine/control/kernel/ports.h"

/* A field as the coefficients of polynomials in z, which are orthonormal in the mean over the cells. */
typedef struct Projection {
    size_t field, count;
    double *basis; /* [count x cells] */
} Projection;

Projection projection_new(Arena *arena, size_t field, size_t degree, size_t cells);

/* The model must have all the ports. Those of KIND_FIELD are the projection's coefficients, in order. */
typedef struct Bench {
    const Model *model;
    Point rest;
    double step;
    const Ports *inputs, *outputs;
    const Projection *projection; /* may be NULL */
} Bench;

typedef struct Excitation {
    size_t hold, samples, seed;
    bool mirrored;      /* also run with the opposite levels, and keep half the difference */
    double *amplitudes; /* per input; one of 0 draws no number */
} Excitation;

/* The trace has samples + 1 rows, of which the first has the outputs at rest. */
Status bench_excite(Arena *arena, const Bench *bench, const Excitation *excitation, Trace *trace,
                    Error *error);

/* Gives all inputs a pulse of one sample, and counts the samples until every state is back within `share` of
 * its largest departure. `*samples` is more than `most` if that does not happen in time. */
Status bench_settle(Arena *arena, const Bench *bench, const double *amplitudes, double share, size_t most,
                    size_t *samples, Error *error);
