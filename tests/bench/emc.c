/* Embedded Model Control over 12,000 steps of the four tanks, beside NMPC on the same scenario. Each figure
 * is the best of several runs; a whole run includes the check, the design and the simulated plant. */
#include "engine/base/pointer.h"
#include "tests/bench/support/loop.h"

#include <stdio.h>
#include <time.h>

static const double TARGET_US = 2;

typedef struct Figures {
    double mean, p99, whole, iae;
} Figures;

/* Takes over the reference. */
static Figures measure(json_t *definition, int repeats)
{
    Figures best = {INFINITY, INFINITY, INFINITY, NAN};
    for (int i = 0; i < repeats; i++) {
        Arena *arena = arena_new();
        clock_t began = clock();
        json_t *result = bench_loop(arena, definition, NULL);
        best.whole = fmin(best.whole, 1e3 * (double)(clock() - began) / CLOCKS_PER_SEC);
        best.mean = fmin(best.mean, json_number_value(json_at(result, "/solver/mean_us")));
        best.p99 = fmin(best.p99, json_number_value(json_at(result, "/solver/p99_us")));
        best.iae = json_number_value(json_at(result, "/metrics/h1/iae"));
        arena_free(arena);
    }
    json_decref(definition);
    return best;
}

/* The second of the controllers that the comparison sweeps over. */
static json_t *nmpc_of_comparison(void)
{
    json_t *definition = bench_example("four-tanks-emc-and-nmpc");
    json_object_set(definition, "controller", json_at(definition, "/study/vary/~1controller/1"));
    json_object_del(definition, "study");
    return definition;
}

static void print_row(const char *label, Figures figures)
{
    printf("  %-38s %8.2f %8.2f %13.1f %10.2f", label, figures.mean, figures.p99, figures.whole, figures.iae);
}

int main(void)
{
    static const char *const cases[][2] = {{"emc, lower levels", "four-tanks-emc"},
                                           {"emc, flat outputs", "four-tanks-emc-flat-a"},
                                           {"emc, corrected, unstable zero", "four-tanks-emc-corrected"},
                                           {"emc, projected, near singular", "four-tanks-emc-projection"}};
    Figures nmpc = measure(nmpc_of_comparison(), 3);
    printf("%-40s  mean us   p99 us  whole run ms  IAE of h1\n", "Four tanks, 12,000 steps");
    print_row("nmpc, rti, horizon 30", nmpc);
    printf("\n");
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        Figures emc = measure(bench_example(cases[k][1]), 15);
        print_row(cases[k][0], emc);
        printf("   %.0f times as fast (target: under %g us)\n", nmpc.mean / emc.mean, TARGET_US);
    }
    return 0;
}
