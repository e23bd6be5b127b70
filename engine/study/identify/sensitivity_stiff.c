/* The linear algebra with which the implicit integrator steps a model and its sensitivities together. */
#include "engine/math/dense.h"
#include "engine/study/identify/sensitivity_private.h"

/* The joint Jacobian is block triangular with df/dx all along its diagonal, so only that is factored. */
static bool factor(void *context, double t, const double *joint, const bool *held, double shift)
{
    Sensitivity *s = context;
    size_t width = s->banded ? s->lower + 1 + s->upper : s->states;
    if (!s->lu) {
        s->lu =
            s->banded ? lu_new_banded(s->arena, s->states, s->lower, s->upper) : lu_new(s->arena, s->states);
        s->matrix = dense_new(s->arena, s->states, width);
    }
    sensitivity_hold_all(s, s->slopes);
    sensitivity_run_at(s, s->slopes, t, joint);
    dense_fill(s->states * width, 0, s->matrix);
    for (size_t e = 0; e < s->by_states.count; e++) {
        size_t row = s->by_states.row[e], column = s->by_states.column[e];
        bool idle = held[joint_index(s, row % s->states, 0)];
        for (size_t lane = 0; lane < s->lanes; lane++) {
            double slope = s->slopes->outputs[e * s->slopes->stride + lane];
            s->entries[e * s->lanes + lane] = isfinite(slope) && !idle ? slope : 0;
        }
        if (row < s->states)
            s->matrix[row * width + (s->banded ? s->lower + column - row : column)] =
                s->entries[e * s->lanes];
    }
    return lu_factor_shifted(s->lu, shift, s->matrix) == STATUS_OK;
}

static void solve_block(const Sensitivity *s, double *first)
{
    for (size_t i = 0; i < s->states; i++)
        s->column[i] = first[i * (1 + s->lanes)];
    lu_solve(s->lu, s->column);
    for (size_t i = 0; i < s->states; i++)
        first[i * (1 + s->lanes)] = s->column[i];
}

static void solve(void *context, double *joint)
{
    const Sensitivity *s = context;
    solve_block(s, joint);
    for (size_t e = 0; e < s->by_states.count; e++)
        if (s->by_states.row[e] >= s->states)
            dense_axpy(s->lanes, joint[joint_index(s, s->by_states.column[e], 0)], s->entries + e * s->lanes,
                       joint + joint_index(s, s->by_states.row[e], 0));
    for (size_t lane = 0; lane < s->lanes; lane++)
        solve_block(s, joint + 1 + lane);
}

static void measure_band(Sensitivity *s)
{
    for (size_t e = 0; e < s->by_states.count && s->by_states.row[e] < s->states; e++) {
        size_t row = s->by_states.row[e], column = s->by_states.column[e];
        if (row > column + s->lower)
            s->lower = row - column;
        if (column > row + s->upper)
            s->upper = column - row;
    }
    s->banded = 2 * (s->lower + 1 + s->upper) < s->states;
}

void sensitivity_prepare_stiff(Sensitivity *s)
{
    measure_band(s);
    s->entries = dense_new(s->arena, s->by_states.count, s->lanes);
    s->column = dense_new(s->arena, s->states, 1);
    s->ode.factor = factor;
    s->ode.solve = solve;
}
