/* The controller's CPU time a step: beside IPOPT on the four-tank benchmark, then with soft limits, with
 * 20 states, and over the horizon. Each figure is the best of several runs. */
#include "engine/base/json.h"
#include "engine/base/pointer.h"
#include "tests/bench/peers/ipopt.h"
#include "tests/bench/support/loop.h"

#include <stdio.h>

typedef struct Figures {
    double mean, p99, iterations, failures, iae;
} Figures;

static Figures run_once(const json_t *definition, const ControllerType *peer)
{
    Arena *arena = arena_new();
    json_t *result = bench_loop(arena, definition, peer);
    Figures figures = {json_number_value(json_at(result, "/solver/mean_us")),
                       json_number_value(json_at(result, "/solver/p99_us")),
                       json_number_value(json_at(result, "/design/mean_iterations")),
                       json_number_value(json_at(result, "/solver/failures")),
                       json_number_value(json_at(result, "/metrics/h1/iae"))};
    arena_free(arena);
    return figures;
}

static Figures measure(json_t *definition, const char *solver, int repeats)
{
    json_put_text(json_object_get(definition, "controller"), "solver", solver ? solver : "sqp");
    Figures best = {.mean = INFINITY};
    for (int i = 0; i < repeats; i++) {
        Figures figures = run_once(definition, solver ? NULL : &ipopt_controller);
        best = figures.mean < best.mean ? figures : best;
    }
    return best;
}

static json_t *four_tanks(const char *changes)
{
    json_t *definition = bench_example("four-tanks-nmpc"), *patch = json_loads(changes, 0, NULL);
    json_object_update_recursive(definition, patch);
    json_decref(patch);
    return definition;
}

/* Twenty tanks in a row, fed at the first and the eleventh, and controlled at the fifth and the fifteenth. */
static json_t *tank_chain(void)
{
    json_t *states = json_object();
    for (int i = 1; i <= 20; i++) {
        char name[8];
        snprintf(name, sizeof name, "h%d", i);
        json_t *rate =
            i == 1
                ? json_string("a - sqrt(h1)")
                : json_sprintf(i == 11 ? "b + 0.5*sqrt(h%d) - sqrt(h%d)" : "sqrt(h%d) - sqrt(h%d)", i - 1, i);
        json_object_set_new(states, name, json_pack("{s:i, s:o}", "initial", 1, "rate", rate));
    }
    json_t *definition =
        json_loads("{\"plant\": {\"model\": {\"inputs\": {\"a\": {\"initial\": 1, \"min\": 0.2, \"max\": "
                   "1.6}, \"b\": {\"initial\": 0.5, \"min\": 0, \"max\": 1.2}}}},"
                   "\"time\": {\"duration\": 600, \"step\": 1}, \"setpoints\": {\"h5\": {\"steps\": [[0, "
                   "1.5], [300, 0.6]]}, \"h15\": {\"steps\": [[150, 1.6], [450, 0.7]]}},"
                   "\"controller\": {\"type\": \"nmpc\", \"horizon\": 40, \"substeps\": 1, \"feedback\": "
                   "\"reset\", \"move_weights\": {\"a\": 1, \"b\": 1}}}",
                   0, NULL);
    json_object_set_new(json_at(definition, "/plant/model"), "states", states);
    return definition;
}

static void compare_with_ipopt(void)
{
    json_t *definition = four_tanks("{}");
    Figures ipopt = measure(definition, NULL, 3), rti = measure(definition, "rti", 30),
            sqp = measure(definition, "sqp", 30);
    printf("Four tanks, step 20 s, horizon 40      mean us    p99 us   IAE of h1   failures\n");
    printf("  IPOPT, warm                       %10.1f %9.1f %11.3f %10.0f\n", ipopt.mean, ipopt.p99,
           ipopt.iae, ipopt.failures);
    printf(
        "  rti                               %10.1f %9.1f %11.3f %10.0f   %.0f times as fast (target 125)\n",
        rti.mean, rti.p99, rti.iae, rti.failures, ipopt.mean / rti.mean);
    printf(
        "  sqp, %.1f iterations               %10.1f %9.1f %11.3f %10.0f   %.0f times as fast (target 50)\n",
        sqp.iterations, sqp.mean, sqp.p99, sqp.iae, sqp.failures, ipopt.mean / sqp.mean);
    json_decref(definition);
}

static void report(const char *label, json_t *definition, int per)
{
    Figures rti = measure(definition, "rti", 5), sqp = measure(definition, "sqp", 3);
    printf("  %-34s %9.1f %9.1f %9.1f %9.1f %10.1f %9.0f", label, rti.mean, rti.p99, sqp.mean, sqp.p99,
           sqp.iterations, rti.failures + sqp.failures);
    if (per)
        printf("   rti %.3f us a stage", rti.mean / per);
    printf("\n");
    json_decref(definition);
}

int main(void)
{
    compare_with_ipopt();
    printf("\n%-36s  rti mean       p99  sqp mean       p99 iterations  failures\n", "Other cases, in us");
    report("ekf and automatic substeps",
           four_tanks("{\"controller\": {\"feedback\": null, \"substeps\": null}}"), 0);
    report(
        "soft limits on h3 and h4",
        four_tanks(
            "{\"controller\": {\"soft_limits\": [{\"of\": \"h3\", \"min\": 0.3, \"max\": 1, \"weight\": 100},"
            "{\"of\": \"h4\", \"min\": 0.3, \"max\": 1, \"weight\": 100}]}}"),
        0);
    report("rate limits",
           four_tanks("{\"actuators\": {\"qa\": {\"rate_limit\": 3e-6}, \"qb\": {\"rate_limit\": 3e-6}}}"),
           0);
    report("step 5 s: too short, tanks run dry", four_tanks("{\"time\": {\"step\": 5}}"), 0);
    report("20 states", tank_chain(), 0);
    const int horizons[] = {20, 50, 100, 200, 400};
    for (size_t i = 0; i < COUNT_OF(horizons); i++) {
        char label[32], changes[96];
        snprintf(label, sizeof label, "step 40 s, horizon %d", horizons[i]);
        snprintf(changes, sizeof changes, "{\"time\": {\"step\": 40}, \"controller\": {\"horizon\": %d}}",
                 horizons[i]);
        report(label, four_tanks(changes), horizons[i]);
    }
    return 0;
}
