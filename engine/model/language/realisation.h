/* States for a sum of transfer functions. They start at 0, and have about the size of the output. */
#pragma once

#include "engine/model/language/rational.h"

typedef struct Realisation {
    Node output;
    Node *rates; /* or next values, if the variable is z */
    size_t count;
} Realisation;

/* Each part must be proper, with leading coefficients that are not 0 at the nominal parameters. Its `signal`
 * is taken as its input, delay included. The states are (KIND_STATE, first) and those after it. */
Realisation realise(Arena *arena, const Model *model, TransferParts parts, size_t first);
