/* From the graph to a tape's instructions. Private to tape.c. */
#pragma once

#include "engine/graph/interpreter.h"
#include "engine/graph/tape.h"

typedef struct Constant {
    size_t row;
    double value;
} Constant;

/* Rows stand in this order: fixed variables, inputs, outputs, what `setup` leaves for `body`, the rest. */
typedef struct Compiled {
    Instruction *setup, *body;
    size_t body_length;
    size_t lasting_rows; /* up to the end of those that `setup` leaves */
    size_t rows;
    Constant *constants;
    size_t constant_count;
    Resources resources;
} Compiled;

Compiled tape_compile(Arena *arena, Graph *graph, const TapePlan *plan, size_t width);
