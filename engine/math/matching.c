/* Augmenting paths for the matching, and Tarjan's strongly connected components for the blocks. Both recurse
 * at most n deep. */
#include "engine/math/matching.h"

#include <stdint.h>
#include <string.h>

static bool augment(const Incidence *equations, size_t equation, size_t *equation_of, bool *visited)
{
    const Incidence *row = &equations[equation];
    visited[equation] = true;
    for (size_t k = 0; k < row->count; k++) {
        if (equation_of[row->unknowns[k]] == SIZE_MAX) {
            equation_of[row->unknowns[k]] = equation;
            return true;
        }
    }
    for (size_t k = 0; k < row->count; k++) {
        size_t owner = equation_of[row->unknowns[k]];
        if (!visited[owner] && augment(equations, owner, equation_of, visited)) {
            equation_of[row->unknowns[k]] = equation;
            return true;
        }
    }
    return false;
}

bool matching_find(size_t n, const Incidence *equations, size_t *equation_of, bool *at_fault)
{
    for (size_t j = 0; j < n; j++)
        equation_of[j] = SIZE_MAX;
    for (size_t i = 0; i < n; i++) {
        memset(at_fault, 0, n * sizeof *at_fault);
        if (!augment(equations, i, equation_of, at_fault))
            return false;
    }
    return true;
}

typedef struct Tarjan {
    const Incidence *equations;
    const size_t *equation_of;
    size_t *number; /* 0 before the visit, and SIZE_MAX once the unknown is in a block */
    size_t *stack, depth, visits;
    Blocks blocks;
} Tarjan;

/* Returns the lowest number that can be reached from the unknown. */
static size_t visit(Tarjan *t, size_t unknown)
{
    size_t own = t->number[unknown] = ++t->visits, lowest = own, bottom = t->depth;
    t->stack[t->depth++] = unknown;
    const Incidence *row = &t->equations[t->equation_of[unknown]];
    for (size_t k = 0; k < row->count; k++) {
        size_t other = row->unknowns[k], reached = t->number[other] ? t->number[other] : visit(t, other);
        lowest = reached < lowest ? reached : lowest;
    }
    if (lowest < own)
        return lowest;
    size_t end = t->blocks.starts[t->blocks.count];
    for (size_t k = bottom; k < t->depth; k++) {
        t->number[t->stack[k]] = SIZE_MAX;
        t->blocks.unknowns[end++] = t->stack[k];
    }
    t->depth = bottom;
    t->blocks.starts[++t->blocks.count] = end;
    return own;
}

Blocks matching_blocks(Arena *arena, size_t n, const Incidence *equations, const size_t *equation_of)
{
    Tarjan t = {.equations = equations,
                .equation_of = equation_of,
                .number = NEW(arena, size_t, n),
                .stack = NEW(arena, size_t, n),
                .blocks = {.unknowns = NEW(arena, size_t, n), .starts = NEW(arena, size_t, n + 1)}};
    for (size_t j = 0; j < n; j++)
        if (!t.number[j])
            visit(&t, j);
    return t.blocks;
}
