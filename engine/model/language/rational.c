#include "engine/model/language/rational.h"

#include "engine/model/language/expression.h"
#include "engine/spec/limits.h"

#include <math.h>
#include <string.h>

typedef struct Algebra {
    Arena *arena;
    const Model *model;
    Graph *graph;
    char variable; /* s or z */
    Error *error;
    bool has_failed;
} Algebra;

static const Node VARIABLE[] = {NODE_ZERO, NODE_ONE};

size_t factors_degree(Factors factors)
{
    size_t degree = 0;
    for (size_t i = 0; i < factors.count; i++)
        degree += factors.items[i].degree;
    return degree;
}

bool factor_equals(Factor a, Factor b)
{
    return a.degree == b.degree && memcmp(a.c, b.c, (a.degree + 1) * sizeof(Node)) == 0;
}

Factor factor_product(Arena *arena, Graph *graph, Factor a, Factor b)
{
    Node *c = NEW(arena, Node, a.degree + b.degree + 1);
    for (size_t i = 0; i <= a.degree; i++)
        for (size_t j = 0; j <= b.degree; j++)
            c[i + j] = graph_add(graph, c[i + j], graph_multiply(graph, a.c[i], b.c[j]));
    return (Factor){a.degree + b.degree, c};
}

Factor factors_product(Arena *arena, Graph *graph, Node gain, Factors factors)
{
    Factor product = {0, COPY(arena, &gain, 1)};
    for (size_t i = 0; i < factors.count; i++)
        product = factor_product(arena, graph, product, factors.items[i]);
    return product;
}

static TransferParts fail(Algebra *m, const char *message)
{
    if (!m->has_failed)
        error_set(m->error, STATUS_INVALID, "%s", message);
    m->has_failed = true;
    return (TransferParts){0};
}

static TransferParts not_linear(Algebra *m)
{
    return fail(
        m, "a transfer function must be linear in its signals; name the nonlinear part as a term, and use "
           "that term as the signal");
}

static TransferParts not_rational(Algebra *m)
{
    if (m->variable == 'z')
        return fail(m, "must be a ratio of polynomials in z; write z^-3 for a delay of three periods");
    return fail(m, "must be a ratio of polynomials in s, with factors exp(-T*s) for dead time");
}

static Factors joined(const Algebra *m, Factors a, Factors b)
{
    Factors all = {NEW(m->arena, Factor, a.count + b.count), a.count + b.count};
    for (size_t i = 0; i < all.count; i++)
        all.items[i] = i < a.count ? a.items[i] : b.items[i - a.count];
    return all;
}

/* Takes the factors that both have out of both, and returns them. */
static Factors take_common(const Algebra *m, Factors *a, Factors *b)
{
    Factors common = {NEW(m->arena, Factor, a->count), 0}, rest = {NEW(m->arena, Factor, a->count), 0};
    *b = joined(m, *b, (Factors){0});
    for (size_t i = 0; i < a->count; i++) {
        size_t k = 0;
        while (k < b->count && !factor_equals(a->items[i], b->items[k]))
            k++;
        Factors *home = k < b->count ? &common : &rest;
        home->items[home->count++] = a->items[i];
        if (k < b->count)
            b->items[k] = b->items[--b->count];
    }
    *a = rest;
    return common;
}

/* A list of this one part, or of none if it is zero. */
static TransferParts only(Algebra *m, TransferPart part)
{
    if (part.above.count && part.below.count)
        take_common(m, &part.above, &part.below);
    if (factors_degree(part.above) > LIMIT_TRANSFER_ORDER ||
        factors_degree(part.below) > LIMIT_TRANSFER_ORDER)
        return fail(m, arena_format(m->arena, "its order is above the limit of %d", LIMIT_TRANSFER_ORDER));
    return (TransferParts){COPY(m->arena, &part, 1), part.gain != NODE_ZERO};
}

static TransferParts constant(Algebra *m, Node gain)
{
    return only(m, (TransferPart){.signal = NODE_NONE, .gain = gain});
}

/* The sum of two parts of one signal and delay, over their least common denominator. */
static TransferParts fuse(Algebra *m, TransferPart a, TransferPart b)
{
    TransferPart sum = {.signal = a.signal, .gain = NODE_ONE, .delay = a.delay};
    sum.above = take_common(m, &a.above, &b.above);
    Factors shared = take_common(m, &a.below, &b.below);
    sum.below = joined(m, shared, joined(m, a.below, b.below));
    Factor first = factors_product(m->arena, m->graph, a.gain, joined(m, a.above, b.below));
    Factor second = factors_product(m->arena, m->graph, b.gain, joined(m, b.above, a.below));
    size_t degree = first.degree > second.degree ? first.degree : second.degree;
    Node *c = NEW(m->arena, Node, degree + 1);
    for (size_t k = 0; k <= degree; k++)
        c[k] = graph_add(m->graph, k <= first.degree ? first.c[k] : NODE_ZERO,
                         k <= second.degree ? second.c[k] : NODE_ZERO);
    while (degree > 0 && c[degree] == NODE_ZERO)
        degree--;
    for (; degree > 0 && c[0] == NODE_ZERO; degree--, c++)
        sum.above = joined(m, sum.above, (Factors){&(Factor){1, VARIABLE}, 1});
    if (degree == 0)
        sum.gain = c[0];
    else
        sum.above = joined(m, sum.above, (Factors){&(Factor){degree, c}, 1});
    return only(m, sum);
}

/* Proper fractions with no pole in common are best left side by side. */
static bool are_separate(const Algebra *m, TransferPart a, TransferPart b)
{
    return a.below.count && b.below.count && factors_degree(a.above) <= factors_degree(a.below) &&
           factors_degree(b.above) <= factors_degree(b.below) && !take_common(m, &a.below, &b.below).count;
}

/* With `whole`, all parts of one signal and delay become one. */
static TransferParts add(Algebra *m, TransferParts a, TransferParts b, bool whole)
{
    if (a.count + b.count > LIMIT_TRANSFER_PARTS)
        return fail(m, arena_format(m->arena, "multiplied out, it has more than the limit of %d parts",
                                    LIMIT_TRANSFER_PARTS));
    TransferParts sum = {NEW(m->arena, TransferPart, a.count + b.count), a.count};
    for (size_t i = 0; i < a.count; i++)
        sum.items[i] = a.items[i];
    for (size_t j = 0; j < b.count && !m->has_failed; j++) {
        const TransferPart *other = &b.items[j];
        size_t i = 0;
        while (i < sum.count && (sum.items[i].signal != other->signal || sum.items[i].delay != other->delay ||
                                 (!whole && are_separate(m, sum.items[i], *other))))
            i++;
        if (i == sum.count) {
            sum.items[sum.count++] = *other;
            continue;
        }
        TransferParts fused = fuse(m, sum.items[i], *other);
        sum.items[i] = fused.count ? *fused.items : sum.items[--sum.count];
    }
    return sum;
}

static TransferParts collapse(Algebra *m, TransferParts a)
{
    return a.count > 1 ? add(m, (TransferParts){0}, a, true) : a;
}

static bool is_static(TransferParts a)
{
    return a.count == 1 && !a.items->above.count && !a.items->below.count;
}

static TransferParts multiply(Algebra *m, TransferParts a, TransferParts b)
{
    if (!is_static(a) && !is_static(b)) {
        a = collapse(m, a);
        b = collapse(m, b);
    }
    TransferParts product = {0};
    for (size_t i = 0; i < a.count * b.count && !m->has_failed; i++) {
        const TransferPart *x = &a.items[i / b.count], *y = &b.items[i % b.count];
        if (x->signal != NODE_NONE && y->signal != NODE_NONE)
            return not_linear(m);
        TransferPart part = {.signal = x->signal != NODE_NONE ? x->signal : y->signal,
                             .gain = graph_multiply(m->graph, x->gain, y->gain),
                             .delay = graph_add(m->graph, x->delay, y->delay),
                             .above = joined(m, x->above, y->above),
                             .below = joined(m, x->below, y->below)};
        product = add(m, product, only(m, part), false);
    }
    return product;
}

static bool has_signal(TransferParts a)
{
    for (size_t i = 0; i < a.count; i++)
        if (a.items[i].signal != NODE_NONE)
            return true;
    return false;
}

static TransferParts invert(Algebra *m, TransferParts a)
{
    if (has_signal(a))
        return not_linear(m);
    a = collapse(m, a);
    if (a.count == 0)
        return fail(m, "division by zero");
    if (a.count > 1)
        return fail(m, "a denominator cannot hold a sum with dead time; write the loop out, as in "
                       "\"y\": \"exp(-s)/(s+1)*(u - y)\"");
    const TransferPart *x = a.items;
    return only(m, (TransferPart){.signal = NODE_NONE,
                                  .gain = graph_divide(m->graph, NODE_ONE, x->gain),
                                  .delay = graph_unary(m->graph, OP_NEGATE, x->delay),
                                  .above = x->below,
                                  .below = x->above});
}

static TransferParts power(Algebra *m, TransferParts base, Node exponent)
{
    if (has_signal(base))
        return not_linear(m);
    double value = expression_fix(m->model, exponent);
    if (value != floor(value))
        return not_rational(m);
    if (fabs(value) > LIMIT_TRANSFER_ORDER)
        return fail(m, arena_format(m->arena, "its order is above the limit of %d", LIMIT_TRANSFER_ORDER));
    base = value < 0 ? invert(m, base) : base;
    TransferParts product = constant(m, NODE_ONE);
    for (size_t k = 0; k < (size_t)fabs(value) && !m->has_failed; k++)
        product = multiply(m, product, base);
    return product;
}

/* exp(c0 + c1 s) */
static TransferParts exponential(Algebra *m, TransferParts a)
{
    if (has_signal(a))
        return not_linear(m);
    a = collapse(m, a);
    if (a.count == 0)
        return constant(m, NODE_ONE);
    const TransferPart *x = a.items;
    if (m->variable == 'z' || a.count > 1 || x->delay != NODE_ZERO || x->below.count ||
        factors_degree(x->above) > 1)
        return not_rational(m);
    Factor line = factors_product(m->arena, m->graph, x->gain, x->above);
    return only(
        m, (TransferPart){.signal = NODE_NONE,
                          .gain = graph_unary(m->graph, OP_EXP, line.c[0]),
                          .delay = line.degree ? graph_unary(m->graph, OP_NEGATE, line.c[1]) : NODE_ZERO});
}

static TransferParts delayed(Algebra *m, TransferParts a, Node time)
{
    return multiply(m, a, only(m, (TransferPart){.signal = NODE_NONE, .gain = NODE_ONE, .delay = time}));
}

static TransferParts apply(Algebra *m, const NodeInfo *info, const TransferParts *x)
{
    Operation operation = info->operation;
    if (operation == OP_ADD)
        return add(m, x[0], x[1], false);
    if (operation == OP_NEGATE)
        return multiply(m, constant(m, graph_constant(m->graph, -1)), x[0]);
    if (operation == OP_SUBTRACT)
        return add(m, x[0], multiply(m, constant(m, graph_constant(m->graph, -1)), x[1]), false);
    if (operation == OP_MULTIPLY)
        return multiply(m, x[0], x[1]);
    if (operation == OP_DIVIDE)
        return multiply(m, x[0], invert(m, x[1]));
    if (operation == OP_POWER && !has_signal(x[1]))
        return power(m, x[0], info->operands[1]);
    if (operation == OP_EXP)
        return exponential(m, x[0]);
    if (operation == OP_DELAY && !graph_uses(m->graph, info->operands[1], ~(unsigned)KIND_PARAMETER))
        return delayed(m, x[0], info->operands[1]);
    return has_signal(x[0]) || has_signal(x[1]) || has_signal(x[2]) ? not_linear(m) : not_rational(m);
}

bool rational_read(Arena *arena, const Model *model, Node node, Node s, TransferParts *parts, Error *error)
{
    Graph *graph = model->graph;
    Algebra m = {.arena = arena,
                 .model = model,
                 .graph = graph,
                 .variable = model->period > 0 ? 'z' : 's',
                 .error = error};
    size_t length = 0;
    const Node *walked = graph_walk(graph, &node, 1, &length);
    /* Evaluating an exponent ends the walk, so its positions are noted first. */
    const Node *order = COPY(arena, walked, length);
    size_t *operands = NEW(arena, size_t, 3 * length);
    for (size_t i = 0; i < length; i++) {
        NodeInfo info = graph_node(graph, order[i]);
        for (size_t k = 0; k < operation_arity(info.operation); k++)
            operands[3 * i + k] = graph_walk_position(graph, info.operands[k]);
    }
    TransferParts *known = NEW(arena, TransferParts, length);
    for (size_t i = 0; i < length && !m.has_failed; i++) {
        NodeInfo info = graph_node(graph, order[i]);
        TransferParts x[3] = {{0}};
        for (size_t k = 0; k < operation_arity(info.operation); k++)
            x[k] = known[operands[3 * i + k]];
        if (!(info.kinds & ~(unsigned)KIND_PARAMETER))
            known[i] = constant(&m, order[i]);
        else if (order[i] == s)
            known[i] = only(&m, (TransferPart){.signal = NODE_NONE,
                                               .gain = NODE_ONE,
                                               .above = {COPY(arena, (&(Factor){1, VARIABLE}), 1), 1}});
        else if (info.operation == OP_VARIABLE)
            known[i] = only(&m, (TransferPart){.signal = order[i], .gain = NODE_ONE});
        else
            known[i] = apply(&m, &info, x);
    }
    *parts = known[length - 1];
    return !m.has_failed;
}
