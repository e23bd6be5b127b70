/* Solves D u = r for a decoupling matrix, and judges whether D is singular in a way that does not depend on
 * the units of its rows: with the columns scaled, |det D| must exceed 1e-6 of the product of the rows'
 * lengths. Only decoupler_new() allocates. */
#pragma once

#include "engine/base/arena.h"

typedef struct Decoupler Decoupler;

/* `column_scales`[m] must outlive it. */
Decoupler *decoupler_new(Arena *arena, size_t m, const double *column_scales);

/* Returns SIZE_MAX if d[m x m] is regular, and otherwise the row that adds least to those before it. */
size_t decoupler_factor(Decoupler *decoupler, const double *d);

/* The last matrix must have been regular. Spoils `r`. */
void decoupler_solve(const Decoupler *decoupler, double *r, double *u);

/* Scales for the columns of d[m x m]: each input's range, or where that is infinite, whatever makes its
 * column as large as the others. */
void decoupler_choose_scales(Arena *arena, size_t m, const double *d, const double *ranges, double *scales);
