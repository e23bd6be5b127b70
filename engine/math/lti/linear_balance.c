/* Units for a linear system. Its entries are the edges of a graph on the states, inputs and outputs, and the
 * units come from least squares on their logarithms, as in Ward's "Balancing the generalized eigenvalue
 * problem". Unlike the balancing of norms, that also works for a cascade, where nothing flows back.
 *
 * One entry of 1e-43 would drag all others far from where they belong. Its size alone does not give it away,
 * since it may be the only link to a state in small units. So the fit starts from the strongest paths out of
 * the inputs and into the outputs, and takes in the other entries only as they prove not to be weak. */
#include "engine/math/dense.h"
#include "engine/math/lti/linear_system.h"

#include <math.h>
#include <stdint.h>

/* Units stay within 2 to this power either way, so that a product of two is still finite. */
enum { LARGEST_EXPONENT = 400, MOST_ROUNDS = 30 };

/* Powers of two. A scaled entry so far below the typical rate is weak, or is residue. */
static const double WEAK = 10, RESIDUE = 40;

/* An entry is residue if a chain is stronger by the first power of two. The second will do for an entry that
 * is below the largest one by the third, as it stands. */
static const double OUTWEIGHED = 46, LIKELY_OUTWEIGHED = 30, TINY_AS_GIVEN = 43;

/* Nodes are numbered as the units are: states, inputs, outputs. */
typedef struct Coupling {
    size_t from, to;
    double *value, size; /* log2 of the magnitude */
    bool counts;         /* in the fit */
} Coupling;

typedef struct Network {
    LinearSystem system; /* a copy, which the couplings point into */
    size_t nodes, count;
    Coupling *couplings;
    double level;      /* log2 of the size that every entry should have */
    double *exponents; /* of the units */
} Network;

static double own_rate(const LinearSystem *system, size_t i)
{
    size_t n = system->states;
    double rate = fabs(system->a[i * n + i]);
    for (size_t j = 0; j < n; j++)
        rate = fmax(rate, sqrt(fabs(system->a[i * n + j])) * sqrt(fabs(system->a[j * n + i])));
    return rate;
}

/* log2 of a typical rate of the system, from what units cannot change: its diagonal and its loops of two. */
static double typical_rate(Arena *arena, const LinearSystem *system)
{
    size_t n = system->states, count = 0;
    double *rates = NEW(arena, double, n), sum = 0;
    for (size_t i = 0; i < n; i++)
        rates[i] = own_rate(system, i);
    double least = exp2(-RESIDUE) * dense_max_norm(n, rates);
    for (size_t i = 0; i < n; i++) {
        sum += rates[i] > least ? log2(rates[i]) : 0;
        count += rates[i] > least;
    }
    return count ? sum / (double)count : 0;
}

static double *entry(const LinearSystem *s, size_t to, size_t from)
{
    size_t n = s->states, m = s->inputs;
    if (to < n)
        return from < n ? s->a + to * n + from : s->b + to * m + from - n;
    return from < n ? s->c + (to - n - m) * n + from : s->d + (to - n - m) * m + from - n;
}

static size_t list_couplings(const LinearSystem *s, Coupling *list)
{
    size_t sources = s->states + s->inputs, count = 0;
    for (size_t row = 0; row < s->states + s->outputs; row++) {
        size_t to = row < s->states ? row : row + s->inputs;
        for (size_t from = 0; from < sources; from++) {
            double *value = entry(s, to, from);
            if (from == to || *value == 0)
                continue;
            if (list)
                list[count] = (Coupling){
                    .from = from, .to = to, .value = value, .size = log2(fabs(*value)), .counts = true};
            count++;
        }
    }
    return count;
}

static Network network_of(Arena *arena, const LinearSystem *system)
{
    Network net = {.system = linear_system_select(arena, system, system->inputs, NULL, system->outputs, NULL),
                   .nodes = system->states + system->inputs + system->outputs,
                   .count = list_couplings(system, NULL),
                   .level = typical_rate(arena, system)};
    net.couplings = NEW(arena, Coupling, net.count);
    net.exponents = NEW(arena, double, net.nodes);
    list_couplings(&net.system, net.couplings);
    return net;
}

/* By how many powers of two the scaled entry exceeds the level. */
static double excess_of(const Network *net, const Coupling *c)
{
    return c->size + net->exponents[c->from] - net->exponents[c->to] - net->level;
}

static void fit_exponents(Network *net, double *normal)
{
    size_t size = net->nodes;
    dense_fill(size * size, 0, normal);
    dense_fill(size, 0, net->exponents);
    for (const Coupling *c = net->couplings; c < net->couplings + net->count; c++) {
        if (!c->counts)
            continue;
        normal[c->to * size + c->to] += 1;
        normal[c->from * size + c->from] += 1;
        normal[c->to * size + c->from] -= 1;
        normal[c->from * size + c->to] -= 1;
        net->exponents[c->to] += c->size - net->level;
        net->exponents[c->from] -= c->size - net->level;
    }
    for (size_t i = 0; i < size; i++)
        normal[i * size + i] += 1e-9; /* only differences of exponents are determined */
    if (dense_cholesky(size, normal))
        dense_cholesky_solve(size, normal, net->exponents);
}

/* The largest mean size of the entries round a loop of states, by Karp's algorithm; -INFINITY without a loop.
 */
static double strongest_loop(Arena *arena, const Network *net)
{
    size_t n = net->system.states;
    double *walks = dense_new(arena, n + 1, n), strongest = -INFINITY;
    dense_fill(n * n, -INFINITY, walks + n);
    for (size_t k = 0; k < n; k++) {
        double *now = walks + k * n, *next = now + n;
        for (const Coupling *c = net->couplings; c < net->couplings + net->count; c++)
            if (c->from < n && c->to < n && now[c->from] + c->size > next[c->to])
                next[c->to] = now[c->from] + c->size;
    }
    for (size_t i = 0; i < n; i++) {
        double mean = isfinite(walks[n * n + i]) ? INFINITY : -INFINITY;
        for (size_t k = 0; k < n; k++)
            mean = fmin(mean, (walks[n * n + i] - walks[k * n + i]) / (double)(n - k));
        strongest = fmax(strongest, mean);
    }
    return strongest;
}

/* Per node, log2 of the rate by which it divides what it is fed. Every loop then has a gain below 1. */
static double *node_rates(Arena *arena, const Network *net)
{
    size_t n = net->system.states;
    double *rates = NEW(arena, double, net->nodes),
           least = fmax(net->level, strongest_loop(arena, net) + 1e-6);
    for (size_t i = 0; i < n; i++)
        rates[i] = fmax(least, log2(fabs(net->system.a[i * n + i])));
    return rates;
}

/* Counts the tree of strongest paths from the inputs, or to the outputs, as Bellman and Ford find it. */
static void count_tree(Arena *arena, Network *net, const double *rates, bool forwards)
{
    size_t n = net->system.states, m = net->system.inputs;
    double *gains = NEW(arena, double, net->nodes);
    Coupling **parents = NEW(arena, Coupling *, net->nodes);
    for (size_t i = 0; i < net->nodes; i++)
        gains[i] = i >= n && (i < n + m) == forwards ? 0 : -INFINITY;
    bool changed = true;
    for (size_t pass = 0; changed && pass < net->nodes; pass++) {
        changed = false;
        for (Coupling *c = net->couplings; c < net->couplings + net->count; c++) {
            size_t known = forwards ? c->from : c->to, next = forwards ? c->to : c->from;
            double gain = gains[known] + c->size - rates[c->to];
            if (gain > gains[next]) {
                gains[next] = gain;
                parents[next] = c;
                changed = true;
            }
        }
    }
    for (size_t i = 0; i < net->nodes; i++)
        if (parents[i])
            parents[i]->counts = true;
}

static size_t root_of(size_t *parents, size_t node)
{
    while (parents[node] != node)
        node = parents[node] = parents[parents[node]];
    return node;
}

/* Parts that no counted entry joins have unrelated units. Each takes in its strongest link to another part.
 */
static bool join_parts(Arena *arena, Network *net)
{
    size_t *parents = NEW(arena, size_t, net->nodes);
    Coupling **links = NEW(arena, Coupling *, net->nodes), *end = net->couplings + net->count;
    for (size_t i = 0; i < net->nodes; i++)
        parents[i] = i;
    for (const Coupling *c = net->couplings; c < end; c++) {
        size_t from = root_of(parents, c->from), to = root_of(parents, c->to);
        parents[from] = c->counts ? to : from;
    }
    for (Coupling *c = net->couplings; c < end; c++) {
        size_t sides[] = {root_of(parents, c->from), root_of(parents, c->to)};
        for (size_t k = 0; k < 2 && sides[0] != sides[1]; k++)
            if (!links[sides[k]] || excess_of(net, c) > excess_of(net, links[sides[k]]))
                links[sides[k]] = c;
    }
    bool joined = false;
    for (size_t i = 0; i < net->nodes; i++)
        if (links[i])
            joined = links[i]->counts = true;
    return joined;
}

static bool count_strong(Network *net, double weak)
{
    bool grown = false;
    for (Coupling *c = net->couplings; c < net->couplings + net->count; c++)
        if (!c->counts && excess_of(net, c) > -weak)
            grown = c->counts = true;
    return grown;
}

static void find_exponents(Arena *arena, Network *net, double weak)
{
    double *normal = dense_new(arena, net->nodes, net->nodes), spread = 0;
    fit_exponents(net, normal);
    for (size_t k = 0; k < net->count; k++)
        spread = fmax(spread, fabs(excess_of(net, &net->couplings[k])));
    if (spread > weak / 4) {
        const double *rates = node_rates(arena, net);
        for (size_t k = 0; k < net->count; k++)
            net->couplings[k].counts = false;
        count_tree(arena, net, rates, true);
        count_tree(arena, net, rates, false);
        for (size_t round = 0; round < MOST_ROUNDS; round++) {
            fit_exponents(net, normal);
            if (!join_parts(arena, net) && !count_strong(net, weak))
                break;
        }
    }
    /* Powers of two round nothing. */
    for (size_t i = 0; i < net->nodes; i++)
        net->exponents[i] = fmin(fmax(round(net->exponents[i]), -LARGEST_EXPONENT), LARGEST_EXPONENT);
}

static LinearSystem balance(Arena *arena, const LinearSystem *system, double weak, double *units)
{
    Network net = network_of(arena, system);
    find_exponents(arena, &net, weak);
    for (size_t i = 0; units && i < net.nodes; i++)
        units[i] = exp2(net.exponents[i]);
    for (const Coupling *c = net.couplings; c < net.couplings + net.count; c++)
        *c->value = ldexp(*c->value, (int)(net.exponents[c->from] - net.exponents[c->to]));
    return net.system;
}

LinearSystem linear_system_balance(Arena *arena, const LinearSystem *system, double *units)
{
    return balance(arena, system, WEAK, units);
}

LinearSystem linear_system_balance_all(Arena *arena, const LinearSystem *system, double *units)
{
    return balance(arena, system, RESIDUE, units);
}

LinearSystem linear_system_balance_states(Arena *arena, const LinearSystem *system)
{
    size_t n = system->states, m = system->inputs, p = system->outputs;
    double *units = NEW(arena, double, n + m + p);
    LinearSystem balanced = linear_system_balance(arena, system, units);
    for (size_t k = 0; k < n * m; k++)
        balanced.b[k] /= units[n + k % m];
    for (size_t i = 0; i < p; i++)
        dense_scale(n, units[n + m + i], balanced.c + i * n);
    dense_copy(p * m, system->d, balanced.d);
    return balanced;
}

/* [from x to]: log2 of the gain of the strongest path, by Floyd and Warshall's algorithm. */
static double *strongest_paths(Arena *arena, const Network *net, const double *rates)
{
    size_t size = net->nodes;
    double *paths = dense_new(arena, size, size);
    dense_fill(size * size, -INFINITY, paths);
    for (const Coupling *c = net->couplings; c < net->couplings + net->count; c++)
        paths[c->from * size + c->to] = c->size - rates[c->to];
    for (size_t via = 0; via < net->system.states; via++) {
        const double *onward = paths + via * size;
        for (double *row = paths; row < paths + size * size; row += size) {
            double first = row[via];
            for (size_t to = 0; first > -INFINITY && to < size; to++)
                row[to] = first + onward[to] > row[to] ? first + onward[to] : row[to];
        }
    }
    return paths;
}

LinearSystem linear_system_without_residue(Arena *arena, const LinearSystem *system)
{
    Network net = network_of(arena, system);
    const double *rates = node_rates(arena, &net), *paths = strongest_paths(arena, &net, rates);
    double largest = -INFINITY;
    for (size_t k = 0; k < net.count; k++)
        largest = fmax(largest, net.couplings[k].size);
    for (const Coupling *c = net.couplings; c < net.couplings + net.count; c++) {
        double outweighed = paths[c->from * net.nodes + c->to] - (c->size - rates[c->to]);
        if (outweighed > (c->size < largest - TINY_AS_GIVEN ? LIKELY_OUTWEIGHED : OUTWEIGHED))
            *c->value = 0;
    }
    return net.system;
}
