/* The CPU time of whole carleman designs: the searches over gamma and the decay rate, the gain of least norm
 * and the check on the plant. Each figure is the best of a few runs. */
#include "engine/base/pointer.h"
#include "engine/engine.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static void report(const char *label, const char *plant, const char *form, int repeats)
{
    json_t *definition = json_pack("{s:{s:s}, s:{s:i, s:i}, s:{s:s, s:s}}", "plant", "model", plant, "time",
                                   "duration", 1, "step", 1, "controller", "type", "carleman", "form", form);
    double seconds = INFINITY;
    Outcome outcome = {0};
    for (int k = 0; k < repeats; k++) {
        outcome_release(&outcome);
        clock_t start = clock();
        Status status = engine_run(definition, NULL, NULL, &outcome);
        seconds = fmin(seconds, (double)(clock() - start) / CLOCKS_PER_SEC);
        if (status || !json_is_true(json_at(outcome.result, "/design/certified"))) {
            fprintf(stderr, "%s: no certified design\n", label);
            exit(EXIT_FAILURE);
        }
    }
    printf("  %-28s %8.3f %10zu %14.4g\n", label, seconds,
           json_array_size(json_at(outcome.result, "/design/monomials")),
           json_number_value(json_at(outcome.result, "/design/verified_rate")));
    outcome_release(&outcome);
    json_decref(definition);
}

int main(void)
{
    printf("%-30s  seconds  monomials  verified rate\n", "Default designs");
    report("one tank (target 2 s)", "valve_tank", "pointwise", 5);
    report("one tank, lifted", "valve_tank", "lifted", 5);
    report("pendulum", "pendulum", "pointwise", 3);
    report("two tanks, three inputs", "valve_tanks", "pointwise", 3);
    report("jacketed reactor, 3 states", "jacketed_reactor", "pointwise", 1);
    report("four tanks", "four_tanks", "pointwise", 1);
    return 0;
}
