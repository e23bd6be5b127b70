#include "engine/model/transform/elementary.h"

#include <math.h>

/* Coefficient k - 1 of the square of the series. */
static double square(const double *c, size_t k)
{
    double sum = 0;
    for (size_t i = 0; i < k; i++)
        sum += c[i] * c[k - 1 - i];
    return sum;
}

/* Coefficient k >= 1, given those before it. */
static double next_coefficient(Operation operation, double x, const double *c, size_t k)
{
    double n = (double)k;
    switch (operation) {
    case OP_EXP:
        return c[k - 1] / n;
    case OP_LOG:
    case OP_LOG10:
        return k == 1 ? 1 / (x * (operation == OP_LOG ? 1 : M_LN10)) : -c[k - 1] * (n - 1) / (n * x);
    case OP_SIN:
        return k == 1 ? cos(x) : -c[k - 2] / (n * (n - 1));
    case OP_COS:
        return k == 1 ? -sin(x) : -c[k - 2] / (n * (n - 1));
    case OP_SINH:
        return k == 1 ? cosh(x) : c[k - 2] / (n * (n - 1));
    case OP_COSH:
        return k == 1 ? sinh(x) : c[k - 2] / (n * (n - 1));
    case OP_TAN: /* y' = 1 + y^2 */
        return ((k == 1) + square(c, k)) / n;
    case OP_TANH: /* y' = 1 - y^2 */
        return ((k == 1) - square(c, k)) / n;
    case OP_ASIN:
    case OP_ACOS: /* (1 - x^2) y'' = x y' */
        if (k == 1)
            return (operation == OP_ASIN ? 1 : -1) / sqrt(1 - x * x);
        return (x * (n - 1) * (2 * n - 3) * c[k - 1] + (n - 2) * (n - 2) * c[k - 2]) /
               ((1 - x * x) * n * (n - 1));
    case OP_ATAN: /* (1 + x^2) y' = 1 */
        return (k == 1 ? 1 : -2 * x * (n - 1) * c[k - 1] - (n - 2) * c[k - 2]) / (n * (1 + x * x));
    case OP_ERF: /* y'' = -2 x y' */
        return k == 1 ? M_2_SQRTPI * exp(-x * x)
                      : -2 * (x * (n - 1) * c[k - 1] + (n - 2) * c[k - 2]) / (n * (n - 1));
    case OP_CONSTANT:
    case OP_VARIABLE:
    case OP_NEGATE:
    case OP_SQRT:
    case OP_SQRT_SLOPE:
    case OP_ABS:
    case OP_SIGN:
    case OP_FLOOR:
    case OP_TABLE:
    case OP_TABLE_SLOPE:
    case OP_ADD:
    case OP_SUBTRACT:
    case OP_MULTIPLY:
    case OP_DIVIDE:
    case OP_POWER:
    case OP_ATAN2:
    case OP_DELAY:
    case OP_MIN:
    case OP_MAX:
    case OP_LESS:
    case OP_LESS_EQUAL:
    case OP_EQUAL:
    case OP_ARGUMENT:
    case OP_ROOT:
    case OP_SELECT:
        break;
    }
    return NAN;
}

void elementary_coefficients(Operation operation, double x, size_t order, double *c)
{
    c[0] = operation_apply(operation, x, 0, 0, NULL);
    for (size_t k = 1; k <= order; k++)
        c[k] = next_coefficient(operation, x, c, k);
}
