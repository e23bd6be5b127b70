#include "engine/control/lqr/regulator.h"

#include "engine/control/sampled_loop.h"
#include "engine/math/dense.h"

#include <stdint.h>

typedef struct Builder {
    Arena *arena;
    const ControlProblem *control;
    const LqrOptions *options;
    const LinearModel *linear;
    size_t *tracked, tracked_count;
} Builder;

size_t index_position(const size_t *items, size_t count, size_t item)
{
    for (size_t k = 0; k < count; k++)
        if (items[k] == item)
            return k;
    return SIZE_MAX;
}

static double given_for(const NumberMap *map, Symbol symbol, double otherwise)
{
    size_t k = symbol_position(map->symbols, map->count, symbol);
    return k == SIZE_MAX ? otherwise : map->items[k];
}

static void describe_inputs(const Builder *b, LqrRegulator *r)
{
    const ControlProblem *control = b->control;
    size_t m = control->driven_count, count = m;
    double *ranges = NEW(b->arena, double, m), *weights = NEW(b->arena, double, m);
    r->inputs = NEW(b->arena, size_t, r->linear.system.inputs + 1);
    for (size_t k = 0; k < m; k++) {
        size_t j = r->inputs[k] = control->driven[k];
        ranges[k] = control->actuators[j].max - control->actuators[j].min;
        weights[k] = given_for(&b->options->input_weights, (Symbol){KIND_INPUT, j}, NAN);
    }
    for (size_t j = 0; j < r->linear.system.inputs; j++)
        if (index_position(control->driven, m, j) == SIZE_MAX)
            r->inputs[count++] = j;
    r->problem.driven = m;
    r->problem.input_ranges = ranges;
    r->problem.input_weights = weights;
}

static bool shows_any(const LinearSystem *system, size_t output, const bool *states)
{
    for (size_t i = 0; i < system->states; i++)
        if (states[i] && system->c[output * system->states + i] != 0)
            return true;
    return false;
}

/* Lists the outputs that are worth reading. With every state measured, those are the states and what is
 * tracked. */
static size_t choose_readings(const Builder *b, LqrRegulator *r, size_t n, const bool *left_out)
{
    const ControlProblem *control = b->control;
    size_t count = 0, *of_state = NEW(b->arena, size_t, n);
    bool all = true;
    for (size_t i = 0; i < n; i++) {
        of_state[i] = control_output_of_state(control, r->states[i]);
        all &= of_state[i] != SIZE_MAX;
    }
    for (size_t i = 0; i < control->model->outputs.count; i++)
        if (control->measured[i] && !shows_any(&r->linear.system, i, left_out) &&
            (!all || control->setpoints[i] || index_position(of_state, n, i) != SIZE_MAX))
            r->outputs[count++] = i;
    for (size_t i = 0; i < n; i++)
        of_state[i] = index_position(r->outputs, count, of_state[i]);
    r->problem.state_reading = of_state;
    return count;
}

static void describe_outputs(const Builder *b, LqrRegulator *r, size_t n, const bool *left_out)
{
    const ControlProblem *control = b->control;
    r->outputs = NEW(b->arena, size_t, 2 * control->model->outputs.count);
    size_t q = b->tracked_count, p = choose_readings(b, r, n, left_out), *readings = NEW(b->arena, size_t, q);
    double *noise = NEW(b->arena, double, p), *weights = NEW(b->arena, double, q);
    for (size_t k = 0; k < p; k++) {
        const Sensor *sensor = &control->sensors[r->outputs[k]];
        noise[k] = hypot(sensor->noise, sensor->quantum / sqrt(12));
    }
    for (size_t k = 0; k < q; k++) {
        r->outputs[p + k] = b->tracked[k];
        weights[k] = given_for(&b->options->weights, (Symbol){KIND_OUTPUT, b->tracked[k]}, 0);
        readings[k] = index_position(r->outputs, p, b->tracked[k]);
    }
    LoopTiming timing = loop_timing(b->arena, control, control->driven_count, control->driven, p, r->outputs);
    r->problem.input_delays = timing.input_delays;
    r->problem.sensor_delays = timing.output_delays;
    r->problem.measured = p;
    r->problem.tracked = q;
    r->problem.tracked_reading = readings;
    r->problem.noise = noise;
    r->problem.weights = b->options->weights.count ? weights : NULL;
}

static LinearSystem with_states(Arena *arena, const LinearSystem *all, size_t n, const size_t *states)
{
    LinearSystem part = linear_system_new(arena, n, all->inputs, all->outputs);
    part.period = all->period;
    part.d = all->d;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++)
            part.a[i * n + j] = all->a[states[i] * all->states + states[j]];
        dense_copy(all->inputs, all->b + states[i] * all->inputs, part.b + i * all->inputs);
        dense_copy_block(all->outputs, 1, all->c + states[i], all->states, part.c + i, n);
    }
    return part;
}

static void describe(const Builder *b, const bool *left_out, LqrRegulator *r)
{
    const Variables *states = &b->control->model->states;
    *r = (LqrRegulator){.linear = *b->linear,
                        .problem = {.step = b->control->clock.step,
                                    .duration = b->control->design_horizon,
                                    .integral = b->options->integral,
                                    .calming = {.regulator = 1, .observer = 1, .integral = 1},
                                    .state_names = NEW(b->arena, const char *, states->count)},
                        .states = NEW(b->arena, size_t, states->count)};
    size_t n = 0;
    for (size_t i = 0; i < states->count; i++) {
        if (left_out[i])
            continue;
        r->problem.state_names[n] = states->items[i].name;
        r->states[n++] = i;
    }
    describe_inputs(b, r);
    describe_outputs(b, r, n, left_out);
    size_t width = r->linear.system.inputs + 1, outputs = r->problem.measured + r->problem.tracked;
    LinearSystem plant =
        linear_system_select(b->arena, &r->linear.system, width, r->inputs, outputs, r->outputs);
    dense_copy_block(plant.states, 1, r->linear.rates, 1, plant.b + width - 1, width);
    for (size_t i = 0; i < outputs; i++)
        plant.d[i * width + width - 1] = 0;
    r->problem.plant = with_states(b->arena, &plant, n, r->states);
}

/* Marks the states from which no chain of couplings leads to a set point. */
static bool *find_idle(const Builder *b, const LinearSystem *system)
{
    size_t n = system->states, count = 0, *pending = NEW(b->arena, size_t, n);
    bool *idle = NEW(b->arena, bool, n);
    for (size_t i = 0; i < n; i++) {
        idle[i] = true;
        for (size_t k = 0; k < b->tracked_count; k++)
            idle[i] &= system->c[b->tracked[k] * n + i] == 0;
        if (!idle[i])
            pending[count++] = i;
    }
    while (count) {
        const double *row = system->a + pending[--count] * n;
        for (size_t j = 0; j < n; j++) {
            if (idle[j] && row[j] != 0) {
                idle[j] = false;
                pending[count++] = j;
            }
        }
    }
    return idle;
}

/* The idle states that only sum or lag what others feed them, as a position does under speed control. NULL
 * unless an integrator is among them, since a lag is never in the way. */
static const bool *find_idle_integrators(const Builder *b, const LinearSystem *system, const bool *idle,
                                         double slowest)
{
    size_t n = system->states;
    bool *found = NEW(b->arena, bool, n), integrates = false;
    for (bool grown = true; grown;) {
        grown = false;
        for (size_t j = 0; j < n; j++) {
            bool is_end = idle[j] && !found[j] && system->a[j * n + j] <= slowest;
            for (size_t i = 0; i < n && is_end; i++)
                is_end = i == j || found[i] || system->a[i * n + j] == 0;
            integrates |= is_end && system->a[j * n + j] >= -slowest;
            found[j] |= is_end;
            grown |= is_end;
        }
    }
    return integrates ? found : NULL;
}

/* `idle`, or NULL if it is empty or would hide a mode that grows. */
static const bool *unless_unstable(const Builder *b, const LinearSystem *system, const bool *idle,
                                   double slowest)
{
    size_t count = 0, *states = NEW(b->arena, size_t, system->states);
    for (size_t i = 0; i < system->states; i++)
        if (idle[i])
            states[count++] = i;
    LinearSystem part = with_states(b->arena, system, count, states);
    Roots poles;
    return count && !linear_system_poles(b->arena, &part, &poles, NULL) && poles.real[0] <= slowest ? idle
                                                                                                    : NULL;
}

/* The modes of a model with events, or NULL. What they do is a constant disturbance. */
static const bool *find_constants(const Builder *b)
{
    const Model *model = b->control->model;
    bool *found = NEW(b->arena, bool, model->states.count), any = false;
    for (size_t i = 0; i < model->states.count; i++)
        any |= found[i] = model->rates[i] == NODE_ZERO;
    for (size_t k = 0; k < b->tracked_count; k++)
        any &= !shows_any(&b->linear->system, b->tracked[k], found);
    return any && b->control->written && b->control->written->event_count ? found : NULL;
}

/* Whether a set point that is not measured would lose a reading by which it is known. */
static bool loses_a_reading(const Builder *b, const bool *left_out)
{
    bool all_measured = true, loses = false;
    for (size_t k = 0; k < b->tracked_count; k++)
        all_measured &= b->control->measured[b->tracked[k]];
    for (size_t i = 0; i < b->linear->system.outputs; i++)
        loses |= b->control->measured[i] && shows_any(&b->linear->system, i, left_out);
    return loses && !all_measured;
}

Status lqr_regulator_design(Arena *arena, const ControlProblem *control, const LqrOptions *options,
                            const LinearModel *linear, LqrRegulator *regulator, Error *error)
{
    Builder b = {.arena = arena, .control = control, .options = options, .linear = linear};
    b.tracked_count = control_tracked_outputs(arena, control, &b.tracked);
    LinearSystem system = linear_system_as_rates(arena, &linear->system);
    double slowest = 1e-7 / control->design_horizon;
    const bool *none = NEW(arena, bool, system.states), *idle = find_idle(&b, &system);
    const bool *integrators = find_idle_integrators(&b, &system, idle, slowest);
    bool drops_first = integrators && options->tuning == DESIGN_ROBUST && !loses_a_reading(&b, integrators);
    const bool *const choices[] = {find_constants(&b), drops_first ? integrators : NULL, none,
                                   drops_first ? NULL : integrators,
                                   unless_unstable(&b, &system, idle, slowest)};
    Status first = STATUS_OK;
    for (size_t k = 0; k < COUNT_OF(choices); k++) {
        if (!choices[k])
            continue;
        describe(&b, choices[k], regulator);
        if (choices[k] != none && (!regulator->problem.plant.states || !regulator->problem.measured))
            continue;
        /* The refusal that is kept is of a model without the idle states. */
        Status status =
            lqr_design(arena, &regulator->problem, &regulator->design, first && drops_first ? NULL : error);
        if (status != STATUS_UNSUITABLE)
            return status;
        first = status;
    }
    return first;
}
