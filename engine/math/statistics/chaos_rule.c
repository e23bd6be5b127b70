/* Smolyak's rule gives the Gauss rule of l + 1 points the level l, and takes its difference from the rule one
 * level below. It sums every product of such differences whose levels add up to less than `points`. The full
 * rule is the same sum with one Gauss rule, at level 0. */
#include "engine/math/statistics/chaos_rule.h"

#include "engine/math/dense.h"

#include <math.h>

/* A value that a germ can take. */
typedef struct Station {
    double abscissa;
    size_t level;    /* of the first rule that has it */
    double *changes; /* of its weight, at each level */
} Station;

typedef struct Stations {
    Station *items; /* by rising level */
    size_t count;
} Stations;

double germ_polynomial(bool normal, size_t degree, double x)
{
    double before = 0, value = 1;
    for (size_t k = 0; k < degree; k++) {
        double next = germ_polynomial_next(normal, k, x, value, before);
        before = value;
        value = next;
    }
    return value;
}

double germ_norm(bool normal, size_t degree)
{
    double factorial = 1;
    for (size_t k = 2; k <= degree; k++)
        factorial *= (double)k;
    return normal ? factorial : 1 / (2 * (double)degree + 1);
}

/* The polynomials of rising degree change sign once for each root above x (Sturm). */
static size_t roots_above(bool normal, size_t degree, double x)
{
    size_t changes = 0;
    for (size_t k = 1; k <= degree; k++)
        changes += (germ_polynomial(normal, k, x) < 0) != (germ_polynomial(normal, k - 1, x) < 0);
    return changes;
}

/* The nodes are the roots of the polynomial of degree `points`, by bisection and exactly symmetric; the
 * weights are Christoffel's, and add up to 1. */
static void gauss_rule(bool normal, size_t points, double *nodes, double *weights)
{
    for (size_t k = 0; 2 * k < points; k++) {
        double low = 0, high = 2 * k + 1 == points ? 0 : normal ? 2 * sqrt((double)points) : 1;
        for (double middle = high / 2; middle > low && middle < high; middle = (low + high) / 2)
            *(roots_above(normal, points, middle) > k ? &low : &high) = middle;
        double sum = 0;
        for (size_t m = 0; m < points; m++)
            sum += pow(germ_polynomial(normal, m, high), 2) / germ_norm(normal, m);
        nodes[k] = -high;
        nodes[points - 1 - k] = high;
        weights[k] = weights[points - 1 - k] = 1 / sum;
    }
}

static size_t level_count(ChaosRule rule)
{
    return rule.sparse ? rule.points : 1;
}

double chaos_rule_size(ChaosRule rule, size_t germs)
{
    if (!rule.sparse)
        return pow((double)rule.points, (double)germs);
    /* How many nodes have each sum of levels. Rules of odd size share the centre and nothing else. */
    double counts[CHAOS_MOST_POINTS] = {1}, total = 0;
    for (size_t d = 0; d < germs; d++)
        for (size_t sum = rule.points; sum-- > 1;)
            for (size_t level = 1; level <= sum; level++)
                counts[sum] += (double)(level + level % 2) * counts[sum - level];
    for (size_t sum = 0; sum < rule.points; sum++)
        total += counts[sum];
    return total;
}

static Stations stations_of(Arena *arena, ChaosRule rule, bool normal)
{
    size_t levels = level_count(rule);
    Stations stations = {NEW(arena, Station, levels * rule.points), 0};
    for (size_t level = 0; level < levels; level++) {
        size_t points = rule.sparse ? level + 1 : rule.points;
        double roots[CHAOS_MOST_POINTS] = {0}, weights[CHAOS_MOST_POINTS] = {0};
        gauss_rule(normal, points, roots, weights);
        for (size_t k = 0; k < points; k++) {
            bool is_centre_again = level > 0 && 2 * k + 1 == points;
            if (!is_centre_again)
                stations.items[stations.count++] = (Station){roots[k], level, NEW(arena, double, levels + 1)};
            double *changes = stations.items[is_centre_again ? 0 : stations.count - 1].changes;
            changes[level] += weights[k];
            changes[level + 1] -= weights[k];
        }
    }
    return stations;
}

/* An odometer with a wheel for each germ in use. */
typedef struct Wheel {
    size_t germ, position;
    const Stations *stations;
} Wheel;

static const Station *station_at(const Wheel *wheel)
{
    return &wheel->stations->items[wheel->position];
}

static double weight_at(const Wheel *wheels, size_t count, size_t levels)
{
    double products[CHAOS_MOST_POINTS] = {1}, weight = 0; /* by their sum of levels */
    for (const Wheel *wheel = wheels; wheel < wheels + count; wheel++) {
        const double *changes = station_at(wheel)->changes;
        for (size_t sum = levels; sum-- > 0;) {
            products[sum] *= changes[0];
            for (size_t level = 1; level <= sum; level++)
                products[sum] += changes[level] * products[sum - level];
        }
    }
    for (size_t sum = 0; sum < levels; sum++)
        weight += products[sum];
    return weight;
}

/* Moves on to the next node whose levels add up to less than `levels`. Returns false after the last. */
static bool turn(Wheel *wheels, size_t count, size_t levels)
{
    size_t others = 0;
    for (const Wheel *wheel = wheels; wheel < wheels + count; wheel++)
        others += station_at(wheel)->level;
    for (Wheel *wheel = wheels; wheel < wheels + count; wheel++) {
        others -= station_at(wheel)->level;
        if (++wheel->position < wheel->stations->count && others + station_at(wheel)->level < levels)
            return true;
        wheel->position = 0;
    }
    return false;
}

ChaosNodes chaos_nodes_new(Arena *arena, ChaosRule rule, const bool *normal, const bool *used, size_t germs)
{
    const Stations stations[] = {stations_of(arena, rule, false), stations_of(arena, rule, true)};
    Wheel *wheels = NEW(arena, Wheel, germs);
    size_t count = 0, levels = level_count(rule);
    for (size_t d = 0; d < germs; d++)
        if (!used || used[d])
            wheels[count++] = (Wheel){d, 0, &stations[normal[d]]};
    size_t room = (size_t)round(chaos_rule_size(rule, count));
    ChaosNodes nodes = {0, dense_new(arena, room, germs), NEW(arena, double, room)};
    do {
        double weight = weight_at(wheels, count, levels);
        if (weight == 0)
            continue;
        for (const Wheel *wheel = wheels; wheel < wheels + count; wheel++)
            nodes.abscissae[nodes.count * germs + wheel->germ] = station_at(wheel)->abscissa;
        nodes.weights[nodes.count++] = weight;
    } while (turn(wheels, count, levels));
    return nodes;
}
