#include "engine/model/simulate/runge_kutta.h"

typedef struct Stages {
    Arena *arena;
    Graph *graph;
    const RungeKuttaPlan *plan;
    Node *rates[MOST_STAGES];
    size_t count;
} Stages;

/* start + length * sum of weights[s] * rates[s] */
static Node *mix(const Stages *stages, const Node *start, const double *weights)
{
    Graph *graph = stages->graph;
    const RungeKuttaPlan *plan = stages->plan;
    bool ahead = plan->length_is_fixed;
    Node *mixed = NEW(stages->arena, Node, plan->size);
    for (size_t i = 0; i < plan->size; i++) {
        Node base = start ? start[i] : NODE_ZERO, sum = ahead ? base : NODE_ZERO;
        for (size_t s = 0; s < stages->count; s++) {
            Node weight = graph_scale(graph, weights[s], ahead ? plan->length : NODE_ONE);
            sum = graph_add(graph, sum, graph_multiply(graph, weight, stages->rates[s][i]));
        }
        mixed[i] = ahead ? sum : graph_add(graph, base, graph_multiply(graph, plan->length, sum));
    }
    return mixed;
}

RungeKuttaStep graph_runge_kutta(Arena *arena, Graph *graph, const RungeKuttaPlan *plan)
{
    const Tableau *tableau = plan->tableau;
    Stages stages = {.arena = arena, .graph = graph, .plan = plan};
    RungeKuttaStep step = {0};
    for (size_t s = 0; s < tableau->stages; s++) {
        step.values[s] = s ? mix(&stages, plan->start, tableau->a[s - 1]) : plan->start;
        stages.rates[stages.count++] = plan->rates(plan->context, s, step.values[s]);
    }
    step.end = mix(&stages, plan->start, tableau->a[tableau->end_row]);
    step.error = mix(&stages, NULL, tableau->error);
    return step;
}
