/* The primitive operations of the model language, and what each means for one set of numbers.
 * A NaN operand gives NaN, but for the branch that a selection leaves aside.
 *
 * A switch over operations has no `default:`, so a new one does not compile until every consumer has it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef enum Operation {
    OP_CONSTANT,
    OP_VARIABLE,

    OP_NEGATE,
    OP_SQRT,       /* 0 below 0 */
    OP_SQRT_SLOPE, /* of a root s: 1/(2s), or 0 where s is 0 */
    OP_EXP,
    OP_LOG,
    OP_LOG10,
    OP_SIN,
    OP_COS,
    OP_TAN,
    OP_ASIN,
    OP_ACOS,
    OP_ATAN,
    OP_SINH,
    OP_COSH,
    OP_TANH,
    OP_ERF,
    OP_ABS,
    OP_SIGN,
    OP_FLOOR,
    OP_TABLE,
    OP_TABLE_SLOPE,

    OP_ADD,
    OP_SUBTRACT,
    OP_MULTIPLY,
    OP_DIVIDE,
    OP_POWER,
    OP_ATAN2, /* the angle of the point (b, a) */
    OP_DELAY, /* a as it was a time b ago. Only a simulator has that history; all else sees a itself */
    OP_MIN,
    OP_MAX,
    OP_LESS, /* comparisons give 1 or 0 */
    OP_LESS_EQUAL,
    OP_EQUAL,
    OP_ARGUMENT, /* the list a with b appended; a list begins with the number of an Implicit, as a constant */
    OP_ROOT,     /* unknown number b, a constant, of the Implicit whose arguments are the list a */

    OP_SELECT, /* a != 0 ? b : c */
} Operation;

/* Piecewise linear, and level beyond its ends. At a knot the slope is that to its right, but for the last. */
typedef struct LookupTable {
    const char *name;
    size_t count;    /* at least 2 */
    const double *x; /* strictly rising */
    const double *y;
} LookupTable;

size_t operation_arity(Operation operation);
/* Whether its value can jump while its operands change smoothly. A selection jumps with its condition. */
bool operation_jumps(Operation operation);
double operation_apply(Operation operation, double a, double b, double c, const LookupTable *table);
