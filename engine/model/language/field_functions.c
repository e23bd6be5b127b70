/* Finite volumes: a cell holds the mean over its width, and an end's value lies on the outer face. */
#include "engine/model/language/field_functions.h"

#include "engine/graph/derivative.h"
#include "engine/spec/limits.h"

#include <math.h>
#include <string.h>

/* A position this close to a face, in cells, is on it. */
static const double ON_FACE = 1e-9;

typedef struct Call {
    const Model *model;
    Graph *graph;
    const Grid *grid;
    const char *name;
    const Node *arguments;
    size_t count;
    Error *error;
} Call;

static double cells_per_length(const Grid *grid)
{
    return (double)grid->cells / grid->length;
}

static size_t end_cell(const Grid *grid, Side side)
{
    return side == SIDE_BEFORE ? 0 : grid->cells - 1;
}

static Node in_cell(const Model *model, Node stencil, size_t cell)
{
    grid_in_cell(model, &stencil, 1, cell, &stencil);
    return stencil;
}

Node field_position(const Model *model)
{
    Graph *graph = model->graph;
    Node middle = graph_add(graph, grid_index(model->grid), graph_constant(graph, 0.5));
    return graph_divide(graph, middle, graph_constant(graph, cells_per_length(model->grid)));
}

Node field_end_value(Arena *arena, const Model *model, size_t field, Side side, Node condition, bool is_slope)
{
    Graph *graph = model->graph;
    const Grid *grid = model->grid;
    if (is_slope) {
        /* One Newton step moves the field in the condition from the cell to the face, half a cell away. It is
         * exact for a linear condition, such as cooling or a Danckwerts inlet. */
        double half = (side == SIDE_BEFORE ? -0.5 : 0.5) / cells_per_length(grid);
        Node here = grid->stencil[field], change = graph_scale(graph, half, condition);
        Node damping = graph_subtract(graph, NODE_ONE, graph_derivative(arena, graph, change, here));
        condition = graph_add(graph, here, graph_divide(graph, change, damping));
    }
    return in_cell(model, condition, end_cell(grid, side));
}

static Node is_end_cell(const Call *call, Side side)
{
    return graph_binary(call->graph, OP_EQUAL, grid_index(call->grid),
                        graph_constant(call->graph, (double)end_cell(call->grid, side)));
}

/* `stencil` in the next cell. Beyond an end each field has the end's value or, if `mirrored`, the value that
 * puts the end's halfway. */
static Node beside(const Call *call, Node stencil, Side side, bool mirrored)
{
    Graph *graph = call->graph;
    const Grid *grid = call->grid;
    size_t nf = grid->field_count;
    Node index = grid_index(grid), from[LIMIT_FIELDS + 1], to[LIMIT_FIELDS + 1];
    Node at_end = is_end_cell(call, side);
    for (size_t f = 0; f < nf; f++) {
        Node here = from[f] = grid->stencil[f], end = grid->fields[f].ends[side];
        Node outside = end == NODE_NONE ? here
                       : mirrored       ? graph_add(graph, end, graph_subtract(graph, end, here))
                                        : end;
        to[f] = graph_select(graph, at_end, outside, grid_neighbour(grid, side, f));
    }
    Node step = mirrored ? NODE_ONE : graph_select(graph, at_end, graph_constant(graph, 0.5), NODE_ONE);
    from[nf] = index;
    to[nf] = graph_binary(graph, side == SIDE_BEFORE ? OP_SUBTRACT : OP_ADD, index, step);
    graph_substitute(graph, &stencil, 1, from, to, nf + 1, &stencil);
    return stencil;
}

typedef struct Contents {
    bool has_derivative;
    bool upstream[2]; /* by Side: whether some field comes from there */
} Contents;

static Contents contents_of(const Call *call, Node stencil)
{
    Contents contents = {0};
    size_t count = 0;
    const Node *order = graph_walk(call->graph, &stencil, 1, &count);
    for (size_t i = 0; i < count; i++) {
        Symbol symbol = graph_node(call->graph, order[i]).symbol;
        if (symbol.kind == KIND_FIELD && symbol.index >= call->grid->field_count)
            contents.has_derivative = true;
        else if (symbol.kind == KIND_FIELD)
            contents.upstream[call->grid->fields[symbol.index].upstream] = true;
    }
    return contents;
}

static Node fail(const Call *call, const char *reason)
{
    error_set(call->error, STATUS_INVALID, "%s %s", call->name, reason);
    return NODE_NONE;
}

static const char *why_not_differentiable(const Call *call, const Contents *contents)
{
    if (contents->has_derivative)
        return "cannot be taken of a derivative; for dz(k*dz(T)) write dzz(T, k)";
    if (!graph_uses(call->graph, call->arguments[0], KIND_FIELD | KIND_CELL))
        return "needs a field, but its argument is the same all along z";
    return NULL;
}

static Node first_derivative(const Call *call)
{
    Graph *graph = call->graph;
    Node here = call->arguments[0];
    Contents contents = contents_of(call, here);
    const char *reason = why_not_differentiable(call, &contents);
    if (reason)
        return fail(call, reason);
    double per_length = cells_per_length(call->grid);
    if (!call->grid->flows) {
        Node after = beside(call, here, SIDE_AFTER, true), before = beside(call, here, SIDE_BEFORE, true);
        return graph_scale(graph, per_length / 2, graph_subtract(graph, after, before));
    }
    if (contents.upstream[SIDE_BEFORE] && contents.upstream[SIDE_AFTER])
        return fail(call, "has no upwind side, as its fields flow in opposite directions; take it of each");
    Node rise = contents.upstream[SIDE_AFTER]
                    ? graph_subtract(graph, beside(call, here, SIDE_AFTER, false), here)
                    : graph_subtract(graph, here, beside(call, here, SIDE_BEFORE, false));
    return graph_scale(graph, per_length, rise);
}

/* On a cell's face: the mean of the two cells, or the value at an end. */
static Node on_face(const Call *call, Node stencil, Side side)
{
    Graph *graph = call->graph;
    if (!graph_uses(graph, stencil, KIND_FIELD | KIND_CELL))
        return stencil;
    Node next = beside(call, stencil, side, false);
    return graph_select(graph, is_end_cell(call, side), next,
                        graph_scale(graph, 0.5, graph_add(graph, stencil, next)));
}

/* dzz(T, k) is the derivative of k*dT/dz. Neighbours share the flux through their face, so nothing is lost.
 */
static Node second_derivative(const Call *call)
{
    Graph *graph = call->graph;
    Node here = call->arguments[0];
    Contents contents = contents_of(call, here);
    const char *reason = why_not_differentiable(call, &contents);
    if (reason)
        return fail(call, reason);
    Node factor = call->count == 2 ? call->arguments[1] : NODE_ONE;
    if (contents_of(call, factor).has_derivative)
        return fail(call, "cannot take a factor that holds a derivative");
    Node after = graph_subtract(graph, beside(call, here, SIDE_AFTER, true), here);
    Node before = graph_subtract(graph, here, beside(call, here, SIDE_BEFORE, true));
    after = graph_multiply(graph, on_face(call, factor, SIDE_AFTER), after);
    before = graph_multiply(graph, on_face(call, factor, SIDE_BEFORE), before);
    double per_length = cells_per_length(call->grid);
    return graph_scale(graph, per_length * per_length, graph_subtract(graph, after, before));
}

/* A position in cells from z = 0. */
static Node in_cell_widths(const Call *call, Node position)
{
    Node scaled = graph_scale(call->graph, cells_per_length(call->grid), position);
    NodeInfo info = graph_node(call->graph, scaled);
    bool is_on_face = info.operation == OP_CONSTANT && fabs(info.value - round(info.value)) <= ON_FACE;
    return is_on_face ? graph_constant(call->graph, round(info.value)) : scaled;
}

static Node zone(const Call *call)
{
    Graph *graph = call->graph;
    Node from = in_cell_widths(call, call->arguments[0]), to = in_cell_widths(call, call->arguments[1]);
    if (graph_uses(graph, from, KIND_FIELD | KIND_CELL) || graph_uses(graph, to, KIND_FIELD | KIND_CELL))
        return fail(call, "takes two positions, which cannot depend on z or on a field");
    NodeInfo low = graph_node(graph, from), high = graph_node(graph, to);
    if (!low.kinds && !high.kinds && !(low.value < high.value))
        return fail(call, "must start before it ends");
    if ((!low.kinds && low.value >= (double)call->grid->cells) || (!high.kinds && high.value <= 0))
        return fail(call, "lies outside the grid, which runs from 0 to grid.length");
    Node index = grid_index(call->grid);
    from = graph_binary(graph, OP_MAX, graph_subtract(graph, from, index), NODE_ZERO);
    to = graph_binary(graph, OP_MIN, graph_subtract(graph, to, index), NODE_ONE);
    return graph_binary(graph, OP_MAX, graph_subtract(graph, to, from), NODE_ZERO);
}

/* On the outer face. A derivative is not known there, so the end cell's stands for it. */
static Node on_end(const Call *call, Node stencil, Side side)
{
    if (!contents_of(call, stencil).has_derivative)
        stencil = beside(call, stencil, side, false);
    return in_cell(call->model, stencil, end_cell(call->grid, side));
}

static Side upstream_of(const Call *call, Node stencil)
{
    Contents contents = contents_of(call, stencil);
    return contents.upstream[SIDE_AFTER] && !contents.upstream[SIDE_BEFORE] ? SIDE_AFTER : SIDE_BEFORE;
}

/* With flow, a cell's value is what leaves it, so a sensor on a face reads the cell upstream. */
static Node read_upstream(const Call *call, Node stencil, double position)
{
    Side upstream = upstream_of(call, stencil);
    double cell = upstream == SIDE_BEFORE ? ceil(position) - 1 : floor(position);
    if (cell < 0 || cell >= (double)call->grid->cells)
        return on_end(call, stencil, upstream);
    return in_cell(call->model, stencil, (size_t)cell);
}

static Node between(Graph *graph, Node from, Node to, double share)
{
    return share == 1 ? to
                      : graph_add(graph, from, graph_scale(graph, share, graph_subtract(graph, to, from)));
}

static Node interpolate(const Call *call, Node stencil, double position)
{
    size_t last = call->grid->cells - 1;
    double middle = position - 0.5;
    if (middle <= 0 || middle >= (double)last) {
        Side side = middle <= 0 ? SIDE_BEFORE : SIDE_AFTER;
        size_t cell = end_cell(call->grid, side);
        return between(call->graph, in_cell(call->model, stencil, cell), on_end(call, stencil, side),
                       2 * fabs(middle - (double)cell));
    }
    size_t cell = (size_t)middle;
    return between(call->graph, in_cell(call->model, stencil, cell), in_cell(call->model, stencil, cell + 1),
                   middle - (double)cell);
}

static const char too_large[] = "makes the model too large for its grid; use fewer cells";

/* The reading at a position that lies between `from` and a cell further. */
static Node read_stretch(const Call *call, Node position, double from)
{
    Graph *graph = call->graph;
    Node stencil = call->arguments[0];
    if (call->grid->flows)
        return read_upstream(call, stencil, from + 0.5);
    double low = fmax(from, 0), high = fmin(from + 1, (double)call->grid->cells);
    Node first = interpolate(call, stencil, low),
         rise = graph_subtract(graph, interpolate(call, stencil, high), first);
    Node share =
        graph_scale(graph, 1 / (high - low), graph_subtract(graph, position, graph_constant(graph, low)));
    return graph_add(graph, first, graph_multiply(graph, share, rise));
}

static Node choose_stretch(const Call *call, Node position, double from, size_t count)
{
    if (count == 1)
        return read_stretch(call, position, from);
    size_t half = count / 2;
    double border = from + (double)half;
    Node low = choose_stretch(call, position, from, half),
         high = choose_stretch(call, position, border, count - half);
    return graph_select(call->graph,
                        graph_binary(call->graph, OP_LESS, position, graph_constant(call->graph, border)),
                        low, high);
}

/* A parameter may change during a run, so every stretch of the grid is kept. Outside it there is no reading.
 */
static Node at_parameter(const Call *call, Node position)
{
    Graph *graph = call->graph;
    size_t cells = call->grid->cells;
    if (!grid_afford(call->model, call->arguments[0], 2 * cells))
        return fail(call, too_large);
    double from = !call->grid->flows                                     ? -0.5
                  : upstream_of(call, call->arguments[0]) == SIDE_BEFORE ? ON_FACE - 1
                                                                         : -ON_FACE;
    double half = (double)cells / 2;
    Node distance = graph_unary(graph, OP_ABS, graph_subtract(graph, position, graph_constant(graph, half)));
    return graph_select(graph,
                        graph_binary(graph, OP_LESS, distance, graph_constant(graph, half + ON_FACE / 2)),
                        choose_stretch(call, position, from, cells + 1), graph_constant(graph, NAN));
}

static Node at(const Call *call)
{
    Node place = in_cell_widths(call, call->arguments[1]);
    NodeInfo position = graph_node(call->graph, place);
    if (position.kinds & ~KIND_PARAMETER)
        return fail(call, "needs a number or a parameter as its position, as in at(T, 0.5)");
    if (position.operation != OP_CONSTANT)
        return at_parameter(call, place);
    if (!(position.value >= 0 && position.value <= (double)call->grid->cells)) {
        error_set(call->error, STATUS_INVALID, "the position %g is outside the grid, which runs from 0 to %g",
                  graph_node(call->graph, call->arguments[1]).value, call->grid->length);
        return NODE_NONE;
    }
    if (!grid_afford(call->model, call->arguments[0], 2))
        return fail(call, too_large);
    return (call->grid->flows ? read_upstream : interpolate)(call, call->arguments[0], position.value);
}

/* In halves, so that the gradients of the partial sums take n log n memory and not n^2. */
static Node sum_cells(const Call *call, size_t first, size_t count)
{
    if (count == 1)
        return in_cell(call->model, call->arguments[0], first);
    Node left = sum_cells(call, first, count / 2);
    return graph_add(call->graph, left, sum_cells(call, first + count / 2, count - count / 2));
}

static Node mean(const Call *call)
{
    size_t cells = call->grid->cells;
    if (!grid_afford(call->model, call->arguments[0], cells))
        return fail(call, too_large);
    return graph_divide(call->graph, sum_cells(call, 0, cells), graph_constant(call->graph, (double)cells));
}

static const struct {
    const char *name;
    size_t fewest, most; /* arguments */
    Node (*build)(const Call *call);
} functions[] = {{"dz", 1, 1, first_derivative},
                 {"dzz", 1, 2, second_derivative},
                 {"zone", 2, 2, zone},
                 {"at", 2, 2, at},
                 {"mean", 1, 1, mean}};

const char *field_function_name(size_t index)
{
    return index < COUNT_OF(functions) ? functions[index].name : NULL;
}

static size_t find_function(const char *name)
{
    size_t index = 0;
    while (index < COUNT_OF(functions) && strcmp(functions[index].name, name) != 0)
        index++;
    return index;
}

bool is_field_function(const char *name)
{
    return find_function(name) < COUNT_OF(functions);
}

Node field_function_call(const Model *model, const char *name, const Node *arguments, size_t count,
                         Error *error)
{
    Graph *graph = model->graph;
    size_t index = find_function(name), fewest = functions[index].fewest, most = functions[index].most;
    if (count < fewest || count > most) {
        error_set(error, STATUS_INVALID, "%s takes %s%zu argument%s, not %zu", name,
                  fewest < most ? "1 or " : "", most, most == 1 ? "" : "s", count);
        return NODE_NONE;
    }
    /* No rule simplifies a comparison, so different calls stay different and cannot cancel. */
    if (graph_uses(graph, arguments[0], KIND_TERM) || graph_uses(graph, arguments[count - 1], KIND_TERM))
        return graph_binary(graph, OP_LESS, graph_binary(graph, OP_LESS, arguments[0], arguments[count - 1]),
                            graph_constant(graph, (double)index));
    return functions[index].build(&(Call){model, graph, model->grid, name, arguments, count, error});
}
