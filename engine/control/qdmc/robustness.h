/* Whether QDMC's linear law holds a plant that settles by itself, and still does if the model is wrong. With
 * the law u = B y + H(z) u and the plant y = P(z) u, the loop is stable if det(I - H - B P) does not circle
 * the origin (Nyquist). That costs little however long the kernel is, so it suits a search. */
#pragma once

#include "engine/control/qdmc/stability.h"

#include <complex.h>

/* Frequencies from 0 to pi per sample, just outside the unit circle. */
typedef struct Contour {
    size_t count;
    double *frequencies;
    double complex *lags; /* 1/z at each */
} Contour;

/* For kernels of up to this many lags. */
Contour contour_new(Arena *arena, size_t lags);

/* [outputs x driven] at the point whose 1/z is `lag`. */
void kernel_response(const Convolution *kernel, size_t driven, double complex lag, double complex *response);

/* [contour x outputs x driven] */
double complex *kernel_responses(Arena *arena, const Contour *contour, const Convolution *kernel,
                                 size_t driven);

typedef struct LawResponse LawResponse;

LawResponse *law_response_new(Arena *arena, const Contour *contour, const Tuning *tuning, const Law *law);

/* `plant` is from kernel_responses(). */
bool law_holds(LawResponse *law, const double complex *plant);

/* The same with errors in the plant's gains and time constants, and with each input late by `delays` samples.
 */
bool law_holds_with_margin(LawResponse *law, const double complex *plant, const double *delays);

/* log |det S| at the contour's first frequency above this one. Lower means faster. */
double law_log_sensitivity(LawResponse *law, const double complex *plant, double frequency);
