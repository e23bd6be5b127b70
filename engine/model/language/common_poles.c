#include "engine/model/language/common_poles.h"

#include "engine/math/dense.h"
#include "engine/math/lti/linear_system.h"
#include "engine/spec/limits.h"

#include <math.h>

/* A root counts as stable if it is this share of its size inside the stable region. */
static const double MARGIN = 1e-7;

/* A part whose `lasting` poles may be shared. They are still among its own. */
typedef struct Candidate {
    TransferParts *entry;
    size_t part;
    Factors lasting;
} Candidate;

typedef struct Sharer {
    Arena *arena;
    const Model *model;
    Graph *graph;
    size_t first;
    Realisation result;
} Sharer;

static TransferPart *part_of(const Candidate *candidate)
{
    return &candidate->entry->items[candidate->part];
}

/* The roots are the eigenvalues of the companion matrix. */
static bool is_lasting(const Sharer *s, Factor factor)
{
    size_t n = factor.degree;
    const Point *start = &s->model->start;
    double *companion = dense_new(s->arena, n, n), highest = model_evaluate(s->model, factor.c[n], start);
    for (size_t k = 0; k < n; k++) {
        companion[n - 1 - k] = -model_evaluate(s->model, factor.c[k], start) / highest;
        if (k > 0)
            companion[k * n + k - 1] = 1;
    }
    Roots roots;
    if (roots_of_matrix(s->arena, n, companion, &roots, NULL))
        return false;
    if (s->model->period > 0)
        return roots_radius(&roots) >= 1 - MARGIN;
    return roots.real[0] >= -MARGIN * hypot(roots.real[0], roots.imaginary[0]);
}

/* The r with a = r b, or 0. Factors with parameters must be written alike. */
static double ratio_of(const Sharer *s, Factor a, Factor b)
{
    if (factor_equals(a, b))
        return 1;
    if (a.degree != b.degree)
        return 0;
    double ratio = graph_node(s->graph, a.c[a.degree]).value / graph_node(s->graph, b.c[b.degree]).value;
    for (size_t k = 0; k <= a.degree; k++) {
        NodeInfo x = graph_node(s->graph, a.c[k]), y = graph_node(s->graph, b.c[k]);
        if (x.kinds || y.kinds || !(fabs(x.value - ratio * y.value) <= 1e-13 * fabs(x.value)))
            return 0;
    }
    return ratio;
}

static size_t position_of(const Sharer *s, Factors factors, Factor factor)
{
    for (size_t i = 0; i < factors.count; i++)
        if (ratio_of(s, factors.items[i], factor) != 0)
            return i;
    return SIZE_MAX;
}

/* Removes a multiple of `factor`, and returns that multiple; 0 if there is none. */
static double take_out(const Sharer *s, Factors *factors, Factor factor)
{
    size_t i = position_of(s, *factors, factor);
    if (i == SIZE_MAX)
        return 0;
    double ratio = ratio_of(s, factors->items[i], factor);
    factors->items = COPY(s->arena, factors->items, factors->count);
    factors->items[i] = factors->items[--factors->count];
    return ratio;
}

static bool has_changing(const Sharer *s, const Node *nodes, size_t count, const bool *changing)
{
    size_t length = 0;
    const Node *order = graph_walk(s->graph, nodes, count, &length);
    for (size_t i = 0; i < length; i++) {
        Symbol symbol = graph_node(s->graph, order[i]).symbol;
        if (symbol.kind == KIND_PARAMETER && changing[symbol.index])
            return true;
    }
    return false;
}

/* A pole that several parts of an entry have is already shared among them, at the entry's output. */
static Factors own_lasting_poles(const Sharer *s, const TransferParts *entry, size_t k, const bool *changing)
{
    const TransferPart *part = &entry->items[k];
    Factors lasting = {0};
    bool changes = has_changing(s, &part->gain, 1, changing);
    for (size_t i = 0; i < part->above.count; i++)
        changes |= has_changing(s, part->above.items[i].c, part->above.items[i].degree + 1, changing);
    for (size_t i = 0; !changes && i < part->below.count; i++) {
        bool is_own = is_lasting(s, part->below.items[i]);
        for (size_t other = 0; is_own && other < entry->count; other++)
            is_own =
                other == k || position_of(s, entry->items[other].below, part->below.items[i]) == SIZE_MAX;
        if (is_own)
            APPEND(s->arena, lasting.items, lasting.count, part->below.items[i]);
    }
    return lasting;
}

static Node combination(const Sharer *s, Factor polynomial, const Node *powers)
{
    Node sum = NODE_ZERO;
    for (size_t k = 0; k <= polynomial.degree; k++)
        sum = graph_add(s->graph, sum, graph_multiply(s->graph, polynomial.c[k], powers[k]));
    return sum;
}

/* For a numerator N whose factors cannot be dealt out between the common poles and the rest, D. With d the
 * degree of D, N/D v = (N's terms up to s^d)/D v + s^d/D (its higher terms, divided by s^d) v. */
static void split_numerator(const Sharer *s, const Candidate *candidate, const Node *powers)
{
    TransferPart *part = part_of(candidate);
    Factor above = factors_product(s->arena, s->graph, NODE_ONE, part->above);
    Factor below = factors_product(s->arena, s->graph, NODE_ONE, part->below);
    size_t d = below.degree;
    Node *higher = COPY(s->arena, above.c + d, above.degree - d + 1), *monomial = NEW(s->arena, Node, d + 1);
    higher[0] = NODE_ZERO;
    monomial[d] = NODE_ONE;
    part->below = (Factors){COPY(s->arena, &below, 1), 1};
    part->above = (Factors){COPY(s->arena, (&(Factor){d, above.c}), 1), 1};
    part->signal = powers[0];
    TransferParts *entry = candidate->entry;
    TransferPart *items = NEW(s->arena, TransferPart, entry->count + 1), *second = &items[entry->count];
    for (size_t k = 0; k < entry->count; k++)
        items[k] = entry->items[k];
    *second = *part;
    second->above = (Factors){COPY(s->arena, (&(Factor){d, monomial}), 1), 1};
    second->signal = combination(s, (Factor){above.degree - d, higher}, powers);
    *entry = (TransferParts){items, entry->count + 1};
}

/* Makes the part read v = signal/common. It takes up as few of its zeros as leave the rest proper. */
static void read_common(const Sharer *s, Candidate *candidate, Factors common, const Node *powers)
{
    TransferPart *part = part_of(candidate);
    for (size_t i = 0; i < common.count; i++) {
        part->gain = graph_scale(s->graph, 1 / take_out(s, &part->below, common.items[i]), part->gain);
        take_out(s, &candidate->lasting, common.items[i]);
    }
    part->start = NODE_ZERO;
    Factors taken = {0}, kept = {0};
    size_t degree = factors_degree(part->above), room = factors_degree(common);
    for (size_t i = 0; i < part->above.count; i++) {
        Factor zeros = part->above.items[i];
        bool is_taken = degree > factors_degree(part->below) && zeros.degree <= room;
        Factors *home = is_taken ? &taken : &kept;
        APPEND(s->arena, home->items, home->count, zeros);
        degree -= is_taken ? zeros.degree : 0;
        room -= is_taken ? zeros.degree : 0;
    }
    if (degree > factors_degree(part->below)) {
        split_numerator(s, candidate, powers);
        candidate->lasting.count = 0;
        return;
    }
    part->above = kept;
    part->signal = combination(s, factors_product(s->arena, s->graph, NODE_ONE, taken), powers);
}

/* Shares `pole` of the first candidate with those that have it too, along with all else that they all have.
 */
static bool share(Sharer *s, Candidate *candidates, size_t count, Factor pole)
{
    const TransferPart *lead = part_of(candidates);
    size_t *members = NULL, member_count = 0;
    Factors common = candidates->lasting;
    for (size_t c = 1; c < count; c++) {
        Factors theirs = candidates[c].lasting, both = {0};
        if (part_of(&candidates[c])->signal != lead->signal || position_of(s, theirs, pole) == SIZE_MAX)
            continue;
        for (size_t i = 0; i < common.count; i++)
            if (take_out(s, &theirs, common.items[i]) != 0)
                APPEND(s->arena, both.items, both.count, common.items[i]);
        common = both;
        APPEND(s->arena, members, member_count, c);
    }
    if (!member_count)
        return false;
    APPEND(s->arena, members, member_count, 0);
    Factor product = factors_product(s->arena, s->graph, NODE_ONE, common);
    Node *powers = NEW(s->arena, Node, product.degree + 1);
    realise_powers(s->arena, s->model, product, graph_subtract(s->graph, lead->signal, lead->start), s->first,
                   &s->result, powers);
    for (size_t k = 0; k < member_count; k++)
        read_common(s, &candidates[members[k]], common, powers);
    return true;
}

Realisation share_common_poles(Arena *arena, const Model *model, TransferParts *entries, size_t count,
                               const bool *changing, size_t first)
{
    Sharer s = {.arena = arena, .model = model, .graph = model->graph, .first = first};
    Candidate *candidates = NULL;
    size_t candidate_count = 0;
    /* The search is quadratic, and with more than these the model is far beyond the limit of states. */
    for (size_t i = 0; count > 1 && i < count && candidate_count <= 4 * (size_t)LIMIT_STATES; i++) {
        for (size_t k = 0; k < entries[i].count; k++) {
            Candidate candidate = {&entries[i], k, own_lasting_poles(&s, &entries[i], k, changing)};
            if (candidate.lasting.count)
                APPEND(arena, candidates, candidate_count, candidate);
        }
    }
    for (size_t c = 0; c < candidate_count; c++)
        for (size_t i = 0; i < candidates[c].lasting.count;)
            i = share(&s, candidates + c, candidate_count - c, candidates[c].lasting.items[i]) ? 0 : i + 1;
    return s.result;
}
