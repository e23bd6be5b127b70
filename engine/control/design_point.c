/* A plant often starts where its linearisation says nothing: tanks empty, valves shut. */
#include "engine/control/design_point.h"

#include "engine/math/dense.h"
#include "engine/model/equilibrium/equilibrium.h"
#include "engine/model/equilibrium/operating_point.h"
#include "engine/spec/edition.h"

#include <stdint.h>

const char *const design_rules[] = {"robust", "nominal", NULL};

void design_rule_fill(Place controller, int *rule)
{
    if (*rule >= 0)
        return;
    *rule = edition_is_first(controller) ? DESIGN_NOMINAL : DESIGN_ROBUST;
    place_fill(controller, "tuning", json_string(design_rules[*rule]));
}

size_t control_tracked_outputs(Arena *arena, const ControlProblem *problem, size_t **outputs)
{
    size_t count = 0;
    *outputs = NEW(arena, size_t, problem->model->outputs.count);
    for (size_t i = 0; i < problem->model->outputs.count; i++)
        if (problem->setpoints[i])
            (*outputs)[count++] = i;
    return count;
}

static Status linearise(Arena *arena, const ControlProblem *problem, const Point *point, LinearModel *linear,
                        Error *error)
{
    bool *needed = NEW(arena, bool, problem->model->outputs.count);
    for (size_t i = 0; i < problem->model->outputs.count; i++)
        needed[i] = problem->setpoints[i] != NULL;
    return linear_model_new(arena, problem->model, point, &problem->feedforward, needed, linear, error);
}

Status design_point_of_start(Arena *arena, const ControlProblem *problem, LinearModel *linear, Error *error)
{
    return linearise(arena, problem, &problem->model->start, linear, error);
}

Status design_point_of_values(Arena *arena, const ControlProblem *problem, const Point *guess, size_t count,
                              const size_t *outputs, const double *values, LinearModel *linear, Error *error)
{
    const Model *model = problem->model;
    if (!count || !dense_all_finite(count, values))
        return error_set(error, STATUS_INFEASIBLE, "there are no set points to rest at");
    Symbol *symbols = NEW(arena, Symbol, count);
    for (size_t k = 0; k < count; k++)
        symbols[k] = (Symbol){KIND_OUTPUT, outputs[k]};
    double *min = COPY(arena, guess->inputs, model->inputs.count),
           *max = COPY(arena, min, model->inputs.count);
    for (const size_t *j = problem->driven; j < problem->driven + problem->driven_count; j++) {
        min[*j] = problem->actuators[*j].min;
        max[*j] = problem->actuators[*j].max;
    }
    Point point = point_copy(arena, model, guess);
    Status status = equilibrium_solve(
        arena, model, &(EquilibriumProblem){symbols, values, count, min, max, NULL}, &point, error);
    return status ? status : linearise(arena, problem, &point, linear, error);
}

Status design_point_of_setpoints(Arena *arena, const ControlProblem *problem, double t, LinearModel *linear,
                                 Error *error)
{
    const Model *model = problem->model;
    size_t *tracked = NULL, count = control_tracked_outputs(arena, problem, &tracked);
    double *values = NEW(arena, double, count);
    for (size_t k = 0; k < count; k++) {
        Playback *playback = playback_new(arena, problem->setpoints[tracked[k]], &problem->clock);
        playback_start(playback, problem->seed,
                       model_evaluate(model, model->outputs.nodes[tracked[k]], &model->start));
        values[k] = playback_at(playback, t);
    }
    return design_point_of_values(arena, problem, &model->start, count, tracked, values, linear, error);
}

static Status of_operating_point(Arena *arena, const ControlProblem *problem, LinearModel *linear,
                                 Error *error)
{
    Point point;
    Status status = operating_point_find(arena, problem->model, &problem->operating_point, &point, error);
    return status ? status : linearise(arena, problem, &point, linear, error);
}

/* 2 if all is well, 1 if a state is on a bound, 0 if some set point cannot be acted on. */
static int merit(Arena *arena, const ControlProblem *problem, const LinearModel *linear)
{
    size_t *tracked = NULL, count = control_tracked_outputs(arena, problem, &tracked),
           m = problem->driven_count;
    LinearSystem part = linear_system_select(arena, &linear->system, m, problem->driven, count, tracked);
    double s = M_SQRT1_2 / problem->design_horizon, *effects = dense_new(arena, count, m);
    linear_system_response(arena, &part, 1, &s, NULL, effects, NULL);
    for (size_t k = 0; k < count; k++)
        if (dense_max_norm(m, effects + k * m) == 0)
            return 0;
    return linear_model_state_at_bound(problem->model, &linear->point) == SIZE_MAX ? 2 : 1;
}

Status design_point_find(Arena *arena, const ControlProblem *problem, LinearModel *linear, Error *error)
{
    if (problem->operating_point.count)
        return of_operating_point(arena, problem, linear, error);
    /* The last set points may shut the plant down, so earlier ones get a turn too. */
    const double shares_of_run[] = {1, 0.5, 0.25};
    const size_t last = COUNT_OF(shares_of_run) + 1;
    Status status = STATUS_OK;
    int best = -1;
    for (size_t k = 0; k <= last && best < 2; k++) {
        LinearModel candidate;
        status = k == 0      ? of_operating_point(arena, problem, &candidate, error)
                 : k == last ? design_point_of_start(arena, problem, &candidate, error)
                             : design_point_of_setpoints(arena, problem,
                                                         shares_of_run[k - 1] * problem->design_horizon,
                                                         &candidate, error);
        int found = status ? -1 : merit(arena, problem, &candidate);
        if (found > best) {
            best = found;
            *linear = candidate;
        }
    }
    return best < 0 ? status : STATUS_OK;
}
