#include "engine/model/grid.h"

#include "engine/spec/limits.h"

#include <math.h>
#include <string.h>

const Grid *model_grid(const Model *model)
{
    const Grid *grid = model->grid;
    return grid && grid->rates == model->rates && grid->states == model->states.nodes ? grid : NULL;
}

bool model_is_written_out(const Model *model)
{
    return !model_grid(model) || model->grid->cells == 1 || model->states.count <= LIMIT_STATES;
}

void grid_attach(Arena *arena, Model *model, size_t cells, double length)
{
    const Variables lumped = model->states, *fields = &model->fields;
    size_t count = lumped.count + cells * fields->count;
    Grid *grid = model->grid = NEW(arena, Grid, 1);
    *grid = (Grid){.cells = cells,
                   .field_count = fields->count,
                   .lumped = lumped.count,
                   .length = length,
                   .fields = NEW(arena, Field, fields->count),
                   .stencil = NEW(arena, Node, 3 * fields->count + 1)};
    for (size_t i = 0; i < 3 * fields->count; i++)
        grid->stencil[i] = graph_variable(model->graph, KIND_FIELD, i);
    grid->stencil[3 * fields->count] = graph_variable(model->graph, KIND_CELL, 0);

    model->states = (Variables){count, NEW(arena, Variable, count),
                                graph_variables(arena, model->graph, KIND_STATE, count)};
    memcpy(model->states.items, lumped.items, lumped.count * sizeof(Variable));
    for (size_t cell = 0; cell < cells; cell++) {
        for (size_t f = 0; f < fields->count; f++) {
            Variable *state = &model->states.items[grid_state(grid, cell, f)];
            *state = fields->items[f];
            state->name = arena_format(arena, "%s[%zu]", state->name, cell + 1);
        }
    }
    grid->rates = model->rates = NEW(arena, Node, count);
    grid->states = model->states.nodes;
}

double grid_position(const Grid *grid, size_t cell)
{
    return grid->length * (double)(2 * cell + 1) / (double)(2 * grid->cells);
}

void grid_in_cell(const Model *model, const Node *stencils, size_t count, size_t cell, Node *results)
{
    const Grid *grid = model->grid;
    size_t nf = grid->field_count;
    /* Beyond an end, the stencil has already chosen the end's value over the neighbour's. */
    const size_t cells[] = {cell, cell - (cell > 0), cell + (cell + 1 < grid->cells)};
    Node meanings[3 * LIMIT_FIELDS + 1];
    for (size_t i = 0; i < 3 * nf; i++)
        meanings[i] = grid->states[grid_state(grid, cells[i / nf], i % nf)];
    meanings[3 * nf] = graph_constant(model->graph, (double)cell);
    graph_substitute(model->graph, stencils, count, grid->stencil, meanings, 3 * nf + 1, results);
}

bool grid_afford(const Model *model, Node stencil, size_t cells)
{
    size_t size = 0;
    graph_walk(model->graph, &stencil, 1, &size);
    model->grid->work += size * cells;
    return model->grid->work <= LIMIT_GRID_OPERATIONS;
}

void grid_set_initial(const Model *model, size_t field, Node initial)
{
    const Grid *grid = model->grid;
    for (size_t cell = 0; cell < grid->cells; cell++) {
        Node *own = &model->states.items[grid_state(grid, cell, field)].initial;
        *own = initial;
        if (graph_uses(model->graph, initial, KIND_CELL))
            grid_in_cell(model, &initial, 1, cell, own);
    }
}

void grid_write_out(const Model *model)
{
    const Grid *grid = model->grid;
    Node stencils[LIMIT_FIELDS];
    for (size_t f = 0; f < grid->field_count; f++)
        stencils[f] = grid->fields[f].rate;
    for (size_t cell = 0; model_is_written_out(model) && cell < grid->cells; cell++)
        grid_in_cell(model, stencils, grid->field_count, cell, model->rates + grid_state(grid, cell, 0));
    /* A method that reads these by mistake then fails, and does not take the cells for constant. */
    for (size_t i = grid->lumped; !model_is_written_out(model) && i < model->states.count; i++)
        model->rates[i] = graph_constant(model->graph, NAN);
}
