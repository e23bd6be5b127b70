/* NMPC beside IPOPT on plants of 4 to 120 states, with the closed-loop cost of each. The definitions are read
 * from ../shared/workloads. Arguments, if any, name those to run. */
#include "engine/base/json.h"
#include "engine/base/pointer.h"
#include "engine/control/nmpc/options.h"
#include "tests/bench/peers/ipopt.h"
#include "tests/bench/support/loop.h"

#include <stdio.h>

#define FOLDER "../shared/workloads"

enum { REPEATS = 3 };

/* J sums the controller's own stage cost over the run, with each output one sample after its set point. */
typedef struct Cost {
    Arena *arena;
    double sum;
    double *weights, *setpoints, *inputs;
} Cost;

static void add_cost(void *context, const Process *process, const ControllerSpec *control)
{
    Cost *cost = context;
    const NmpcOptions *options = control->options;
    const Model *model = process->model;
    if (process->sample == 0) {
        cost->weights = NEW(cost->arena, double, model->outputs.count);
        cost->setpoints = NEW(cost->arena, double, model->outputs.count);
        cost->inputs = COPY(cost->arena, model->start.inputs, model->inputs.count);
        for (size_t k = 0; k < options->weights.count; k++)
            cost->weights[options->weights.symbols[k].index] =
                scales_signal_reach(cost->arena, &control->problem, &options->weights.items[k], 0);
    }
    Point point = process->truth;
    point.inputs = cost->inputs;
    for (size_t i = 0; i < model->outputs.count; i++) {
        if (process->sample > 0 && cost->weights[i] > 0)
            cost->sum += cost->weights[i] *
                         pow(model_evaluate(model, model->outputs.nodes[i], &point) - cost->setpoints[i], 2);
        cost->setpoints[i] = process->setpoints[i];
    }
    for (size_t k = 0; process->sample > 0 && k < options->soft_limits.count; k++) {
        const SoftLimit *limit = &options->soft_limits.items[k];
        double value = process->outputs[limit->of.index];
        cost->sum += limit->weight * pow(fmax(fmax(value - limit->max, limit->min - value), 0), 2);
    }
    for (size_t j = 0; process->sample < process->clock->last && j < model->inputs.count; j++) {
        cost->sum += options->move_weight_of_driven[j] * pow(process->truth.inputs[j] - cost->inputs[j], 2);
        cost->inputs[j] = process->truth.inputs[j];
    }
}

typedef struct Figures {
    double mean, worst, failures, cost;
} Figures;

/* A NULL solver is IPOPT. Times are the best of the repeats. */
static Figures measure(json_t *definition, const char *solver)
{
    json_put_text(json_object_get(definition, "controller"), "solver", solver ? solver : "sqp");
    Figures best = {.mean = INFINITY, .worst = INFINITY};
    for (int i = 0; i < (solver ? REPEATS : 1); i++) {
        Cost cost = {.arena = arena_new()};
        json_t *result =
            bench_watched_loop(cost.arena, definition, solver ? NULL : &ipopt_controller, add_cost, &cost);
        best = (Figures){.mean = fmin(best.mean, json_number_value(json_at(result, "/solver/mean_us"))),
                         .worst = fmin(best.worst, json_number_value(json_at(result, "/solver/max_us"))),
                         .failures = json_number_value(json_at(result, "/solver/failures")),
                         .cost = cost.sum};
        arena_free(cost.arena);
    }
    return best;
}

static void compare(const char *name)
{
    char path[256];
    snprintf(path, sizeof path, FOLDER "/%s.json", name);
    json_t *definition = json_load_file(path, 0, NULL);
    if (!definition) {
        printf("%-7s skipped: there is no %s\n", name, path);
        return;
    }
    Figures rti = measure(definition, "rti"), sqp = measure(definition, "sqp"),
            ipopt = measure(definition, NULL);
    printf("%-7s %8.1f %8.0f %8.1f %9.0f %7.0f %7.0f %11.7g %11.7g %11.7g %5.0f %5.0f\n", name, rti.mean,
           rti.worst, sqp.mean, ipopt.mean, ipopt.mean / rti.mean, ipopt.mean / sqp.mean, rti.cost, sqp.cost,
           ipopt.cost, rti.failures + sqp.failures, ipopt.failures);
    fflush(stdout);
    json_decref(definition);
}

int main(int count, char **arguments)
{
    static const char *const names[] = {"S1",     "S2",     "S3",     "S4",     "S4b",    "S5",
                                        "S6_004", "S6_010", "S6_020", "S6_040", "S6_080", "S6_120"};
    printf("%-7s %36s %15s %35s %11s\n", "", "microseconds per step", "IPOPT over", "closed-loop cost",
           "failures");
    printf("%-7s %8s %8s %8s %9s %7s %7s %11s %11s %11s %5s %5s\n", "", "rti", "worst", "sqp", "IPOPT", "rti",
           "sqp", "rti", "sqp", "IPOPT", "ours", "IPOPT");
    for (int k = 1; k < count; k++)
        compare(arguments[k]);
    for (size_t k = 0; count == 1 && k < COUNT_OF(names); k++)
        compare(names[k]);
    return 0;
}
