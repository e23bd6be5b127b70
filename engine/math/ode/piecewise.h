/* A function of time as a row of polynomials, to which new ones are added and of which old ones are dropped.
 */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

enum { PIECE_TERMS = 6 };

/* It holds from `from` until the next piece does. */
typedef struct ChebyshevPiece {
    double from, length;       /* the span that it was fitted on; the length of a constant is infinite */
    double terms[PIECE_TERMS]; /* of Chebyshev's polynomials on that span */
    bool is_break;             /* the function is not smooth where it begins */
} ChebyshevPiece;

typedef struct Piecewise {
    ChebyshevPiece *pieces;
    size_t count, capacity;
    size_t cursor; /* where the last search ended */
} Piecewise;

/* The shares of a span at which piece_fit() needs values. All lie inside it. */
extern const double PIECE_NODES[PIECE_TERMS];

/* Value k is values[k * stride]. */
ChebyshevPiece piece_fit(double from, double length, const double *values, size_t stride);
ChebyshevPiece piece_constant(double from, double value);

/* An estimate of how far the piece is from what it was fitted to. */
double piece_error(const ChebyshevPiece *piece);

/* It is continued for two lengths beyond its span, and is level from there on. */
double piece_at(const ChebyshevPiece *piece, double t);

/* The last piece that begins at or before `t`, or else the first. */
size_t piecewise_find(Piecewise *function, double t);

/* Drops the pieces that end before `t`. */
void piecewise_forget(Piecewise *function, double t);
