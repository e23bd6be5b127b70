/* The plant within one step of its integration, for what has to be known between samples. */
#pragma once

#include "engine/control/instruments.h"
#include "engine/math/ode/ode.h"
#include "engine/model/model.h"

typedef struct StepPath {
    const Model *model;
    const OdeMove *move;
    void (*find_outputs)(void *context, double t, const double *states, double *outputs);
    void *context;
    double *states, *outputs; /* room to work in */
} StepPath;

/* An irrational share of a span: no wave has a node there as well as at both ends. */
static const double GOLDEN_SHARE = 0.381966011250105;

static inline double step_path_state(const StepPath *path, size_t state, double t)
{
    const Variable *variable = &path->model->states.items[state];
    return clip(ode_move_at(path->move, state, t), variable->min, variable->max);
}

/* They last until the next call. */
static inline const double *step_path_outputs(const StepPath *path, double t)
{
    for (size_t i = 0; i < path->model->states.count; i++)
        path->states[i] = step_path_state(path, i, t);
    path->find_outputs(path->context, t, path->states, path->outputs);
    return path->outputs;
}
