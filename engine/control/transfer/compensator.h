/* A controller's transfer function, from its text to a linear system. */
#pragma once

#include "engine/math/lti/linear_system.h"
#include "engine/model/language/expression.h"

enum { MOST_COMPENSATOR_ORDER = 40 };

/* Reads a proper rational function of s, or of z for samples `step` apart, which may use the model's
 * parameters at their nominal values. The system's period is `step` for z. Refuses mistakes at the
 * expression's place. */
bool compensator_read(const Expression *text, const Model *model, double step, LinearSystem *system);
