/* The interpreters in plain C: for one lane, and for any width on processors without AVX2. */
#include "engine/graph/interpreter.h"

#include <math.h>

typedef double Vector;
#define UNROLL

static inline double spread(double value)
{
    return value;
}

/* Rounded twice, as written in the model. */
static inline double fused(double a, double b, double c)
{
    return a * b + c;
}

static inline double root(double a)
{
    return sqrt(a < 0 ? 0 : a);
}

static inline double root_slope(double s)
{
    return s == 0 ? 0 : 0.5 / s;
}

/* Kinks are so common in models that their plain cases are worth sparing the call. */
static inline double apply(Operation operation, double a, double b, double c, const LookupTable *table)
{
    if (operation == OP_MAX && (a > b || a < b))
        return a > b ? a : b;
    if (operation == OP_MIN && (a > b || a < b))
        return a < b ? a : b;
    return operation_apply(operation, a, b, c, table);
}

static inline void apply_other(const Instruction *instruction, double *memory, const LookupTable *table,
                               size_t width)
{
    for (size_t i = 0; i < width; i++)
        memory[instruction->out + i] = apply(instruction->operation, memory[instruction->a + i],
                                             memory[instruction->b + i], memory[instruction->c + i], table);
}

void interpreter_root(const Instruction *instruction, double *memory, const Resources *resources,
                      size_t width)
{
    const RootCall *call = &resources->calls[instruction->c];
    Implicit *implicit = call->implicit;
    for (size_t lane = 0; instruction->a && lane < width; lane++) {
        for (size_t k = 0; k < implicit->argument_count; k++)
            implicit->arguments[k] = memory[call->arguments[k] + lane];
        const double *roots = implicit->solve(implicit, call->branch);
        for (size_t i = 0; i < implicit->unknown_count; i++)
            call->roots[i * width + lane] = roots ? roots[i] : NAN;
    }
    for (size_t lane = 0; lane < width; lane++)
        memory[instruction->out + lane] = call->roots[instruction->b * width + lane];
}

#define INTERPRETER void interpreter_one_lane
#define VECTORS 1
#include "engine/graph/interpreter_body.inc"

#define INTERPRETER void interpreter_portable
#define VECTORS width
#include "engine/graph/interpreter_body.inc"
