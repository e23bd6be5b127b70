/* Many runs on one core: 10,000 four-tank plants, given as text, against hand-written C; and polynomial chaos
 * against Monte Carlo for the same error in a spread. Times are the best CPU time of a few turns. */
#include "engine/base/pointer.h"
#include "engine/engine.h"
#include "engine/math/processor.h"
#include "tests/bench/ensemble/peers.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { TURNS = 3, SEEDS = 40, PILOT_RUNS = 1000, MOST_TIMED_RUNS = 100000 };

static double cpu_seconds(void)
{
    struct timespec clock;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &clock);
    return (double)clock.tv_sec + 1e-9 * (double)clock.tv_nsec;
}

static void require(bool holds, const char *what)
{
    if (!holds) {
        fprintf(stderr, "%s\n", what);
        exit(EXIT_FAILURE);
    }
}

/* Returns the number at `pointer` in the result, and lowers `*best` to the time taken. */
static double run(const json_t *definition, const char *pointer, double *best)
{
    Outcome outcome;
    double start = cpu_seconds();
    require(engine_run(definition, NULL, NULL, &outcome) == STATUS_OK, "a study failed");
    *best = fmin(*best, cpu_seconds() - start);
    double value = json_number_value(json_at(outcome.result, pointer));
    outcome_release(&outcome);
    return value;
}

static void run_peer(void (*peer)(double *), double *best)
{
    double sums[TANKS] = {0}, start = cpu_seconds();
    peer(sums);
    *best = fmin(*best, cpu_seconds() - start);
    require(fabs(sums[0] / PEER_RUNS - 0.66034835) < 1e-8 && fabs(sums[3] / PEER_RUNS - 0.66476891) < 1e-8,
            "a peer is wrong");
}

static void set(json_t *definition, const char *key, const char *text)
{
    json_object_set_new(definition, key, json_loads(text, 0, NULL));
}

static void compare_with_hand_written_c(void)
{
    static const char *const ways[][2] = {
        {"RK4 at 1 s, final levels (the peers' work)",
         "{\"duration\": 3000, \"step\": 3000, \"substeps\": 3000}"},
        {"RK4 at 1 s, bands every 30 s", "{\"duration\": 3000, \"step\": 30, \"substeps\": 30}"},
        {"RK4 at 1 s, bands every second", "{\"duration\": 3000, \"step\": 1, \"substeps\": 1}"},
        {"error control, bands every 30 s", "{\"duration\": 3000, \"step\": 30}"},
        {"error control, final levels", "{\"duration\": 3000, \"step\": 3000}"},
    };
    json_t *definition = json_load_file("tests/bench/ensemble/four-tanks.json", 0, NULL);
    require(definition != NULL, "run this from the top of the repository");
    double scalar = INFINITY, vector = INFINITY, own[COUNT_OF(ways)];
    for (size_t turn = 0; turn < TURNS; turn++) {
        run_peer(peer_scalar, &scalar);
        run_peer(processor_has_avx2() ? peer_avx2 : peer_scalar, &vector);
        for (size_t k = 0; k < COUNT_OF(ways); k++) {
            own[k] = turn ? own[k] : INFINITY;
            set(definition, "time", ways[k][1]);
            /* The exact mean, by quadrature. */
            require(fabs(run(definition, "/metrics/h1/final/mean", &own[k]) - 0.660354) < 2e-4,
                    "the mean is wrong");
        }
    }
    printf("10,000 runs of 3000 s%27s %8s %14s\n", "seconds", "/ AVX2", "scalar C / it");
    printf("%-42s %5.3f %8.2f %14.2f\n",
           processor_has_avx2() ? "hand-written AVX2" : "(no AVX2 here: scalar again)", vector, 1.0,
           scalar / vector);
    printf("%-42s %5.3f %8.2f %14.2f\n", "hand-written scalar C", scalar, scalar / vector, 1.0);
    for (size_t k = 0; k < COUNT_OF(ways); k++)
        printf("%-42s %5.3f %8.2f %14.2f%s\n", ways[k][0], own[k], own[k] / vector, scalar / own[k],
               k ? "" : "   target: at most 2, at least 2");
    json_decref(definition);
}

static double sample(json_t *definition, size_t runs, double *best)
{
    json_object_set_new(definition, "study",
                        json_pack("{s:s, s:I}", "type", "monte_carlo", "runs", (json_int_t)runs));
    return run(definition, "/metrics/h1/final/std", best);
}

/* Random sampling errs by c / sqrt(runs); c is measured over many seeds. */
static void compare_chaos_with_sampling(void)
{
    const double a = 2.7, b = 3.3, mean = 144 / (a * b);
    const double exact = sqrt(pow(12, 4) * (pow(a, -3) - pow(b, -3)) / (3 * (b - a)) - mean * mean);
    json_t *definition = json_object();
    set(definition, "plant", "{\"model\": \"two_tanks\"}");
    set(definition, "time", "{\"duration\": 100, \"step\": 10}");
    set(definition, "uncertainty", "{\"k2\": {\"uniform\": [2.7, 3.3]}}");
    double squares = 0, unused = INFINITY;
    for (json_int_t seed = 1; seed <= SEEDS; seed++) {
        json_object_set_new(definition, "seed", json_integer(seed));
        squares += pow(sample(definition, PILOT_RUNS, &unused) / exact - 1, 2);
    }
    printf("\nspread of h1 in two tanks   error  chaos, ms   runs for that  their ms     ratio\n");
    for (int order = 1; order <= 3; order++) {
        double chaos = INFINITY, sampling = INFINITY, error = 0;
        json_object_set_new(definition, "study", json_pack("{s:s, s:i}", "type", "chaos", "order", order));
        for (size_t turn = 0; turn < TURNS; turn++)
            error = fabs(run(definition, "/final/h1/std", &chaos) / exact - 1);
        double runs = ceil(squares / SEEDS * PILOT_RUNS / (error * error)),
               timed = fmin(runs, MOST_TIMED_RUNS);
        sample(definition, (size_t)timed, &sampling);
        sampling *= runs / timed;
        printf("order %d %25.1e %10.2f %15.3g %9.3g %9.3g%s\n", order, error, 1e3 * chaos, runs,
               1e3 * sampling, sampling / chaos, runs > timed ? "   scaled up from 100,000 runs" : "");
    }
    json_decref(definition);
}

int main(void)
{
    compare_with_hand_written_c();
    compare_chaos_with_sampling();
    return EXIT_SUCCESS;
}
