/* The machine that runs tapes: its instructions, and one interpreter for each width of row. */
#pragma once

#include "engine/graph/graph.h"

#include <stdint.h>

/* a, b and c are rows. In the _SCALAR forms b is the same in every lane, and only its first is read. */
typedef enum Code {
    CODE_END,
    CODE_COPY,
    CODE_NEGATE,
    CODE_ADD,
    CODE_SUBTRACT,
    CODE_MULTIPLY,
    CODE_DIVIDE,
    CODE_MULTIPLY_ADD,      /* a*b + c */
    CODE_MULTIPLY_SUBTRACT, /* a*b - c */
    CODE_SUBTRACT_PRODUCT,  /* c - a*b */
    CODE_ADD_SCALAR,
    CODE_MULTIPLY_SCALAR,
    CODE_MULTIPLY_ADD_SCALAR,
    CODE_MULTIPLY_SUBTRACT_SCALAR,
    CODE_SUBTRACT_PRODUCT_SCALAR,
    CODE_SQRT,
    CODE_SQRT_OF_PRODUCT,
    CODE_SQRT_SLOPE,
    CODE_ROOT,  /* unknown number b of call number c; if a is 1, it makes the call first */
    CODE_OTHER, /* `operation` says which */
    CODE_COUNT,
} Code;

typedef struct Instruction {
    uint8_t code, operation;
    uint16_t table;
    uint32_t out, a, b, c; /* where the rows start, in doubles; `out` may be one of the others */
} Instruction;

/* The solution of an Implicit for one list of arguments. */
typedef struct RootCall {
    Implicit *implicit;
    Branch *branch;      /* may be NULL */
    uint32_t *arguments; /* where their rows start */
    double *roots;       /* a row for each unknown */
} RootCall;

/* What instructions refer to by number. */
typedef struct Resources {
    const LookupTable **tables;
    RootCall *calls;
    size_t call_count;
} Resources;

void interpreter_root(const Instruction *instruction, double *memory, const Resources *resources,
                      size_t width);

typedef void Interpreter(const Instruction *instruction, double *memory, const Resources *resources,
                         size_t width);

enum { INTERPRETER_MAX_WIDTH = 64 };

void interpreter_one_lane(const Instruction *instruction, double *memory, const Resources *resources,
                          size_t width);
void interpreter_portable(const Instruction *instruction, double *memory, const Resources *resources,
                          size_t width);

/* Rounds `width` up to one that has an interpreter, and returns that. Call only where the processor has AVX2
 * and FMA. */
Interpreter *interpreter_avx2(size_t *width);
