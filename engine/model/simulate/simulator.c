#include "engine/model/simulate/simulator.h"

#include "engine/model/cell_solver.h"
#include "engine/model/simulate/switches.h"

#include <float.h>
#include <math.h>

struct Simulator {
    const Model *model;
    Evaluator *evaluator;
    Integrator *integrator;
    Times switches;
    bool fixed_steps, holds_time;
    /* For a model with cells. */
    Arena *arena;
    CellRates *cells;
    CellSolver *solver;
    Backflow backflow; /* the first */
    double backflow_time;
    /* Of the interval in hand. */
    Point trial;
    const Forcing *forcing;
    Stretch stretch;
};

static const Point *trial_point(Simulator *simulator, double t, const double *x)
{
    t = stretch_inside(&simulator->stretch, t);
    if (simulator->forcing->update)
        simulator->forcing->update(simulator->forcing->context, t);
    simulator->trial.time = simulator->holds_time ? 0 : t;
    simulator->trial.states = (double *)x;
    return &simulator->trial;
}

static void find_rates(void *context, double t, const double *x, double *rates)
{
    Simulator *simulator = context;
    evaluator_rates(simulator->evaluator, trial_point(simulator, t, x), rates);
    const double *disturbances = simulator->forcing->disturbances;
    for (size_t i = 0; disturbances && i < simulator->model->states.count; i++)
        rates[i] += disturbances[i];
}

static void find_jacobian(void *context, double t, const double *x, double *jacobian)
{
    Simulator *simulator = context;
    evaluator_rate_slopes(simulator->evaluator, trial_point(simulator, t, x), jacobian, NULL);
}

static bool factor_cells(void *context, double t, const double *x, const bool *held, double shift)
{
    Simulator *simulator = context;
    if (!simulator->solver)
        simulator->solver = cell_solver_new(simulator->arena, simulator->model, simulator->cells);
    cell_solver_linearise(simulator->solver, trial_point(simulator, t, x), held, NULL, NULL);
    return cell_solver_factor(simulator->solver, shift);
}

static void solve_cells(void *context, double *x)
{
    cell_solver_solve(((Simulator *)context)->solver, x);
}

static void add_cells(Arena *arena, Simulator *simulator, Ode *ode)
{
    simulator->arena = arena;
    simulator->cells = evaluator_cells(simulator->evaluator);
    ode->factor = factor_cells;
    ode->solve = solve_cells;
    ode->first_cell = simulator->model->grid->lumped;
    ode->fields = simulator->model->grid->field_count;
}

/* A flow that turns back for a negligible part of a cell, as about a standstill, does no harm. */
static void watch_flow(Simulator *simulator, const Point *point, double end)
{
    if (simulator->backflow.rate > 0)
        return;
    Backflow backflow = cell_rates_backflow(simulator->cells, point);
    if (backflow.rate * (end - point->time) > 1e-3) {
        simulator->backflow = backflow;
        simulator->backflow_time = point->time;
    }
}

static void add_bounds(Arena *arena, const Variables *states, Ode *ode)
{
    double *min = NEW(arena, double, states->count), *max = NEW(arena, double, states->count);
    for (size_t i = 0; i < states->count; i++) {
        min[i] = states->items[i].min;
        max[i] = states->items[i].max;
        if (isfinite(min[i]) || isfinite(max[i])) {
            ode->min = min;
            ode->max = max;
        }
    }
}

Simulator *simulator_new(Arena *arena, const Model *model, const SimulatorSettings *settings)
{
    Simulator *simulator = NEW(arena, Simulator, 1);
    simulator->model = model;
    simulator->evaluator = evaluator_new(arena, model);
    simulator->fixed_steps = settings->ode.fixed_step > 0;
    simulator->holds_time = settings->holds_time;
    size_t rate_count = 0;
    const Node *rates = model_distinct_rates(arena, model, &rate_count);
    if (settings->duration > 0)
        simulator->switches =
            switching_times(arena, model, rates, rate_count, settings->duration, !simulator->fixed_steps);
    Ode ode = {
        .size = model->states.count, .context = simulator, .rate = find_rates, .jacobian = find_jacobian};
    if (evaluator_cells(simulator->evaluator))
        add_cells(arena, simulator, &ode);
    else if (ode.size <= ODE_SMALL_SIZE && !simulator->fixed_steps)
        evaluator_rate_slopes(simulator->evaluator, &model->start, NULL, NULL); /* compiles their tape now */
    if (settings->bounded)
        add_bounds(arena, &model->states, &ode);
    OdeSettings ode_settings = settings->ode;
    if (!(ode_settings.tolerance > 0))
        ode_settings.tolerance = DEFAULT_TOLERANCE;
    simulator->integrator = integrator_new(arena, &ode, &ode_settings);
    return simulator;
}

void simulator_reset(Simulator *simulator)
{
    integrator_reset(simulator->integrator);
    simulator->backflow.rate = 0;
}

Evaluator *simulator_evaluator(const Simulator *simulator)
{
    return simulator->evaluator;
}

static Status explain(const Simulator *simulator, OdeTrouble trouble, Point *point, Error *error)
{
    OdeEvent failure = integrator_record(simulator->integrator)->failure;
    const char *name = simulator->model->states.items[failure.state].name;
    double value = point->states[failure.state];
    point->time = failure.time;
    if (trouble == ODE_RATE_NOT_FINITE)
        return error_set(
            error, STATUS_NOT_FINITE,
            "the rate of '%s' is not a finite number at t = %.6g, where %s = %g; look for a division by "
            "zero, or a log or a fractional power of a negative number",
            name, failure.time, name, value);
    if (trouble == ODE_BLOW_UP)
        return error_set(
            error, STATUS_NOT_FINITE,
            "the solution blows up at t = %.6g: '%s' is %g and changes without bound%s", failure.time, name,
            value,
            simulator->fixed_steps ? "; if the plant is stable, raise time.substeps or leave it out" : "");
    return error_set(
        error, STATUS_NOT_CONVERGED,
        "integration needs too many steps at t = %.6g: the model changes far faster than it is sampled",
        failure.time);
}

Stretch simulator_stretch(const Simulator *simulator, double from, double end)
{
    /* Times this close are the same moment, reached by different roundings. */
    double margin = 8 * DBL_EPSILON * fabs(end);
    double stop = simulator->switches.count ? times_next(&simulator->switches, from + 2 * margin) : end;
    if (stop > end - 2 * margin)
        stop = end;
    return (Stretch){from, stop, from + margin, stop - margin};
}

const OdeRecord *simulator_record(const Simulator *simulator)
{
    return integrator_record(simulator->integrator);
}

Status simulator_advance(Simulator *simulator, Point *point, const Forcing *forcing, double end, Error *error)
{
    static const Forcing none = {0};
    if (simulator->cells)
        watch_flow(simulator, point, end);
    simulator->forcing = forcing ? forcing : &none;
    simulator->trial = *point;
    while (point->time < end) {
        simulator->stretch = simulator_stretch(simulator, point->time, end);
        double stop = simulator->stretch.to;
        OdeTrouble trouble = integrator_advance(simulator->integrator, point->states, point->time, stop);
        if (trouble)
            return explain(simulator, trouble, point, error);
        point->time = stop;
    }
    return STATUS_OK;
}

/* A field is reported once, by the cell that was first. */
static size_t first_cell_to_overflow(const Grid *grid, size_t field, const double *times)
{
    size_t first = grid_state(grid, 0, field);
    for (size_t cell = 1; cell < grid->cells; cell++)
        if (isnan(times[first]) || times[grid_state(grid, cell, field)] < times[first])
            first = grid_state(grid, cell, field);
    return first;
}

void report_overflows(const Model *model, const double *times, Warnings *warnings)
{
    const Grid *grid = model_grid(model);
    size_t lumped = grid ? grid->lumped : model->states.count;
    for (size_t k = 0; k < lumped + (grid ? grid->field_count : 0); k++) {
        size_t i = k < lumped ? k : first_cell_to_overflow(grid, k - lumped, times);
        const Variable *state = &model->states.items[i];
        if (!isnan(times[i]))
            warn(warnings, "overflow", state->name, times[i],
                 "'%s' reached its max of %g at t = %.6g; what overflows is lost", state->name, state->max,
                 times[i]);
    }
}

void simulator_report(const Simulator *simulator, Warnings *warnings)
{
    const OdeRecord *record = integrator_record(simulator->integrator);
    const Variables *states = &simulator->model->states;
    report_overflows(simulator->model, record->reached_max, warnings);
    if (simulator->backflow.rate > 0) {
        const char *field = simulator->model->fields.items[simulator->backflow.field].name;
        warn(warnings, "flow_reversed", field, simulator->backflow_time,
             "at t = %.6g and z = %.3g, '%s' flows against its direction or diffuses backwards; from then on "
             "the solution is not to be trusted",
             simulator->backflow_time, grid_position(simulator->model->grid, simulator->backflow.cell),
             field);
    }
    if (isnan(record->chatter.time))
        return;
    const char *name = states->items[record->chatter.state].name;
    warn(warnings, "chatter", name, record->chatter.time,
         "the rate of '%s' switches to and fro from t = %.6g on, so short fixed steps replaced error control "
         "there; "
         "tanh(x/eps) for sign(x), or ssqrt for a signed root, is faster and more accurate",
         name, record->chatter.time);
}
