#include "engine/graph/operation.h"

#include "engine/math/sorted.h"

#include <math.h>
#include <stdbool.h>

size_t operation_arity(Operation operation)
{
    return operation >= OP_SELECT ? 3 : operation >= OP_ADD ? 2 : operation >= OP_NEGATE ? 1 : 0;
}

static double look_up(const LookupTable *table, double x, bool want_slope)
{
    size_t last = table->count - 1;
    if (x < table->x[0])
        return want_slope ? 0 : table->y[0];
    if (x > table->x[last] || (x == table->x[last] && !want_slope))
        return want_slope ? 0 : table->y[last];
    size_t left = count_up_to(table->x, last, x) - 1;
    double slope = (table->y[left + 1] - table->y[left]) / (table->x[left + 1] - table->x[left]);
    return want_slope ? slope : table->y[left] + slope * (x - table->x[left]);
}

static double apply_unary(Operation operation, double a, const LookupTable *table)
{
    switch (operation) {
    case OP_NEGATE:
        return -a;
    case OP_SQRT:
        return a <= 0 ? 0 : sqrt(a);
    case OP_SQRT_SLOPE:
        return a == 0 ? 0 : 0.5 / a;
    case OP_EXP:
        return exp(a);
    case OP_LOG:
        return log(a);
    case OP_LOG10:
        return log10(a);
    case OP_SIN:
        return sin(a);
    case OP_COS:
        return cos(a);
    case OP_TAN:
        return tan(a);
    case OP_ATAN:
        return atan(a);
    case OP_TANH:
        return tanh(a);
    case OP_ABS:
        return fabs(a);
    case OP_SIGN:
        return (a > 0) - (a < 0);
    default:
        return look_up(table, a, operation == OP_TABLE_SLOPE);
    }
}

static double apply_binary(Operation operation, double a, double b)
{
    switch (operation) {
    case OP_ADD:
        return a + b;
    case OP_SUBTRACT:
        return a - b;
    case OP_MULTIPLY:
        return a * b;
    case OP_DIVIDE:
        return a / b;
    case OP_POWER:
        return pow(a, b);
    case OP_MIN:
        return a < b ? a : b;
    case OP_MAX:
        return a > b ? a : b;
    case OP_LESS:
        return a < b;
    case OP_LESS_EQUAL:
        return a <= b;
    default:
        return a == b;
    }
}

double operation_apply(Operation operation, double a, double b, double c, const LookupTable *table)
{
    if (isnan(a))
        return a;
    if (operation == OP_SELECT)
        return a != 0 ? b : c;
    if (operation < OP_ADD)
        return apply_unary(operation, a, table);
    return isnan(b) ? b : apply_binary(operation, a, b);
}
