/* Carleman lifting: the monomials z of a polynomial model's states, up to a degree, as states of their own.
 *
 *     dz/dt = A z + B u + sum_j u_j N_j z
 *
 * Terms of a higher degree are left out. After Luta and Aarvåg's bachelor's thesis, University of Stavanger,
 * 2021, chapter 4, for any number of states and inputs. */
#pragma once

#include "engine/model/transform/taylor.h"

/* One term of the rate of z[row]: value * z[column] * u[input]. SIZE_MAX stands for no such factor. Several
 * may share a place. */
typedef struct LiftedTerm {
    size_t row, column, input;
    double value;
} LiftedTerm;

typedef struct Lifting {
    Monomials monomials; /* the states themselves come first */
    LiftedTerm *terms;
    size_t term_count;
} Lifting;

/* `rates` have no constant term and are affine in the inputs, which are their variables from `states` on.
 * Unless `bilinear`, the N_j are left out. Check monomials_count() first. */
Lifting lifting_new(Arena *arena, const Polynomial *rates, size_t states, size_t order, bool bilinear);

/* Row-major: a[size x size], b[size x inputs], and n, one matrix like `a` after another for each input. */
typedef struct LiftedMatrices {
    double *a, *b, *n;
} LiftedMatrices;

LiftedMatrices lifting_matrices(Arena *arena, const Lifting *lifting, size_t inputs);

/* The lifting of an expansion as a model. Its states are the monomials of the deviations, and start at those
 * of the plant's initial state; its inputs and outputs are the plant's, in the plant's units. */
Model lifting_model(Arena *arena, const Lifting *lifting, const Expansion *expansion);

/* The rate that the lifting gives to one of the plant's states, in terms of the plant's own variables. */
Node lifting_rate(Arena *arena, const Lifting *lifting, const Expansion *expansion, size_t state);
