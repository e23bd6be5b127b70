/* The rates of a distributed model and their slopes, with the cells as lanes, in time and memory that grow
 * linearly with the cells.
 *
 * Each part of a stencil that is the same in all cells, such as an inlet or a sensor's reading, is a link: it
 * is computed once, beside the lumped rates. So the Jacobian is a band, plus a border for the lumped states
 * and the links. */
#pragma once

#include "engine/graph/derivative.h"
#include "engine/model/grid.h"

typedef struct CellRates CellRates;

CellRates *cell_rates_new(Arena *arena, const Model *model);

void cell_rates_evaluate(CellRates *cells, const Point *point, double *rates);

typedef struct CellSlopes {
    /* Of the fields' rates, by the three places of each field in Grid.stencil and then by the links. Entry k
     * in a cell is in_cells[k * cells + cell]. */
    Jacobian fields;
    double *in_cells;
    /* Of the lumped rates and then the links, by the states and then the inputs. */
    Jacobian scalars;
    const double *of_scalars;
    size_t *row_starts; /* where each row's entries begin, and after the last row their count */
} CellSlopes;

/* The first call compiles their tapes; nothing else allocates. With a NULL point, only the pattern is valid.
 * The result lasts until the next call. */
const CellSlopes *cell_rates_slopes(CellRates *cells, const Point *point);

/* The state that a column of the stencil is, seen from a cell; SIZE_MAX beyond an end. */
size_t cell_stencil_state(const Grid *grid, size_t column, size_t cell);

/* As evaluator_rate_slopes(). */
void cell_rates_dense_slopes(CellRates *cells, const Point *point, double *by_states, double *by_inputs);

/* Where a field's neighbours push it away from themselves most: a flow against its direction, or negative
 * diffusion. `rate` is in cells per unit of time, and 0 if there is no such place. */
typedef struct Backflow {
    double rate;
    size_t field, cell;
} Backflow;

/* Call the first once before the second. */
void cell_rates_prepare_backflow(CellRates *cells);
Backflow cell_rates_backflow(CellRates *cells, const Point *point);
