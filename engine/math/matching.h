/* The order in which to solve a sparse square system of equations: its block triangular form. */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

/* The unknowns that one equation has. */
typedef struct Incidence {
    size_t *unknowns, count;
} Incidence;

/* Gives each of the n unknowns an equation of its own, in equation_of[unknown]. If that cannot be done, it
 * returns false and marks in at_fault[equation] some equations that together have too few unknowns. */
bool matching_find(size_t n, const Incidence *equations, size_t *equation_of, bool *at_fault);

/* Block k is unknowns[starts[k]] up to unknowns[starts[k + 1]], and needs only the blocks before it. */
typedef struct Blocks {
    size_t *unknowns, *starts, count;
} Blocks;

/* The smallest groups of unknowns that must be solved together. */
Blocks matching_blocks(Arena *arena, size_t n, const Incidence *equations, const size_t *equation_of);
