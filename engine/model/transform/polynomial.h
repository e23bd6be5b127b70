/* Sparse polynomials in any number of variables, with numbers as coefficients.
 *
 * Monomials are ordered by degree, then by falling exponent of the first variable, of the second and so on:
 * 1, x, y, x^2, x*y, y^2, x^3, ... */
#pragma once

#include "engine/graph/graph.h"

enum { MOST_DEGREE = 20 };

/* x*y^2 has the factors 0, 1, 1. A zeroed monomial is 1. */
typedef struct Monomial {
    uint32_t degree;
    uint32_t factors[MOST_DEGREE]; /* rising */
} Monomial;

typedef struct Monomials {
    size_t count;
    Monomial *items; /* in order */
} Monomials;

typedef struct Term {
    Monomial monomial;
    double coefficient;
} Term;

typedef struct Polynomial {
    size_t count;
    Term *terms; /* in order, each monomial once, no coefficient zero */
} Polynomial;

Monomial monomial_of(size_t variable);
/* The degrees may add up to MOST_DEGREE. */
Monomial monomial_product(const Monomial *a, const Monomial *b);
Monomial monomial_without(const Monomial *monomial, size_t position);
int monomial_compare(const Monomial *a, const Monomial *b);
/* The degree in the variables from `first` on. */
size_t monomial_degree_from(const Monomial *monomial, size_t first);
double monomial_value(const Monomial *monomial, const double *variables);
Node monomial_node(Graph *graph, const Monomial *monomial, const Node *variables);

/* Such as "h1^2*valve1". */
const char *monomial_name(Arena *arena, const Monomial *monomial, const char *const *names);
/* Reads such a name, with its factors in any order. */
Status monomial_read(const char *text, const char *const *names, size_t name_count, Monomial *monomial,
                     Error *error);

/* How many have a degree from 1 to `degree`. A double, as it may be vast. */
double monomials_count(size_t variables, size_t degree);
Monomials monomials_new(Arena *arena, size_t variables, size_t lowest_degree, size_t highest_degree);
/* Their names, as a new JSON list. */
json_t *monomials_json(Arena *arena, const Monomials *list, const char *const *names);
/* The position in the list, or SIZE_MAX. */
size_t monomials_find(const Monomials *list, const Monomial *monomial);

/* Sorts and merges `terms` in place. */
Polynomial polynomial_collect(Term *terms, size_t count);
double polynomial_constant(const Polynomial *polynomial);
Node polynomial_node(Graph *graph, const Polynomial *polynomial, const Node *variables);
