#include "engine/graph/graph.h"

#include <math.h>
#include <string.h>

/* Whole powers up to this become products, which are faster and defined for a negative base at any order of
 * differentiation. */
enum { LARGEST_EXPANDED_POWER = 16 };

typedef struct Entry {
    NodeInfo info;
    uint32_t walk; /* the last walk that came here */
    uint32_t position;
    union { /* scratch of whoever walks */
        Node image;
        double value;
    };
} Entry;

struct Graph {
    Arena *arena;
    Entry *entries;
    size_t count;
    Node *slots; /* an open hash table, at most half full */
    size_t slot_count;
    uint32_t walk;
    Node *order, *stack;
    size_t walk_capacity;
    Implicit **implicits;
    size_t implicit_count;
};

static uint64_t bits_of(double value)
{
    uint64_t bits = 0;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static size_t hash_of(const NodeInfo *info)
{
    const uint64_t parts[] = {(uint32_t)info->operands[0], (uint32_t)info->operands[1],
                              (uint32_t)info->operands[2], bits_of(info->value),
                              info->symbol.index * 512 + info->symbol.kind};
    uint64_t hash = info->operation;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        hash = (hash ^ parts[i]) * 0x9E3779B97F4A7C15u;
        hash ^= hash >> 32;
    }
    return hash;
}

static bool same(const NodeInfo *a, const NodeInfo *b)
{
    return a->operation == b->operation && memcmp(a->operands, b->operands, sizeof a->operands) == 0 &&
           bits_of(a->value) == bits_of(b->value) && a->symbol.kind == b->symbol.kind &&
           a->symbol.index == b->symbol.index && a->table == b->table;
}

static Node *slot_of(const Graph *graph, const NodeInfo *info)
{
    size_t mask = graph->slot_count - 1, slot = hash_of(info) & mask;
    while (graph->slots[slot] != NODE_NONE && !same(&graph->entries[graph->slots[slot]].info, info))
        slot = (slot + 1) & mask;
    return &graph->slots[slot];
}

static void rehash(Graph *graph, size_t slot_count)
{
    graph->slots = NEW(graph->arena, Node, slot_count);
    graph->slot_count = slot_count;
    for (size_t i = 0; i < slot_count; i++)
        graph->slots[i] = NODE_NONE;
    for (size_t i = 0; i < graph->count; i++)
        *slot_of(graph, &graph->entries[i].info) = (Node)i;
}

static Node intern(Graph *graph, NodeInfo info)
{
    if (2 * graph->count >= graph->slot_count)
        rehash(graph, graph->slot_count ? 2 * graph->slot_count : 256);
    Node *slot = slot_of(graph, &info);
    if (*slot == NODE_NONE) {
        APPEND(graph->arena, graph->entries, graph->count, (Entry){.info = info});
        *slot = (Node)graph->count - 1;
    }
    return *slot;
}

Graph *graph_new(Arena *arena)
{
    Graph *graph = NEW(arena, Graph, 1);
    graph->arena = arena;
    graph_constant(graph, 0);
    graph_constant(graph, 1);
    return graph;
}

size_t graph_size(const Graph *graph)
{
    return graph->count;
}

NodeInfo graph_node(const Graph *graph, Node node)
{
    return graph->entries[node].info;
}

bool graph_uses(const Graph *graph, Node node, unsigned kinds)
{
    return graph->entries[node].info.kinds & kinds;
}

Node graph_constant(Graph *graph, double value)
{
    return intern(graph, (NodeInfo){.operation = OP_CONSTANT,
                                    .operands = {NODE_NONE, NODE_NONE, NODE_NONE},
                                    .value = value == 0 ? 0 : value});
}

Node graph_variable(Graph *graph, Kind kind, size_t index)
{
    return intern(graph, (NodeInfo){.operation = OP_VARIABLE,
                                    .operands = {NODE_NONE, NODE_NONE, NODE_NONE},
                                    .kinds = kind,
                                    .symbol = {kind, index}});
}

Node *graph_variables(Arena *arena, Graph *graph, Kind kind, size_t count)
{
    Node *variables = NEW(arena, Node, count);
    for (size_t i = 0; i < count; i++)
        variables[i] = graph_variable(graph, kind, i);
    return variables;
}

/* The constant's value, or NaN, which equals nothing. */
static double constant_of(const Graph *graph, Node node)
{
    const NodeInfo *info = &graph->entries[node].info;
    return info->operation == OP_CONSTANT ? info->value : NAN;
}

Node graph_add_implicit(Graph *graph, Implicit *implicit)
{
    implicit->number = APPEND(graph->arena, graph->implicits, graph->implicit_count, implicit);
    return graph_constant(graph, (double)implicit->number);
}

Implicit *graph_implicit_at(const Graph *graph, size_t number)
{
    return number < graph->implicit_count ? graph->implicits[number] : NULL;
}

Implicit *graph_arguments(const Graph *graph, Node list, Node *arguments)
{
    Node start = list;
    while (graph->entries[start].info.operation == OP_ARGUMENT)
        start = graph->entries[start].info.operands[0];
    Implicit *implicit = graph->implicits[(size_t)constant_of(graph, start)];
    for (size_t k = implicit->argument_count; arguments && k-- > 0;
         list = graph->entries[list].info.operands[0])
        arguments[k] = graph->entries[list].info.operands[1];
    return implicit;
}

Branch *branch_new(Arena *arena, const Implicit *implicit)
{
    Branch branch = {.arguments = NEW(arena, double, implicit->argument_count),
                     .roots = NEW(arena, double, implicit->unknown_count)};
    return COPY(arena, &branch, 1);
}

/* The value of an OP_ROOT whose arguments are constants, or else have just been evaluated. */
static double root_value(const Graph *graph, const NodeInfo *root)
{
    Node list = root->operands[0];
    Implicit *implicit = graph_arguments(graph, list, NULL);
    for (size_t k = implicit->argument_count; k-- > 0; list = graph->entries[list].info.operands[0]) {
        const Entry *item = &graph->entries[graph->entries[list].info.operands[1]];
        implicit->arguments[k] = root->kinds ? item->value : item->info.value;
    }
    const double *roots = implicit->solve(implicit, NULL);
    return roots ? roots[(size_t)constant_of(graph, root->operands[1])] : NAN;
}

/* The x of -x, or NODE_NONE. */
static Node negated(const Graph *graph, Node node)
{
    const NodeInfo *info = &graph->entries[node].info;
    return info->operation == OP_NEGATE ? info->operands[0] : NODE_NONE;
}

static Node negate(Graph *graph, Node a)
{
    return graph_unary(graph, OP_NEGATE, a);
}

/* The rules below keep every rounding as written. They move signs outwards, where sums absorb them, and
 * return NODE_NONE if none applies. */

static Node simplify_sum(Graph *graph, Operation operation, Node a, Node b)
{
    bool adding = operation == OP_ADD;
    if (b == NODE_ZERO)
        return a;
    if (a == NODE_ZERO)
        return adding ? b : negate(graph, b);
    if (!adding && a == b)
        return NODE_ZERO;
    if (negated(graph, b) != NODE_NONE)
        return graph_binary(graph, adding ? OP_SUBTRACT : OP_ADD, a, negated(graph, b));
    if (negated(graph, a) != NODE_NONE)
        return adding ? graph_subtract(graph, b, negated(graph, a))
                      : negate(graph, graph_add(graph, negated(graph, a), b));
    return NODE_NONE;
}

static Node simplify_product(Graph *graph, Operation operation, Node a, Node b)
{
    bool multiplying = operation == OP_MULTIPLY;
    if (a == NODE_ZERO || (multiplying && b == NODE_ZERO))
        return NODE_ZERO;
    if (fabs(constant_of(graph, b)) == 1)
        return b == NODE_ONE ? a : negate(graph, a);
    if (multiplying && fabs(constant_of(graph, a)) == 1)
        return a == NODE_ONE ? b : negate(graph, b);
    if (negated(graph, a) != NODE_NONE)
        return negate(graph, graph_binary(graph, operation, negated(graph, a), b));
    if (negated(graph, b) != NODE_NONE)
        return negate(graph, graph_binary(graph, operation, a, negated(graph, b)));
    return NODE_NONE;
}

static Node expand_power(Graph *graph, Node base, double exponent)
{
    if (exponent == 0.5)
        return graph_unary(graph, OP_SQRT, base);
    if (exponent != floor(exponent) || fabs(exponent) > LARGEST_EXPANDED_POWER)
        return NODE_NONE;
    Node product = NODE_ONE;
    for (unsigned rest = (unsigned)fabs(exponent); rest; rest /= 2) {
        if (rest % 2)
            product = graph_multiply(graph, product, base);
        if (rest > 1)
            base = graph_multiply(graph, base, base);
    }
    return exponent < 0 ? graph_divide(graph, NODE_ONE, product) : product;
}

static Node simplify(Graph *graph, Operation operation, const Node *operands)
{
    Node a = operands[0], b = operands[1], c = operands[2];
    if (operation == OP_NEGATE)
        return negated(graph, a);
    if (operation == OP_ADD || operation == OP_SUBTRACT)
        return simplify_sum(graph, operation, a, b);
    if (operation == OP_MULTIPLY || operation == OP_DIVIDE)
        return simplify_product(graph, operation, a, b);
    if (operation == OP_DELAY)
        return b == NODE_ZERO || !graph_uses(graph, a, ~0u) ? a : NODE_NONE;
    if (operation == OP_POWER)
        return expand_power(graph, a, constant_of(graph, b));
    if ((operation == OP_MIN || operation == OP_MAX) && a == b)
        return a;
    if (operation == OP_SELECT && (b == c || a == NODE_ZERO))
        return c;
    return operation == OP_SELECT && !isnan(constant_of(graph, a)) ? b : NODE_NONE;
}

static bool commutes(Operation operation)
{
    return operation == OP_ADD || operation == OP_MULTIPLY || operation == OP_MIN || operation == OP_MAX ||
           operation == OP_EQUAL;
}

Node graph_apply(Graph *graph, Operation operation, const Node *operands, const LookupTable *table)
{
    NodeInfo info = {.operation = operation, .operands = {NODE_NONE, NODE_NONE, NODE_NONE}, .table = table};
    double values[3] = {0};
    size_t arity = operation_arity(operation);
    for (size_t i = 0; i < arity; i++) {
        info.operands[i] = operands[i];
        info.kinds |= graph->entries[operands[i]].info.kinds;
        values[i] = constant_of(graph, operands[i]);
    }
    if (!info.kinds && operation == OP_ROOT)
        return graph_constant(graph, root_value(graph, &info));
    if (!info.kinds && operation != OP_ARGUMENT)
        return graph_constant(graph, operation_apply(operation, values[0], values[1], values[2], table));

    Node simpler = simplify(graph, operation, info.operands);
    if (simpler != NODE_NONE)
        return simpler;
    if (operation == OP_DELAY)
        info.kinds |= KIND_DELAYED;
    if (commutes(operation) && info.operands[0] > info.operands[1]) {
        Node first = info.operands[0];
        info.operands[0] = info.operands[1];
        info.operands[1] = first;
    }
    return intern(graph, info);
}

Node graph_unary(Graph *graph, Operation operation, Node a)
{
    return graph_apply(graph, operation, (Node[3]){a}, NULL);
}

Node graph_binary(Graph *graph, Operation operation, Node a, Node b)
{
    return graph_apply(graph, operation, (Node[3]){a, b}, NULL);
}

Node graph_add(Graph *graph, Node a, Node b)
{
    return graph_binary(graph, OP_ADD, a, b);
}

Node graph_subtract(Graph *graph, Node a, Node b)
{
    return graph_binary(graph, OP_SUBTRACT, a, b);
}

Node graph_multiply(Graph *graph, Node a, Node b)
{
    return graph_binary(graph, OP_MULTIPLY, a, b);
}

Node graph_divide(Graph *graph, Node a, Node b)
{
    return graph_binary(graph, OP_DIVIDE, a, b);
}

Node graph_scale(Graph *graph, double factor, Node a)
{
    return graph_multiply(graph, graph_constant(graph, factor), a);
}

Node graph_select(Graph *graph, Node condition, Node if_true, Node if_false)
{
    return graph_apply(graph, OP_SELECT, (Node[3]){condition, if_true, if_false}, NULL);
}

Node graph_delay(Graph *graph, Node a, Node time)
{
    return graph_binary(graph, OP_DELAY, a, time);
}

static Node unvisited_operand(const Graph *graph, Node node)
{
    const Node *operands = graph->entries[node].info.operands;
    for (size_t i = 0; i < 3 && operands[i] != NODE_NONE; i++)
        if (graph->entries[operands[i]].walk != graph->walk)
            return operands[i];
    return NODE_NONE;
}

const Node *graph_walk(Graph *graph, const Node *roots, size_t root_count, size_t *count)
{
    if (graph->walk_capacity < graph->count) {
        graph->walk_capacity = 2 * graph->count;
        graph->order = NEW(graph->arena, Node, graph->walk_capacity);
        graph->stack = NEW(graph->arena, Node, graph->walk_capacity);
    }
    graph->walk++;
    *count = 0;
    /* A stack of our own, since a long sum is deeper than the processor's. */
    for (size_t r = 0; r < root_count; r++) {
        size_t depth = 0;
        if (graph->entries[roots[r]].walk != graph->walk)
            graph->stack[depth++] = roots[r];
        while (depth > 0) {
            Node node = graph->stack[depth - 1], operand = unvisited_operand(graph, node);
            if (operand != NODE_NONE) {
                graph->stack[depth++] = operand;
                continue;
            }
            depth--;
            graph->entries[node].walk = graph->walk;
            graph->entries[node].position = (uint32_t)*count;
            graph->order[(*count)++] = node;
        }
    }
    return graph->order;
}

size_t graph_walk_position(const Graph *graph, Node node)
{
    return graph->entries[node].walk == graph->walk ? graph->entries[node].position : SIZE_MAX;
}

static Node rebuild(Graph *graph, Node node)
{
    NodeInfo info = graph->entries[node].info;
    bool changed = false;
    for (size_t k = 0; k < 3 && info.operands[k] != NODE_NONE; k++) {
        Node image = graph->entries[info.operands[k]].image;
        changed |= image != info.operands[k];
        info.operands[k] = image;
    }
    return changed ? graph_apply(graph, info.operation, info.operands, info.table) : node;
}

void graph_substitute(Graph *graph, const Node *roots, size_t root_count, const Node *from, const Node *to,
                      size_t count, Node *results)
{
    size_t length = 0;
    const Node *order = graph_walk(graph, roots, root_count, &length);
    for (size_t i = 0; i < length; i++)
        graph->entries[order[i]].image = NODE_NONE;
    for (size_t i = 0; i < count; i++)
        graph->entries[from[i]].image = to[i];
    for (size_t i = 0; i < length; i++) {
        if (graph->entries[order[i]].image != NODE_NONE)
            continue;
        /* Apart from the assignment, because rebuilding may move the entries. */
        Node image = rebuild(graph, order[i]);
        graph->entries[order[i]].image = image;
    }
    for (size_t r = 0; r < root_count; r++)
        results[r] = graph->entries[roots[r]].image;
}

bool graph_contains(Graph *graph, Node root, Node part)
{
    size_t length = 0;
    graph_walk(graph, &root, 1, &length);
    return graph_walk_position(graph, part) != SIZE_MAX;
}

double graph_evaluate(Graph *graph, Node root, double (*value_of)(Symbol symbol, const void *context),
                      const void *context)
{
    size_t length = 0;
    const Node *order = graph_walk(graph, &root, 1, &length);
    for (size_t i = 0; i < length; i++) {
        Entry *entry = &graph->entries[order[i]];
        const NodeInfo *info = &entry->info;
        double operands[3] = {0};
        for (size_t k = 0; k < 3 && info->operands[k] != NODE_NONE; k++)
            operands[k] = graph->entries[info->operands[k]].value;
        if (info->operation == OP_CONSTANT)
            entry->value = info->value;
        else if (info->operation == OP_VARIABLE)
            entry->value = value_of(info->symbol, context);
        else if (info->operation == OP_ROOT)
            entry->value = root_value(graph, info);
        else
            entry->value =
                operation_apply(info->operation, operands[0], operands[1], operands[2], info->table);
    }
    return graph->entries[root].value;
}
