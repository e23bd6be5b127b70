/* The method of lines: a model's fields on a row of equal cells.
 *
 * The cells are ordinary states, after the lumped ones and cell by cell, so that the Jacobian is banded. A
 * field's rate is kept once, as a stencil: an expression of the fields in a cell and its two neighbours
 * (KIND_FIELD), of the cell's index (KIND_CELL) and of the model's ordinary variables. */
#pragma once

#include "engine/model/model.h"

typedef enum Side { SIDE_BEFORE, SIDE_AFTER } Side; /* towards z = 0, and towards z = length */

typedef struct Field {
    Side upstream;
    Node ends[2]; /* by Side: the value there, of ordinary variables; NODE_NONE if the end is closed */
    Node rate;
} Field;

typedef struct Grid {
    size_t cells, field_count, lumped;
    double length;
    bool flows; /* some field's rate has a first derivative */
    Field *fields;
    /* Of field f: [f] is its value in the cell, [field_count * (1 + side) + f] in a neighbour. The last of
     * the 3 * field_count + 1 is the cell's index, from 0. */
    Node *stencil;
    const Node *states, *rates; /* the model's */
    size_t work;                /* nodes written out for single cells so far */
} Grid;

/* NULL for a lumped model, and for a transform of a distributed one. */
const Grid *model_grid(const Model *model);

/* Whether model->rates holds every state's rate. If not, only an Evaluator knows those of the cells. */
bool model_is_written_out(const Model *model);

/* Makes model->grid for model->fields, and appends the cells to the states. */
void grid_attach(Arena *arena, Model *model, size_t cells, double length);

static inline size_t grid_state(const Grid *grid, size_t cell, size_t field)
{
    return grid->lumped + cell * grid->field_count + field;
}

static inline Node grid_neighbour(const Grid *grid, Side side, size_t field)
{
    return grid->stencil[grid->field_count * (1 + side) + field];
}

static inline Node grid_index(const Grid *grid)
{
    return grid->stencil[3 * grid->field_count];
}

/* The middle of a cell. */
double grid_position(const Grid *grid, size_t cell);

/* Stencils as expressions of one cell's states. */
void grid_in_cell(const Model *model, const Node *stencils, size_t count, size_t cell, Node *results);

/* Whether writing `stencil` out for this many cells stays within the limit on a model's size. Counts it. */
bool grid_afford(const Model *model, Node stencil, size_t cells);

/* Sets the initial value of a field's cells from an expression of parameters and z. */
void grid_set_initial(const Model *model, size_t field, Node initial);

/* Fills in the cells' part of model->rates. */
void grid_write_out(const Model *model);
