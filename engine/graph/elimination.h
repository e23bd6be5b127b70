/* Gaussian elimination on expressions. */
#pragma once

#include "engine/graph/graph.h"

/* Replaces b[n x count] with the solution of a[n x n] x = b, and spoils `a`. Where the pivot depends on
 * variables, the expressions choose it themselves. Where `a` is singular they are not finite, or arbitrary.
 */
void graph_solve_linear(Graph *graph, size_t n, Node *a, size_t count, Node *b);
