#include "engine/model/simulate/surfaces.h"

/* What is known of a node of the walk. */
typedef struct Part {
    Node node, image;
    bool moves; /* it can change while all modes stay */
    bool in_rate, in_event, in_argument, in_divisor;
} Part;

typedef struct Finder {
    Arena *arena;
    const Model *model;
    Graph *graph;
    bool parameters_change;
    Part *parts;
    size_t length;
    size_t *sign_surface_of; /* by argument: one more than the index, or 0 */
    Surfaces found;
} Finder;

static Part *part_of(const Finder *f, Node node)
{
    return &f->parts[graph_walk_position(f->graph, node)];
}

/* Users come after their operands, so one pass from the end hands the marks down. */
static void spread_marks(const Finder *f)
{
    for (size_t i = f->length; i-- > 0;) {
        const Part *part = &f->parts[i];
        NodeInfo info = graph_node(f->graph, part->node);
        for (size_t k = 0; k < operation_arity(info.operation); k++) {
            Part *operand = part_of(f, info.operands[k]);
            operand->in_rate |= part->in_rate;
            operand->in_event |= part->in_event;
            operand->in_argument |= part->in_argument;
            operand->in_divisor |= part->in_divisor || (info.operation == OP_DIVIDE && k == 1);
        }
    }
}

static Node add_surface(Finder *f, const Part *part, Surface surface)
{
    Surfaces *found = &f->found;
    size_t *known = surface.kind == SURFACE_SIGN ? &f->sign_surface_of[surface.argument] : &(size_t){0};
    if (!*known) {
        APPEND(f->arena, found->items, found->count, surface);
        *known = found->count;
    }
    Surface *item = &found->items[*known - 1];
    NodeInfo info = graph_node(f->graph, part->node);
    /* v/abs(v) is another way to write sign(v). */
    item->jumps |=
        part->in_rate && (operation_jumps(info.operation) || (info.operation == OP_ABS && part->in_divisor));
    item->is_sharp |= operation_jumps(info.operation) || !part->in_rate || part->in_event ||
                      part->in_divisor || item->kind != SURFACE_SIGN;
    item->in_event |= part->in_event;
    item->in_divisor |= part->in_divisor;
    item->is_equality |= info.operation == OP_EQUAL;
    for (size_t k = 0; k < operation_arity(info.operation); k++)
        part_of(f, info.operands[k])->in_argument = true;
    Graph *graph = f->graph;
    Node mode = graph_variable(graph, KIND_INPUT, f->model->inputs.count + *known - 1),
         written = item->locked_argument;
    if (item->kind != SURFACE_KNOTS)
        written = graph_unary(graph, item->kind == SURFACE_SIGN ? OP_SIGN : OP_FLOOR, written);
    return graph_select(graph, graph_subtract(graph, mode, graph_constant(graph, MODE_FREE)), mode, written);
}

/* The sign of a - b. Both orders share a surface, so that x > 0 and x < 0 switch together. */
static Node side_of(Finder *f, const Part *part, Node a, Node b)
{
    Graph *graph = f->graph;
    Node high = a > b ? a : b, low = a > b ? b : a;
    bool flipped = a < b;
    NodeInfo info = graph_node(graph, high);
    if (low == NODE_ZERO && info.operation == OP_NEGATE)
        return graph_scale(graph, flipped ? 1 : -1, side_of(f, part, info.operands[0], NODE_ZERO));
    if (low == NODE_ZERO && info.operation == OP_SUBTRACT)
        return graph_scale(graph, flipped ? -1 : 1, side_of(f, part, info.operands[0], info.operands[1]));
    Node low_image = low == NODE_ZERO ? NODE_ZERO : part_of(f, low)->image;
    Surface surface = {.kind = SURFACE_SIGN,
                       .argument = graph_subtract(graph, high, low),
                       .size = high,
                       .locked_argument = graph_subtract(graph, part_of(f, high)->image, low_image)};
    return graph_scale(graph, flipped ? -1 : 1, add_surface(f, part, surface));
}

static bool is_left_out(const Finder *f, const Part *part, unsigned kinds)
{
    if (kinds & (KIND_FIELD | KIND_CELL))
        return true;
    return !part->in_event && (kinds == KIND_TIME || (kinds == KIND_PARAMETER && !f->parameters_change));
}

/* What replaces a node that switches, or NODE_NONE. `images` are those of its operands. */
static Node lock(Finder *f, const Part *part, const NodeInfo *info, const Node *images)
{
    Graph *graph = f->graph;
    Operation operation = info->operation;
    Node a = info->operands[0], b = info->operands[1];
    if (operation == OP_SIGN)
        return side_of(f, part, a, NODE_ZERO);
    if (operation == OP_ABS)
        return graph_multiply(graph, side_of(f, part, a, NODE_ZERO), images[0]);
    if (operation == OP_LESS || operation == OP_LESS_EQUAL || (operation == OP_EQUAL && part->in_event))
        return graph_binary(graph, operation, side_of(f, part, a, b), NODE_ZERO);
    if (operation == OP_MIN || operation == OP_MAX) {
        Node is_less = graph_binary(graph, OP_LESS, side_of(f, part, a, b), NODE_ZERO);
        return graph_select(graph, is_less, images[operation == OP_MAX], images[operation == OP_MIN]);
    }
    Surface surface = {
        .kind = SURFACE_LEVEL, .argument = a, .size = a, .locked_argument = images[0], .table = info->table};
    if (operation == OP_FLOOR)
        return add_surface(f, part, surface);
    if (operation != OP_TABLE)
        return NODE_NONE;
    surface.kind = SURFACE_KNOTS;
    Node at[3] = {add_surface(f, part, surface)};
    return graph_add(graph, graph_apply(graph, OP_TABLE, at, info->table),
                     graph_multiply(graph, graph_apply(graph, OP_TABLE_SLOPE, at, info->table),
                                    graph_subtract(graph, images[0], at[0])));
}

static void visit(Finder *f, Part *part)
{
    NodeInfo info = graph_node(f->graph, part->node);
    size_t arity = operation_arity(info.operation);
    Node images[3] = {0};
    part->moves = info.operation == OP_VARIABLE;
    for (size_t k = 0; k < arity; k++) {
        images[k] = part_of(f, info.operands[k])->image;
        part->moves |= part_of(f, info.operands[k])->moves;
    }
    Node locked = part->moves && !is_left_out(f, part, info.kinds) ? lock(f, part, &info, images) : NODE_NONE;
    if (locked == NODE_NONE) {
        part->image = arity ? graph_apply(f->graph, info.operation, images, info.table) : part->node;
        return;
    }
    part->image = locked;
    part->moves = !operation_jumps(info.operation);
    APPEND(f->arena, f->found.switching.items, f->found.switching.count, part->node);
    APPEND(f->arena, f->found.locked.items, f->found.locked.count, locked);
}

static void add_phases(Finder *f)
{
    spread_marks(f);
    for (const Part *part = f->parts; part < f->parts + f->length; part++) {
        NodeInfo info = graph_node(f->graph, part->node);
        if (!part->in_argument || (info.operation != OP_SIN && info.operation != OP_COS))
            continue;
        APPEND(f->arena, f->found.items, f->found.count,
               (Surface){.kind = SURFACE_PHASE,
                         .is_sharp = true,
                         .argument = info.operands[0],
                         .locked_argument = part_of(f, info.operands[0])->image,
                         .in_event = part->in_event});
    }
}

Surfaces surfaces_find(Arena *arena, const Model *model, NodeList more, bool parameters_change)
{
    Finder f = {
        .arena = arena, .model = model, .graph = model->graph, .parameters_change = parameters_change};
    NodeList roots = model_rate_expressions(arena, model);
    size_t rate_count = roots.count;
    for (size_t e = 0; e < model->event_count; e++)
        APPEND(arena, roots.items, roots.count, model->events[e].condition);
    for (size_t i = 0; i < more.count; i++)
        APPEND(arena, roots.items, roots.count, more.items[i]);
    const Node *order = graph_walk(f.graph, roots.items, roots.count, &f.length);
    f.parts = NEW(arena, Part, f.length);
    size_t candidates = 0;
    for (size_t i = 0; i < f.length; i++) {
        Operation operation = graph_node(f.graph, order[i]).operation;
        f.parts[i].node = order[i];
        candidates += operation_jumps(operation) || operation == OP_ABS || operation == OP_MIN ||
                      operation == OP_MAX || operation == OP_TABLE || operation == OP_EQUAL;
    }
    if (!candidates)
        return f.found;
    for (size_t i = 0; i < rate_count + model->event_count; i++)
        *(i < rate_count ? &part_of(&f, roots.items[i])->in_rate : &part_of(&f, roots.items[i])->in_event) =
            true;
    spread_marks(&f);
    /* Locking one node and simplifying what comes of it makes fewer new nodes than this. */
    const size_t growth = 32;
    f.sign_surface_of = NEW(arena, size_t, graph_size(f.graph) + growth * f.length);
    for (size_t i = 0; i < f.length; i++)
        visit(&f, &f.parts[i]);
    add_phases(&f);
    return f.found;
}

Model *surfaces_lock(Arena *arena, const Model *model, const Surfaces *surfaces)
{
    Model *locked = model_substitute(arena, model, surfaces->switching.items, surfaces->locked.items,
                                     surfaces->locked.count);
    model_add_inputs(arena, locked, surfaces->count);
    return locked;
}
