#include "engine/graph/operation.h"

#include "engine/math/sorted.h"

#include <math.h>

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

double operation_apply(Operation operation, double a, double b, double c, const LookupTable *table)
{
    if (isnan(a))
        return a;
    if (isnan(b) && operation_arity(operation) == 2)
        return b;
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
    case OP_ASIN:
        return asin(a);
    case OP_ACOS:
        return acos(a);
    case OP_ATAN:
        return atan(a);
    case OP_SINH:
        return sinh(a);
    case OP_COSH:
        return cosh(a);
    case OP_TANH:
        return tanh(a);
    case OP_ERF:
        return erf(a);
    case OP_ABS:
        return fabs(a);
    case OP_SIGN:
        return (a > 0) - (a < 0);
    case OP_FLOOR:
        return floor(a);
    case OP_TABLE:
        return look_up(table, a, false);
    case OP_TABLE_SLOPE:
        return look_up(table, a, true);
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
    case OP_DELAY:
        return a;
    case OP_ATAN2:
        return atan2(a + 0.0, b + 0.0); /* adding zero turns -0 into 0 */
    case OP_MIN:
        return a < b ? a : b;
    case OP_MAX:
        return a > b ? a : b;
    case OP_LESS:
        return a < b;
    case OP_LESS_EQUAL:
        return a <= b;
    case OP_EQUAL:
        return a == b;
    case OP_SELECT:
        return a != 0 ? b : c;
    case OP_ARGUMENT:
        return b;
    case OP_CONSTANT:
    case OP_VARIABLE:
    case OP_ROOT: /* it needs the graph */
        break;
    }
    return NAN;
}

bool operation_jumps(Operation operation)
{
    switch (operation) {
    case OP_SIGN:
    case OP_FLOOR:
    case OP_TABLE_SLOPE:
    case OP_ATAN2:
    case OP_LESS:
    case OP_LESS_EQUAL:
        return true;
    case OP_CONSTANT:
    case OP_VARIABLE:
    case OP_NEGATE:
    case OP_SQRT:
    case OP_SQRT_SLOPE:
    case OP_EXP:
    case OP_LOG:
    case OP_LOG10:
    case OP_SIN:
    case OP_COS:
    case OP_TAN:
    case OP_ASIN:
    case OP_ACOS:
    case OP_ATAN:
    case OP_SINH:
    case OP_COSH:
    case OP_TANH:
    case OP_ERF:
    case OP_ABS:
    case OP_TABLE:
    case OP_ADD:
    case OP_SUBTRACT:
    case OP_MULTIPLY:
    case OP_DIVIDE:
    case OP_POWER:
    case OP_DELAY:
    case OP_MIN:
    case OP_MAX:
    case OP_ARGUMENT:
    case OP_ROOT:
    case OP_EQUAL: /* only at a single point */
    case OP_SELECT:
        break;
    }
    return false;
}
