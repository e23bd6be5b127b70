/* An expression as a sum of transfer functions times signals, with coefficients that are expressions of
 * parameters. Factors stay as they were written, since a polynomial that is multiplied out loses accuracy. */
#pragma once

#include "engine/model/model.h"

/* c[0] + c[1] s + ... + c[degree] s^degree */
typedef struct Factor {
    size_t degree;
    const Node *c;
} Factor;

typedef struct Factors {
    Factor *items;
    size_t count;
} Factors;

/* gain exp(-delay s) above(s)/below(s) signal */
typedef struct TransferPart {
    Node signal; /* NODE_NONE if it has none */
    Node start;  /* the part acts on signal - start; 0 until the caller sets it */
    Node gain, delay;
    Factors above, below;
} TransferPart;

typedef struct TransferParts {
    TransferPart *items;
    size_t count;
} TransferParts;

/* `s` is the variable of KIND_AUXILIARY in `node`, and each other variable but a parameter is a signal. Fails
 * with a message if the expression is not linear in those, or not rational in s but for delays. */
bool rational_read(Arena *arena, const Model *model, Node node, Node s, TransferParts *parts, Error *error);

size_t factors_degree(Factors factors);
bool factor_equals(Factor a, Factor b);
Factor factor_product(Arena *arena, Graph *graph, Factor a, Factor b);
Factor factors_product(Arena *arena, Graph *graph, Node gain, Factors factors);
