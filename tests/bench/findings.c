/* What the verdict and the looks between samples add to 12,000 steps of the four tanks under PID. The loop is
 * timed as it is, without the looks at integration steps, and with a second copy of the work at each sample.
 * Each time is the best of many, and leaves out the design and the storing of series, which would only make
 * the share smaller. */
#include "engine/loop/coarse.h"
#include "engine/loop/loop.h"
#include "engine/loop/verdict.h"
#include "engine/study/experiment.h"
#include "tests/bench/support/loop.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { REPEATS = 60 };
typedef enum Variant { AS_IT_IS, NO_STEPS, SAMPLES_TWICE, VARIANTS } Variant;

typedef struct Timed {
    Loop *loop;
    Verdict *verdict; /* the second, or NULL */
    Coarse *coarse;
    double best;
} Timed;

static Status take_row(void *context, const double *row)
{
    (void)row;
    const Timed *timed = context;
    if (timed->verdict) {
        verdict_add(timed->verdict, loop_commands(timed->loop), NULL);
        coarse_add(timed->coarse);
    }
    return STATUS_OK;
}

static Timed timed_new(Arena *arena, const Experiment *experiment, Variant variant)
{
    Timed timed = {.best = INFINITY};
    if (loop_new(arena, &experiment->scenario, &experiment->control, NULL, &timed.loop, NULL))
        exit(1);
    const Process *process = loop_process(timed.loop);
    if (variant == NO_STEPS)
        simulator_observe(process->simulator, (OdeObserver){0});
    if (variant == SAMPLES_TWICE) {
        timed.verdict = verdict_new(arena, process);
        timed.coarse = coarse_new(arena, process);
    }
    return timed;
}

static void time_once(Timed *timed)
{
    loop_start(timed->loop, 1, NULL, NULL);
    if (timed->verdict) {
        verdict_start(timed->verdict);
        coarse_start(timed->coarse);
    }
    clock_t began = clock();
    if (loop_run(timed->loop, take_row, timed, NULL))
        exit(1);
    timed->best = fmin(timed->best, 1e3 * (double)(clock() - began) / CLOCKS_PER_SEC);
}

static void measure(const char *label, const char *limits)
{
    Arena *arena = arena_new();
    json_t *definition = arena_keep(arena, bench_example("four-tanks-pid"));
    json_object_set_new(definition, "limits", json_loads(limits, 0, NULL));
    const Experiment *experiment = experiment_read(arena, definition, NULL);
    Timed timed[VARIANTS];
    for (Variant variant = 0; variant < VARIANTS; variant++)
        timed[variant] = timed_new(arena, experiment, variant);
    for (int k = 0; k < REPEATS * VARIANTS; k++)
        time_once(&timed[k % VARIANTS]);
    double whole = timed[AS_IT_IS].best, added = timed[SAMPLES_TWICE].best - timed[NO_STEPS].best;
    printf("%-28s %.2f ms, of which the findings add %.1f %% (target: at most 10 %%)\n", label, whole,
           100 * added / (whole - added));
    arena_free(arena);
}

int main(void)
{
    measure("Four tanks under PID", "{}");
    measure("With limits on two levels", "{\"h1\": {\"max\": 0.7}, \"h3\": {\"min\": 0.1, \"max\": 1.2}}");
    return 0;
}
