/* A transfer function is a chain of sections, one for each factor of its denominator, since low orders in
 * series are well conditioned at any length. Parts with a common factor share its section, so that (u1 -
 * u2)/s has one integrator and not two. */
#include "engine/model/language/realisation.h"

#include <math.h>

typedef struct Section {
    Factor above, below;
} Section;

typedef struct Chain {
    Node input;
    Section *sections;
    size_t count;
} Chain;

typedef struct Maker {
    Arena *arena;
    const Model *model;
    Graph *graph;
    size_t first;
    Realisation result;
} Maker;

static const Node UNITY[] = {NODE_ONE};

static double nominal(const Maker *m, Node node)
{
    return model_evaluate(m->model, node, &m->model->start);
}

/* log2 of the lowest coefficient that is not 0, which decides the size of a slow response. */
static double low_size(const Maker *m, Factor factor)
{
    for (size_t k = 0; k <= factor.degree; k++)
        if (nominal(m, factor.c[k]) != 0)
            return log2(fabs(nominal(m, factor.c[k])));
    return 0;
}

/* log2 of the geometric mean of its roots' magnitudes. */
static double corner(const Maker *m, Factor factor)
{
    double highest = fabs(nominal(m, factor.c[factor.degree]));
    return highest != 0 ? (low_size(m, factor) - log2(highest)) / (double)factor.degree : 0;
}

static size_t spare_degree(const Section *section)
{
    return section->below.degree - section->above.degree;
}

/* Of the sections with at least this spare degree, but for `other`, the one whose poles are nearest. */
static size_t nearest_section(const Maker *m, const Chain *chain, Factor zeros, size_t spare, size_t other)
{
    size_t best = SIZE_MAX;
    double least = INFINITY, own = corner(m, zeros);
    for (size_t i = 0; i < chain->count; i++) {
        if (i == other || spare_degree(&chain->sections[i]) < spare)
            continue;
        double distance = fabs(corner(m, chain->sections[i].below) - own);
        if (best == SIZE_MAX || distance < least) {
            best = i;
            least = distance;
        }
    }
    return best;
}

/* Where no section has room for a factor of the numerator, some are multiplied together. */
static void place_zeros(const Maker *m, Chain *chain, Factor zeros)
{
    size_t home = nearest_section(m, chain, zeros, zeros.degree, SIZE_MAX);
    if (home == SIZE_MAX)
        home = nearest_section(m, chain, zeros, 1, SIZE_MAX);
    while (spare_degree(&chain->sections[home]) < zeros.degree) {
        size_t other = nearest_section(m, chain, zeros, 1, home);
        Section *into = &chain->sections[home], *from = &chain->sections[other];
        *into = (Section){factor_product(m->arena, m->graph, into->above, from->above),
                          factor_product(m->arena, m->graph, into->below, from->below)};
        *from = chain->sections[--chain->count];
        home = home == chain->count ? other : home;
    }
    chain->sections[home].above = factor_product(m->arena, m->graph, chain->sections[home].above, zeros);
}

/* Each section gets a gain near 1, by a power of two, and the input takes the rest. */
static Chain chain_of(const Maker *m, const TransferPart *part)
{
    Chain chain = {.sections = NEW(m->arena, Section, part->below.count), .count = part->below.count};
    for (size_t i = 0; i < chain.count; i++)
        chain.sections[i] = (Section){{0, UNITY}, part->below.items[i]};
    for (size_t degree = factors_degree(part->above); degree > 0; degree--)
        for (size_t i = 0; i < part->above.count; i++)
            if (part->above.items[i].degree == degree)
                place_zeros(m, &chain, part->above.items[i]);
    Node gain = part->gain;
    for (Section *section = chain.sections; section < chain.sections + chain.count; section++) {
        double scale = exp2(round(low_size(m, section->below) - low_size(m, section->above)));
        section->above = factor_product(m->arena, m->graph, section->above,
                                        (Factor){0, (Node[]){graph_constant(m->graph, scale)}});
        gain = graph_scale(m->graph, 1 / scale, gain);
    }
    Node delayed = graph_delay(m->graph, part->signal, part->delay);
    chain.input = graph_multiply(m->graph, gain, graph_subtract(m->graph, delayed, part->start));
    return chain;
}

/* sigma[1 .. n]: the sizes of the coefficients, with gaps bridged by their upper concave hull in logarithms.
 */
static Node *state_scales(const Maker *m, Factor below)
{
    size_t n = below.degree;
    double *sizes = NEW(m->arena, double, n + 1);
    for (size_t k = 0; k <= n; k++)
        sizes[k] = log2(fabs(nominal(m, below.c[k])));
    Node *scales = NEW(m->arena, Node, n + 1);
    scales[n] = below.c[n];
    for (size_t k = n - 1; k > 0; k--) {
        for (size_t i = 0; i < k; i++)
            sizes[k] = fmax(sizes[k], sizes[k + 1] + (sizes[i] - sizes[k + 1]) / (double)(k + 1 - i));
        sizes[k] = isfinite(sizes[k]) ? sizes[k] : sizes[k + 1];
        scales[k] = graph_constant(m->graph, exp2(round(sizes[k])));
    }
    return scales;
}

/* The observer form of a(s) y = sum of driving[k] s^k, with scaled states and sigma[n] = a[n]:
 *
 *     y = x[n] + driving[n]/a[n],    sigma[k+1] x[k+1]' = sigma[k] x[k] - a[k] y + driving[k] */
static Node add_section(Maker *m, Factor a, const Node *driving)
{
    Graph *g = m->graph;
    size_t n = a.degree, first = m->first + m->result.count;
    const Node *scales = state_scales(m, a);
    Node y = graph_add(g, graph_variable(g, KIND_STATE, first + n - 1), graph_divide(g, driving[n], a.c[n]));
    for (size_t k = 0; k < n; k++) {
        Node carried =
            k ? graph_multiply(g, scales[k], graph_variable(g, KIND_STATE, first + k - 1)) : NODE_ZERO;
        Node rate = graph_subtract(g, graph_add(g, carried, driving[k]), graph_multiply(g, a.c[k], y));
        APPEND(m->arena, m->result.rates, m->result.count, graph_divide(g, rate, scales[k + 1]));
    }
    return y;
}

static size_t section_with(const Chain *chain, Factor below)
{
    for (size_t i = 0; i < chain->count; i++)
        if (factor_equals(chain->sections[i].below, below))
            return i;
    return SIZE_MAX;
}

/* The denominator that most chains have. A shared integrator goes first: a second copy could drift unseen. */
static Factor most_shared(const Chain *chains, size_t count)
{
    Factor best = {0};
    size_t most = 0;
    for (size_t c = 0; c < count; c++) {
        for (size_t i = 0; i < chains[c].count; i++) {
            Factor below = chains[c].sections[i].below;
            size_t users = 1;
            for (size_t other = c + 1; other < count; other++)
                users += section_with(&chains[other], below) != SIZE_MAX;
            users += users > 1 && below.c[0] == NODE_ZERO ? count : 0;
            best = users > most ? below : best;
            most = users > most ? users : most;
        }
    }
    return best;
}

/* Moves the chains that have this very section to the end of the list, without it, and returns how many. */
static size_t take_users(Chain *chains, size_t count, Section section)
{
    size_t taken = 0;
    for (size_t c = count; c-- > 0;) {
        Chain chain = chains[c];
        size_t i = section_with(&chain, section.below);
        if (i == SIZE_MAX || !factor_equals(chain.sections[i].above, section.above))
            continue;
        chain.sections[i] = chain.sections[--chain.count];
        chains[c] = chains[count - ++taken];
        chains[count - taken] = chain;
    }
    return taken;
}

/* The sum of the chains' outputs. It uses them up. */
static Node add_chains(Maker *m, Chain *chains, size_t count)
{
    Node sum = NODE_ZERO;
    for (Factor below = most_shared(chains, count); below.degree; below = most_shared(chains, count)) {
        Node *driving = NEW(m->arena, Node, below.degree + 1);
        for (size_t c = 0; c < count;) {
            size_t i = section_with(&chains[c], below);
            if (i == SIZE_MAX) {
                c++;
                continue;
            }
            Section section = chains[c].sections[i];
            size_t taken = take_users(chains, count, section);
            count -= taken;
            Node input = add_chains(m, chains + count, taken);
            for (size_t k = 0; k <= section.above.degree; k++)
                driving[k] =
                    graph_add(m->graph, driving[k], graph_multiply(m->graph, section.above.c[k], input));
        }
        sum = graph_add(m->graph, sum, add_section(m, below, driving));
    }
    for (size_t c = 0; c < count; c++)
        sum = graph_add(m->graph, sum, chains[c].input);
    return sum;
}

Realisation realise(Arena *arena, const Model *model, TransferParts parts, size_t first)
{
    Maker m = {.arena = arena, .model = model, .graph = model->graph, .first = first};
    Chain *chains = NEW(arena, Chain, parts.count);
    for (size_t c = 0; c < parts.count; c++)
        chains[c] = chain_of(&m, &parts.items[c]);
    Node output = add_chains(&m, chains, parts.count);
    m.result.output = output;
    return m.result;
}

/* The controller form of a(s) v = input, with the states x[k] = sigma[k] s^k v. */
void realise_powers(Arena *arena, const Model *model, Factor a, Node input, size_t first, Realisation *states,
                    Node *powers)
{
    Graph *g = model->graph;
    Maker m = {.arena = arena, .model = model, .graph = g};
    size_t n = a.degree;
    Node *scales = state_scales(&m, a);
    scales[0] = graph_constant(g, exp2(round(low_size(&m, a))));
    for (size_t k = 0; k < n; k++) {
        powers[k] = graph_divide(g, graph_variable(g, KIND_STATE, first + states->count + k), scales[k]);
        input = graph_subtract(g, input, graph_multiply(g, a.c[k], powers[k]));
    }
    powers[n] = graph_divide(g, input, a.c[n]);
    for (size_t k = 0; k < n; k++)
        APPEND(arena, states->rates, states->count, graph_multiply(g, scales[k], powers[k + 1]));
}
