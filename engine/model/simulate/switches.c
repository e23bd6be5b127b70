#include "engine/model/simulate/switches.h"

#include "engine/graph/derivative.h"
#include "engine/math/sorted.h"

#include <math.h>
#include <stdlib.h>

/* The limit on evaluations bounds the set-up time of a model with thousands of switches. */
enum { GRID_INTERVALS = 4096, MOST_WAVE_POINTS = 1000000, MOST_EVALUATIONS = 20000000 };

/* Both edges of a pulse lie between the extremes of its wave; more points than that keep the grid from
 * beating against a sum of waves. */
static const double POINTS_PER_PERIOD = 8;

typedef struct Search {
    Arena *arena;
    const Model *model;
    double duration;
    Times found;
    size_t evaluations;
} Search;

/* Evenly spaced times, from `origin` on in both directions. */
typedef struct Comb {
    double origin, spacing;
} Comb;

double times_next(const Times *times, double t)
{
    size_t passed = count_up_to(times->items, times->count, t);
    return passed < times->count ? times->items[passed] : INFINITY;
}

static double evaluate(Search *search, Node function, double t)
{
    search->evaluations++;
    return model_evaluate(search->model, function,
                          &(Point){.time = t, .parameters = search->model->start.parameters});
}

static int sign_at(Search *search, Node function, double t)
{
    double value = evaluate(search, function, t);
    return (value > 0) - (value < 0);
}

/* The first time after `low` at which the sign is no longer the one there. */
static double bisect(Search *search, Node function, double low, double high, int sign)
{
    for (double middle = low + (high - low) / 2; middle > low && middle < high;
         middle = low + (high - low) / 2)
        *(sign_at(search, function, middle) == sign ? &low : &high) = middle;
    return high;
}

static bool is_affine_in_time(const Search *search, Node node)
{
    Graph *graph = search->model->graph;
    Node slope = graph_derivative(search->arena, graph, node, graph_variable(graph, KIND_TIME, 0));
    return slope != NODE_ZERO && !graph_uses(graph, slope, KIND_TIME);
}

/* Times that include every peak and trough of the fastest wave in a function. A pulse such as
 * sin(w*t) > 0.999 is then found from its middle, however many there are. */
static Comb fastest_wave(Search *search, Node function)
{
    const Graph *graph = search->model->graph;
    size_t length = 0, count = 0;
    const Node *order = graph_walk(search->model->graph, &function, 1, &length);
    Node *phases = NULL;
    for (size_t i = 0; i < length; i++) {
        NodeInfo info = graph_node(graph, order[i]);
        if (info.operation == OP_SIN || info.operation == OP_COS || info.operation == OP_TAN)
            APPEND(search->arena, phases, count, info.operands[0]);
    }
    Comb comb = {0, INFINITY};
    for (size_t k = 0; k < count; k++) {
        if (!is_affine_in_time(search, phases[k]))
            continue;
        double first = evaluate(search, phases[k], 0),
               speed = (evaluate(search, phases[k], search->duration) - first) / search->duration,
               spacing = 2 * M_PI / POINTS_PER_PERIOD / fabs(speed);
        if (spacing < comb.spacing && spacing * MOST_WAVE_POINTS > search->duration)
            comb = (Comb){fmod(-first / speed, spacing), spacing};
    }
    return comb;
}

static double comb_next(const Comb *comb, double t)
{
    return comb->origin + comb->spacing * (floor((t - comb->origin) / comb->spacing + 1e-6) + 1);
}

/* The switches found so far, which lie deeper in the graph, join the grid: both edges of
 * abs(t - 900) < 0.05 are then found from its middle. */
static void find_sign_changes(Search *search, Node function, size_t intervals)
{
    Times known = search->found;
    Comb wave = fastest_wave(search, function);
    double t = 0;
    int sign = sign_at(search, function, t);
    for (size_t k = 1; k <= intervals && search->evaluations < MOST_EVALUATIONS;) {
        double on_grid = search->duration * (double)k / (double)intervals;
        double next = fmin(fmin(on_grid, comb_next(&wave, t)), times_next(&known, t));
        k += next == on_grid;
        int next_sign = sign_at(search, function, next);
        if (next_sign != sign && sign != 0) {
            double root = bisect(search, function, t, next, sign);
            APPEND(search->arena, search->found.items, search->found.count, root);
        }
        t = next;
        sign = next_sign;
    }
    if (search->found.count > known.count)
        qsort(search->found.items, search->found.count, sizeof(double), compare_doubles);
}

/* Each knot is searched on its own, so that a long table costs no more than its length. */
static void find_knots(Search *search, Node argument, const LookupTable *table)
{
    Graph *graph = search->model->graph;
    size_t intervals = is_affine_in_time(search, argument) ? 1 : GRID_INTERVALS;
    Search knot = *search;
    for (size_t i = 0; i < table->count; i++) {
        knot.found = (Times){0};
        find_sign_changes(&knot, graph_subtract(graph, argument, graph_constant(graph, table->x[i])),
                          intervals);
        for (size_t k = 0; k < knot.found.count; k++)
            APPEND(search->arena, search->found.items, search->found.count, knot.found.items[k]);
    }
    search->evaluations = knot.evaluations;
    if (search->found.count)
        qsort(search->found.items, search->found.count, sizeof(double), compare_doubles);
}

/* The times at which `steps`, the floor of `argument`, takes a new value. */
static void find_whole_values(Search *search, Node steps, Node argument)
{
    Times known = search->found;
    Comb wave = fastest_wave(search, argument);
    double t = 0, level = evaluate(search, steps, t);
    for (size_t k = 1; k <= GRID_INTERVALS && search->evaluations < MOST_EVALUATIONS;) {
        double on_grid = search->duration * (double)k / GRID_INTERVALS;
        double low = t, high = fmin(fmin(on_grid, comb_next(&wave, t)), times_next(&known, t));
        if (isfinite(level) && evaluate(search, steps, high) != level) {
            for (double middle = (low + high) / 2; middle > low && middle < high; middle = (low + high) / 2)
                *(evaluate(search, steps, middle) == level ? &low : &high) = middle;
            APPEND(search->arena, search->found.items, search->found.count, high);
        }
        k += high == on_grid;
        t = high;
        level = evaluate(search, steps, t);
    }
    if (search->found.count > known.count)
        qsort(search->found.items, search->found.count, sizeof(double), compare_doubles);
}

static void examine(Search *search, Node node, bool centres)
{
    Graph *graph = search->model->graph;
    NodeInfo info = graph_node(graph, node);
    Node a = info.operands[0];
    switch (info.operation) {
    case OP_ABS:
    case OP_SIGN:
    case OP_ATAN2:
        find_sign_changes(search, a, GRID_INTERVALS);
        break;
    case OP_MIN:
    case OP_MAX:
    case OP_LESS:
    case OP_LESS_EQUAL:
        find_sign_changes(search, graph_subtract(graph, a, info.operands[1]), GRID_INTERVALS);
        break;
    case OP_FLOOR:
        find_whole_values(search, node, a);
        break;
    case OP_TABLE:
    case OP_TABLE_SLOPE:
        find_knots(search, a, info.table);
        break;
    case OP_ADD:
    case OP_SUBTRACT:
        if (centres && is_affine_in_time(search, node))
            find_sign_changes(search, node, 1);
        break;
    case OP_CONSTANT:
    case OP_VARIABLE:
    case OP_NEGATE:
    case OP_SQRT:
    case OP_SQRT_SLOPE:
    case OP_EXP:
    case OP_LOG:
    case OP_LOG10:
    case OP_SIN:
    case OP_COS:
    case OP_TAN:
    case OP_ASIN:
    case OP_ACOS:
    case OP_ATAN:
    case OP_SINH:
    case OP_COSH:
    case OP_TANH:
    case OP_ERF:
    case OP_MULTIPLY:
    case OP_DIVIDE:
    case OP_POWER:
    case OP_DELAY:
    case OP_EQUAL:
    case OP_ARGUMENT:
    case OP_ROOT:
    case OP_SELECT:
        break;
    }
}

Times switching_times(Arena *arena, const Model *model, const Node *roots, size_t count, double duration,
                      bool centres)
{
    size_t length = 0, candidate_count = 0;
    const Node *order = graph_walk(model->graph, roots, count, &length);
    Node *candidates = NULL;
    for (size_t i = 0; i < length; i++)
        if ((graph_node(model->graph, order[i]).kinds & ~(unsigned)KIND_PARAMETER) == KIND_TIME)
            APPEND(arena, candidates, candidate_count, order[i]);

    Search search = {.arena = arena, .model = model, .duration = duration};
    for (size_t i = 0; i < candidate_count; i++)
        examine(&search, candidates[i], centres);
    return search.found;
}
