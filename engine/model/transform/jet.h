/* Taylor polynomials as expressions, with no coefficient ever formed: each node is followed along the ray
 * x0 + s (x - x0) as a power series in s, which is then summed at s = 1. An operation costs about order^2
 * nodes, however many variables there are. */
#pragma once

#include "engine/model/transform/polynomial.h"

/* Expands `roots` in `variables` about `centres`, up to a degree of at most MOST_DEGREE. All other variables
 * stay as they are. Kinks are taken from one side. False if the graph would grow beyond reason. */
bool jet_expand(Arena *arena, Graph *graph, const Node *roots, size_t root_count, const Node *variables,
                const double *centres, size_t variable_count, size_t order, Node *results);
