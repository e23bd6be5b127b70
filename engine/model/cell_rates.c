#include "engine/model/cell_rates.h"

#include "engine/math/dense.h"
#include "engine/model/function.h"

#include <math.h>

/* One block of cells passes through a tape at a time, so that its rows stay in the first cache. */
enum { MOST_LANES = 64 };

/* A tape over cells. Its fixed variables are the links. */
typedef struct CellTape {
    Tape *tape;
    size_t *sources; /* for each input: a place in Grid.stencil, or after those, a shape */
    size_t source_count, output_count;
} CellTape;

struct CellRates {
    Arena *arena;
    const Model *model;
    const Grid *grid;
    Node *scalars; /* the lumped rates, then the links */
    size_t link_count;
    /* Parts that depend on the cell alone, such as a zone, are shapes: tables with a value for each cell. */
    double *shapes;
    size_t shape_count;
    Node *link_variables, *lane_variables;
    Node *stencils; /* the fields' rates in those variables */
    Tape *scalar_tape;
    Function *scalar_slopes;
    CellTape rates, slope_lanes, coupling_lanes;
    CellSlopes slopes;
    double *couplings;
};

typedef enum Part { PART_MIXED, PART_CONSTANT, PART_LINK, PART_SHAPE } Part;

static Part part_of(const Graph *graph, Node node)
{
    unsigned kinds = graph_node(graph, node).kinds;
    return !kinds                                ? PART_CONSTANT
           : kinds == KIND_CELL                  ? PART_SHAPE
           : !(kinds & (KIND_FIELD | KIND_CELL)) ? PART_LINK
                                                 : PART_MIXED;
}

/* Appends to `parts` the largest parts of one sort under the stencils, and returns how many. */
static size_t find_parts(const CellRates *c, Part sort, Node **parts, size_t *count)
{
    Graph *graph = c->model->graph;
    size_t length = 0, before = *count;
    const Node *order = graph_walk(graph, c->stencils, c->grid->field_count, &length);
    bool *is_used_whole = NEW(c->arena, bool, length);
    for (size_t f = 0; f < c->grid->field_count; f++)
        is_used_whole[graph_walk_position(graph, c->stencils[f])] = true;
    for (size_t i = 0; i < length; i++) {
        NodeInfo info = graph_node(graph, order[i]);
        for (size_t k = 0; part_of(graph, order[i]) == PART_MIXED && k < operation_arity(info.operation); k++)
            is_used_whole[graph_walk_position(graph, info.operands[k])] = true;
    }
    for (size_t i = 0; i < length; i++)
        if (is_used_whole[i] && part_of(graph, order[i]) == sort)
            APPEND(c->arena, *parts, *count, order[i]);
    return *count - before;
}

static double cell_index(Symbol symbol, const void *cell)
{
    (void)symbol;
    return (double)*(const size_t *)cell;
}

static CellTape cell_tape_new(const CellRates *c, const Node *outputs, size_t count)
{
    Graph *graph = c->model->graph;
    size_t most = 3 * c->grid->field_count + c->shape_count, length = 0;
    CellTape lanes = {.sources = NEW(c->arena, size_t, most), .output_count = count};
    Node *inputs = NEW(c->arena, Node, most);
    graph_walk(graph, outputs, count, &length);
    for (size_t i = 0; i < most; i++) {
        if (graph_walk_position(graph, c->lane_variables[i]) != SIZE_MAX) {
            inputs[lanes.source_count] = c->lane_variables[i];
            lanes.sources[lanes.source_count++] = i;
        }
    }
    lanes.tape = tape_new(c->arena, graph,
                          &(TapePlan){.fixed = c->link_variables,
                                      .fixed_count = c->link_count,
                                      .inputs = inputs,
                                      .input_count = lanes.source_count,
                                      .outputs = outputs,
                                      .output_count = count,
                                      .lanes = c->grid->cells < MOST_LANES ? c->grid->cells : MOST_LANES});
    return lanes;
}

CellRates *cell_rates_new(Arena *arena, const Model *model)
{
    Graph *graph = model->graph;
    const Grid *grid = model->grid;
    size_t nf = grid->field_count, count = 0;
    CellRates *c = NEW(arena, CellRates, 1);
    *c = (CellRates){arena, model, grid, .stencils = NEW(arena, Node, nf)};
    for (size_t f = 0; f < nf; f++)
        c->stencils[f] = grid->fields[f].rate;
    for (size_t i = 0; i < grid->lumped; i++)
        APPEND(arena, c->scalars, count, model->rates[i]);
    c->link_count = find_parts(c, PART_LINK, &c->scalars, &count);
    c->shape_count = find_parts(c, PART_SHAPE, &c->scalars, &count);

    size_t part_count = c->link_count + c->shape_count;
    const Node *parts = part_count ? c->scalars + grid->lumped : NULL;
    c->link_variables = graph_variables(arena, graph, KIND_CELL, 1 + part_count) + 1;
    graph_substitute(graph, c->stencils, nf, parts, c->link_variables, part_count, c->stencils);
    c->lane_variables = NEW(arena, Node, 3 * nf + c->shape_count);
    for (size_t i = 0; i < 3 * nf + c->shape_count; i++)
        c->lane_variables[i] = i < 3 * nf ? grid->stencil[i] : c->link_variables[c->link_count + i - 3 * nf];
    c->shapes = dense_new(arena, c->shape_count, grid->cells);
    for (size_t k = 0; parts && k < c->shape_count; k++)
        for (size_t cell = 0; cell < grid->cells; cell++)
            c->shapes[k * grid->cells + cell] =
                graph_evaluate(graph, parts[c->link_count + k], cell_index, &cell);
    c->scalar_tape = model_tape_new(arena, model, c->scalars, grid->lumped + c->link_count, 1, false);
    c->rates = cell_tape_new(c, c->stencils, nf);
    return c;
}

/* Fills a row from cell `first` on, which may be -1. Lanes beyond the ends repeat the end cell. */
static void gather(double *restrict row, size_t width, const double *values, size_t stride, ptrdiff_t first,
                   size_t cells)
{
    size_t lane = 0, end = (size_t)((ptrdiff_t)cells - first);
    if (first < 0)
        row[lane++] = values[0];
    for (end = end < width ? end : width; lane < end; lane++)
        row[lane] = values[(size_t)(first + (ptrdiff_t)lane) * stride];
    for (; lane < width; lane++)
        row[lane] = values[(cells - 1) * stride];
}

/* Output k of a cell goes to results[k * output_stride + cell * cell_stride]. */
static void cell_tape_run(const CellRates *c, const CellTape *lanes, const Point *point, const double *links,
                          double *restrict results, size_t output_stride, size_t cell_stride)
{
    static const ptrdiff_t offsets[] = {0, -1, 1};
    Tape *tape = lanes->tape;
    size_t nf = c->grid->field_count, cells = c->grid->cells, width = tape->stride;
    tape_fix(tape, links);
    for (size_t first = 0; first < cells; first += width) {
        for (size_t i = 0; i < lanes->source_count; i++) {
            size_t source = lanes->sources[i];
            double *row = tape->inputs + i * width;
            if (source < 3 * nf)
                gather(row, width, point->states + grid_state(c->grid, 0, source % nf), nf,
                       (ptrdiff_t)first + offsets[source / nf], cells);
            else
                gather(row, width, c->shapes + (source - 3 * nf) * cells, 1, (ptrdiff_t)first, cells);
        }
        tape_run(tape);
        size_t count = cells - first < width ? cells - first : width;
        for (size_t k = 0; k < lanes->output_count; k++) {
            const double *row = tape->outputs + k * width;
            double *out = results + k * output_stride + first * cell_stride;
            for (size_t lane = 0; lane < count; lane++)
                out[lane * cell_stride] = row[lane];
        }
    }
}

static const double *find_scalars(CellRates *c, const Point *point)
{
    return model_tape_at(c->scalar_tape, c->model, point);
}

void cell_rates_evaluate(CellRates *c, const Point *point, double *rates)
{
    size_t lumped = c->grid->lumped, nf = c->grid->field_count;
    const double *scalars = find_scalars(c, point);
    dense_copy(lumped, scalars, rates);
    cell_tape_run(c, &c->rates, point, scalars + lumped, rates + lumped, 1, nf);
}

static void differentiate_scalars(CellRates *c)
{
    const Model *model = c->model;
    size_t nu = model->inputs.count, rows = c->grid->lumped + c->link_count;
    c->scalar_slopes =
        function_new(c->arena, model,
                     &(FunctionPlan){.nodes = c->scalars,
                                     .count = rows,
                                     .variables = model_states_and_inputs(c->arena, model, NULL, nu),
                                     .variable_count = model->states.count + nu,
                                     .slopes_only = true});
    const Jacobian *scalars = &c->scalar_slopes->jacobian;
    c->slopes.scalars = *scalars;
    c->slopes.of_scalars = c->scalar_slopes->slopes;
    size_t *starts = c->slopes.row_starts = NEW(c->arena, size_t, rows + 1);
    for (size_t k = 0; k < scalars->count; k++)
        starts[scalars->row[k] + 1]++;
    for (size_t row = 0; row < rows; row++)
        starts[row + 1] += starts[row];
}

static void differentiate_fields(CellRates *c)
{
    const Grid *grid = c->grid;
    size_t places = 3 * grid->field_count;
    const size_t *starts = c->slopes.row_starts + grid->lumped;
    Node *variables = NEW(c->arena, Node, places + c->link_count);
    for (size_t i = 0; i < places; i++)
        variables[i] = grid->stencil[i];
    /* A link of parameters alone gets the cell's index, which no stencil holds any more, and so no entries.
     */
    for (size_t k = 0; k < c->link_count; k++)
        variables[places + k] = starts[k + 1] > starts[k] ? c->link_variables[k] : grid_index(grid);
    Jacobian *fields = &c->slopes.fields;
    *fields = graph_jacobian(c->arena, c->model->graph, c->stencils, grid->field_count, variables,
                             places + c->link_count);
    c->slope_lanes = cell_tape_new(c, fields->entries, fields->count);
    c->slopes.in_cells = arena_reserve(c->arena, fields->count, grid->cells * sizeof(double));
}

const CellSlopes *cell_rates_slopes(CellRates *c, const Point *point)
{
    if (!c->slope_lanes.tape) {
        differentiate_scalars(c);
        differentiate_fields(c);
    }
    if (point) {
        function_at(c->scalar_slopes, point);
        cell_tape_run(c, &c->slope_lanes, point, find_scalars(c, point) + c->grid->lumped, c->slopes.in_cells,
                      c->grid->cells, 1);
    }
    return &c->slopes;
}

size_t cell_stencil_state(const Grid *grid, size_t column, size_t cell)
{
    size_t place = column / grid->field_count;
    size_t other = place == 0 ? cell : place == 1 + SIDE_BEFORE ? cell - 1 : cell + 1;
    return other < grid->cells ? grid_state(grid, other, column % grid->field_count) : SIZE_MAX;
}

typedef struct DenseSlopes {
    size_t nx, nu;
    double *by_states, *by_inputs;
} DenseSlopes;

/* Adds `factor` times the gradient of a lumped rate or a link to a row. */
static void add_scalar(const DenseSlopes *dense, const CellSlopes *slopes, size_t scalar, double factor,
                       size_t row)
{
    for (size_t k = slopes->row_starts[scalar]; factor != 0 && k < slopes->row_starts[scalar + 1]; k++) {
        size_t column = slopes->scalars.column[k];
        if (column < dense->nx && dense->by_states)
            dense->by_states[row * dense->nx + column] += factor * slopes->of_scalars[k];
        else if (column >= dense->nx && dense->by_inputs)
            dense->by_inputs[row * dense->nu + column - dense->nx] += factor * slopes->of_scalars[k];
    }
}

void cell_rates_dense_slopes(CellRates *c, const Point *point, double *by_states, double *by_inputs)
{
    const Grid *grid = c->grid;
    const CellSlopes *slopes = cell_rates_slopes(c, point);
    size_t nx = c->model->states.count, nu = c->model->inputs.count, places = 3 * grid->field_count;
    DenseSlopes dense = {nx, nu, by_states, by_inputs};
    dense_fill(by_states ? nx * nx : 0, 0, by_states);
    dense_fill(by_inputs ? nx * nu : 0, 0, by_inputs);
    for (size_t i = 0; i < grid->lumped; i++)
        add_scalar(&dense, slopes, i, 1, i);
    for (size_t k = 0; k < slopes->fields.count; k++) {
        size_t column = slopes->fields.column[k];
        for (size_t cell = 0; cell < grid->cells; cell++) {
            size_t row = grid_state(grid, cell, slopes->fields.row[k]);
            double slope = slopes->in_cells[k * grid->cells + cell];
            if (column >= places)
                add_scalar(&dense, slopes, grid->lumped + column - places, slope, row);
            else if (by_states && cell_stencil_state(grid, column, cell) != SIZE_MAX)
                by_states[row * nx + cell_stencil_state(grid, column, cell)] += slope;
        }
    }
}

/* Per field, the sum of its rate's slopes by its two neighbours. */
void cell_rates_prepare_backflow(CellRates *c)
{
    Graph *graph = c->model->graph;
    size_t nf = c->grid->field_count;
    Jacobian slopes = graph_jacobian(c->arena, graph, c->stencils, nf, c->grid->stencil + nf, 2 * nf);
    Node *sums = NEW(c->arena, Node, nf);
    for (size_t k = 0; k < slopes.count; k++)
        if (slopes.column[k] % nf == slopes.row[k])
            sums[slopes.row[k]] = graph_add(graph, sums[slopes.row[k]], slopes.entries[k]);
    c->coupling_lanes = cell_tape_new(c, sums, nf);
    c->couplings = dense_new(c->arena, nf, c->grid->cells);
}

Backflow cell_rates_backflow(CellRates *c, const Point *point)
{
    size_t cells = c->grid->cells;
    cell_tape_run(c, &c->coupling_lanes, point, find_scalars(c, point) + c->grid->lumped, c->couplings, cells,
                  1);
    Backflow worst = {0};
    for (size_t f = 0; f < c->grid->field_count; f++) {
        const double *couplings = c->couplings + f * cells;
        double rounding = 1e-12 * dense_max_norm(cells, couplings);
        /* An end cell has only one neighbour, so its sum says nothing. */
        for (size_t cell = 1; cell + 1 < cells; cell++)
            if (-couplings[cell] > worst.rate && -couplings[cell] > rounding)
                worst = (Backflow){-couplings[cell], f, cell};
    }
    return worst;
}
