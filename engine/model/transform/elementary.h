/* The Taylor coefficients of the elementary functions, each from the differential equation that it solves. */
#pragma once

#include "engine/graph/operation.h"

/* Fills c[0 .. order] so that operation(x + h) is about the sum of c[k] h^k. For an operation that is no
 * smooth function of one operand, c[1] and those after it are NaN. */
void elementary_coefficients(Operation operation, double x, size_t order, double *c);
