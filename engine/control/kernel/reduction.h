/* The SVD-KL reduction of Zheng and Hoo: at each lag, the singular values of a block of the kernel, and over
 * the lags, its Karhunen-Loeve modes. The mean over the lags is kept, and with it the static gain. */
#pragma once

#include "engine/control/kernel/convolution.h"

/* Some of a kernel's inputs or outputs, with the diagonal of their Gram matrix. */
typedef struct BlockSide {
    size_t count, *indices;
    double *weights;
} BlockSide;

typedef struct Reduction {
    BlockSide outputs, inputs;
    size_t lags, count; /* the number of modes */
    /* Blocks here are weighted, and flattened row by row. */
    double *blocks;               /* [lags x size] */
    double *mean, *shapes;        /* [size], and [count x size] */
    double *coefficients;         /* [count x lags] */
    double *eigenvalues, *shares; /* [count]; the shares are cumulative */
} Reduction;

Status reduction_new(Arena *arena, const Convolution *full, const BlockSide *outputs, const BlockSide *inputs,
                     Reduction *reduction, Error *error);

/* The smallest rank that has this share of the energy, and leaves no single input or output with more than
 * ten times the remaining share of its own: one in small units would otherwise be lost. */
size_t reduction_choose_rank(const Reduction *reduction, double share);

/* Replaces the block in `model`, a copy of the full kernel, with its first `rank` modes. */
void reduction_rebuild(const Reduction *reduction, size_t rank, Convolution *model);

/* Adds the singular values and shapes of each lag, and the first modes, to `object`. */
Status reduction_write(Arena *arena, const Reduction *reduction, json_t *object, Error *error);

/* How many modes are written out and validated. */
size_t reduction_listed(const Reduction *reduction);
