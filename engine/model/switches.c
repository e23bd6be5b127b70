#include "engine/model/switches.h"

#include "engine/math/search.h"
#include "engine/model/derivative.h"

#include <math.h>
#include <stdlib.h>

/* The limit on evaluations bounds the set-up time of a model with thousands of switches. */
enum { GRID_INTERVALS = 4096, MOST_EVALUATIONS = 20000000 };

typedef struct Search {
    Arena *arena;
    const Model *model;
    double duration;
    Times found;
    size_t evaluations;
} Search;

double times_next(const Times *times, double t)
{
    size_t passed = count_up_to(times->items, times->count, t);
    return passed < times->count ? times->items[passed] : INFINITY;
}

static int sign_at(Search *search, Node function, double t)
{
    Point point = {.time = t, .parameters = search->model->start.parameters};
    double value = model_evaluate(search->model, function, &point);
    search->evaluations++;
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

/* The switches found so far, which lie deeper in the graph, join the grid: both edges of
 * abs(t - 900) < 0.05 are then found from its middle. */
static void find_sign_changes(Search *search, Node function, size_t intervals)
{
    Times known = search->found;
    double t = 0;
    int sign = sign_at(search, function, t);
    for (size_t k = 1; k <= intervals && search->evaluations < MOST_EVALUATIONS;) {
        double on_grid = search->duration * (double)k / (double)intervals;
        double next = fmin(on_grid, times_next(&known, t));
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

static bool is_affine_in_time(const Search *search, Node node)
{
    Graph *graph = search->model->graph;
    Node slope = graph_derivative(search->arena, graph, node, graph_variable(graph, KIND_TIME, 0));
    return slope != NODE_ZERO && !graph_uses(graph, slope, KIND_TIME);
}

/* Each knot is searched on its own, so that a long table costs no more than its length. */
static void find_knots(Search *search, Node argument, const Table *table)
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

static void examine(Search *search, Node node, bool centres)
{
    Graph *graph = search->model->graph;
    NodeInfo info = graph_node(graph, node);
    Node a = info.operands[0];
    switch (info.operation) {
    case OP_ABS:
    case OP_SIGN:
        find_sign_changes(search, a, GRID_INTERVALS);
        break;
    case OP_MIN:
    case OP_MAX:
    case OP_LESS:
    case OP_LESS_EQUAL:
        find_sign_changes(search, graph_subtract(graph, a, info.operands[1]), GRID_INTERVALS);
        break;
    case OP_TABLE:
        find_knots(search, a, info.table);
        break;
    case OP_ADD:
    case OP_SUBTRACT:
        if (centres && is_affine_in_time(search, node))
            find_sign_changes(search, node, 1);
        break;
    default:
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
