#include "engine/loop/error_integrals.h"

#include "engine/base/json.h"

#include <math.h>

void error_integrals_add(ErrorIntegrals *integrals, double t, double error)
{
    double size = fabs(error), square = error * error;
    const double now[CRITERION_COUNT] = {size, square, t * size, t * square, t * t * square};
    double half_step = integrals->begun ? (t - integrals->last_time) / 2 : 0;
    for (size_t c = 0; c < CRITERION_COUNT; c++) {
        integrals->sums[c] += half_step * (integrals->last[c] + now[c]);
        integrals->last[c] = now[c];
    }
    if (size > integrals->max_error || isnan(size))
        integrals->max_error = size;
    integrals->begun = true;
    integrals->last_time = t;
}

void error_integrals_write(const ErrorIntegrals *integrals, json_t *object)
{
    static const char *const names[CRITERION_COUNT] = {"iae", "ise", "itae", "itse", "iste"};
    for (size_t c = 0; c < CRITERION_COUNT; c++)
        json_put_number(object, names[c], integrals->sums[c]);
    json_put_number(object, "max_error", integrals->max_error);
}
