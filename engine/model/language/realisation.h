/* States for a sum of transfer functions. They start at 0, and have about the size of the output. */
#pragma once

#include "engine/model/language/rational.h"

typedef struct Realisation {
    Node output;
    Node *rates; /* or next values, if the variable is z */
    size_t count;
} Realisation;

/* Each part must be proper, with leading coefficients that are not 0 at the nominal parameters. The states
 * are (KIND_STATE, first) and those after it. */
Realisation realise(Arena *arena, const Model *model, TransferParts parts, size_t first);

/* Appends the states of v = input/a(s) to `states`, whose first is (KIND_STATE, first). `powers` gets s^k v
 * for k from 0 to the degree of a. */
void realise_powers(Arena *arena, const Model *model, Factor a, Node input, size_t first, Realisation *states,
                    Node *powers);
