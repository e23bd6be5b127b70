/* The chain rule for a step x -> next x, in many directions and many lanes at once.
 *
 * A tape that carried all n^2 derivatives would spend an instruction and a row of memory on each. Here a tape
 * gives only the factors, such as the entries of a sparse Jacobian. The derivatives are rows, each a sum of
 * factors times earlier rows, and are summed in registers in blocks of four columns by four lanes. Blocks
 * that are known to be zero are skipped. */
#pragma once

#include "engine/graph/graph.h"

#include <stdbool.h>

typedef struct TangentTerm {
    size_t row, source; /* row += factor * source */
    Node factor;
} TangentTerm;

/* The first `columns` rows are given: the derivatives of the states before the step, then those of the held
 * inputs. */
typedef struct TangentPlan {
    Arena *arena;
    size_t states, columns, rows;
    TangentTerm *terms;
    size_t term_count;
    size_t *results; /* the row of each state after the step */
} TangentPlan;

TangentPlan tangent_plan_new(Arena *arena, size_t states, size_t columns);

/* Begins a row, and returns its number. Terms add to the latest row. */
size_t tangent_add_row(TangentPlan *plan);
void tangent_add_term(TangentPlan *plan, Node factor, size_t source);

typedef struct TangentLanes TangentLanes;
typedef struct TangentPanel TangentPanel;

typedef struct Tangent {
    Node *factors; /* the nodes whose values tangent_step() needs */
    size_t factor_count;
    size_t states, columns;
    TangentPanel *panels;
    double *slots;
    void (*run)(const struct Tangent *tangent, const TangentPanel *panel, size_t done,
                const TangentLanes *lanes);
} Tangent;

/* With `portable` it uses no AVX2, to test the code that other processors run. */
Tangent *tangent_new(const TangentPlan *plan, bool portable);

struct TangentLanes {
    size_t count;
    const double *factors; /* rows of lanes, `stride` apart, padded to a multiple of four lanes */
    size_t stride;
    double *matrices; /* [count][states][width], aligned, with a width that is a multiple of four */
    size_t width;
    bool drops_infinite; /* a factor that is not finite counts as zero */
};

/* Carries the matrices through one more step, after `done` steps. The first starts from the identity. Blocks
 * that are known to be zero are not written, and the rest of the last four columns is cleared. */
void tangent_step(const Tangent *tangent, size_t done, const TangentLanes *lanes);

/* Sets used[panel][state] to whether that state can depend on those four columns after so many steps. */
void tangent_find_sparsity(const Tangent *tangent, size_t steps, bool *used);
