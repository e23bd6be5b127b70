/* The integral criteria of an error that is known at samples, by the trapezoid rule. Start from {0}. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

typedef enum Criterion { IAE, ISE, ITAE, ITSE, ISTE, CRITERION_COUNT } Criterion;

typedef struct ErrorIntegrals {
    double sums[CRITERION_COUNT];
    double max_error; /* NaN once any error was */
    bool begun;
    double last_time, last[CRITERION_COUNT];
} ErrorIntegrals;

void error_integrals_add(ErrorIntegrals *integrals, double t, double error);

/* Sets iae, ise, itae, itse, iste and max_error in `object`. */
void error_integrals_write(const ErrorIntegrals *integrals, json_t *object);
