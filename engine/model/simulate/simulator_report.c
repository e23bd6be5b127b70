/* What a simulator tells the user. */
#include "engine/base/json.h"
#include "engine/model/algebraic.h"
#include "engine/model/simulate/simulator_private.h"

Status simulator_explain(const Simulator *simulator, OdeTrouble trouble, Point *point, Error *error)
{
    if (trouble == ODE_TOO_MANY_STEPS)
        return error_set(
            error, STATUS_NOT_CONVERGED,
            "integration needs too many steps at t = %.6g: the model changes far faster than it is sampled",
            point->time);
    if (simulator->has_own_equations)
        return error_set(error, STATUS_NOT_FINITE, "the solution is not finite at t = %.6g", point->time);
    OdeEvent failure = integrator_record(simulator->integrator)->failure;
    const char *name = simulator->model->states.items[failure.state].name;
    double value = point->states[failure.state];
    const Model *model = simulator->model;
    const char *equation =
        model->algebraic_count ? algebraic_name_in(model, model->rates[failure.state]) : NULL;
    if (equation)
        return error_set(
            error, STATUS_NOT_FINITE,
            "the rate of '%s' is not a finite number at t = %.6g, where %s = %g; the solution of the "
            "algebraic equation of '%s' may end there, turn singular or leave its bounds",
            name, failure.time, name, value, equation);
    if (trouble == ODE_RATE_NOT_FINITE)
        return error_set(
            error, STATUS_NOT_FINITE,
            "the rate of '%s' is not a finite number at t = %.6g, where %s = %g; look for a division by "
            "zero, or a log or a fractional power of a negative number",
            name, failure.time, name, value);

    return error_set(error, STATUS_NOT_FINITE,
                     "the solution blows up at t = %.6g: '%s' is %g and changes without bound%s",
                     failure.time, name, value,
                     simulator->settings.ode.fixed_step > 0
                         ? "; if the plant is stable, raise time.substeps or leave it out"
                         : "");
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

void simulator_write_events(const Simulator *simulator, json_t *result)
{
    if (simulator->events)
        events_write(simulator->events, json_put_object(result, "events"));
}

OdeEvent simulator_chatter(const Simulator *simulator)
{
    OdeEvent chatter = integrator_record(simulator->integrator)->chatter;
    return isnan(chatter.time) && simulator->modes ? modes_first_slide(simulator->modes) : chatter;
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
    OdeEvent chatter = simulator_chatter(simulator);
    if (isnan(chatter.time))
        return;
    const char *name = states->items[chatter.state].name;
    if (isnan(record->chatter.time))
        warn(warnings, "chatter", name, chatter.time,
             "at t = %.6g, the rate of '%s' points to a switch from both sides, as when dry friction sticks "
             "or a "
             "relay chatters; the run follows the exact mean motion along the switch",
             chatter.time, name);
    else
        warn(warnings, "chatter", name, chatter.time,
             "the rate of '%s' switches to and fro from t = %.6g on, so short fixed steps replaced error "
             "control "
             "there; tanh(x/eps) for sign(x), or ssqrt for a signed root, is faster and more accurate",
             name, chatter.time);
}
