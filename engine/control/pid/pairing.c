/* Pairs outputs with inputs by Bristol's relative gains, as an assignment problem. */
#include "engine/control/pid/loops.h"

#include "engine/math/dense.h"

#include <math.h>
#include <stdint.h>

/* The costs of a pair that the other loops would turn against itself, and of one that is not connected. */
static const double REVERSED = 1e3, UNCONNECTED = 1e6;

typedef struct Assignment {
    size_t columns;
    const double *costs;
    double *row_price, *column_price, *distance;
    size_t *owner, *previous; /* of each column, and of one more from which every search starts */
    bool *visited;
} Assignment;

/* One step of Dijkstra's search on the reduced costs: returns the nearest column not yet visited. */
static size_t search_from(Assignment *a, size_t column)
{
    size_t row = a->owner[column], nearest = SIZE_MAX;
    a->visited[column] = true;
    for (size_t j = 0; j < a->columns; j++) {
        if (a->visited[j])
            continue;
        double reduced = a->costs[row * a->columns + j] - a->row_price[row] - a->column_price[j];
        if (reduced < a->distance[j]) {
            a->distance[j] = reduced;
            a->previous[j] = column;
        }
        if (nearest == SIZE_MAX || a->distance[j] < a->distance[nearest])
            nearest = j;
    }
    double gap = a->distance[nearest];
    for (size_t j = 0; j <= a->columns; j++) {
        if (a->visited[j]) {
            a->row_price[a->owner[j]] += gap;
            a->column_price[j] -= gap;
        } else {
            a->distance[j] -= gap;
        }
    }
    return nearest;
}

/* Kuhn's Hungarian method, for finite costs and no more rows than columns. */
static void assign(Arena *arena, size_t rows, size_t columns, const double *costs, size_t *chosen)
{
    size_t size = columns + 1;
    Assignment a = {columns,
                    costs,
                    NEW(arena, double, rows),
                    NEW(arena, double, size),
                    NEW(arena, double, size),
                    NEW(arena, size_t, size),
                    NEW(arena, size_t, size),
                    NEW(arena, bool, size)};
    for (size_t j = 0; j < columns; j++)
        a.owner[j] = SIZE_MAX;
    for (size_t row = 0; row < rows; row++) {
        for (size_t j = 0; j < size; j++) {
            a.distance[j] = INFINITY;
            a.visited[j] = false;
        }
        size_t column = columns;
        a.owner[column] = row;
        while (a.owner[column] != SIZE_MAX)
            column = search_from(&a, column);
        for (; column != columns; column = a.previous[column])
            a.owner[column] = a.owner[a.previous[column]];
    }
    for (size_t j = 0; j < columns; j++)
        if (a.owner[j] != SIZE_MAX)
            chosen[a.owner[j]] = j;
}

void pid_pair(Arena *arena, const LinearSystem *plant, const double *ranges, double duration, size_t *inputs)
{
    size_t p = plant->outputs, m = plant->inputs;
    double s = M_SQRT1_2 / duration, *effects = dense_new(arena, p, m), *costs = dense_new(arena, p, m);
    if (linear_system_relative_gains(arena, plant, 0, costs, NULL) &&
        linear_system_relative_gains(arena, plant, s, costs, NULL))
        dense_fill(p * m, 1, costs);
    linear_system_response(arena, plant, 1, &s, NULL, effects, NULL);
    for (size_t k = 0; k < p * m; k++) {
        double effect = fabs(effects[k]) * ranges[k % m];
        costs[k] = costs[k] > 1e-9 ? fabs(log(costs[k])) : REVERSED;
        /* With no input to spare, the effects only break ties. */
        costs[k] = isnormal(effect) ? costs[k] - (m > p ? 1 : 1e-3) * log(effect) : UNCONNECTED;
    }
    assign(arena, p, m, costs, inputs);
}
