#include "engine/control/kernel/excitation.h"

#include "engine/math/dense.h"
#include "engine/model/grid.h"
#include "engine/model/simulate/simulator.h"

#include <math.h>

/* The "minimal standard" generator of Park and Miller, so that another program can repeat an excitation. */
enum { MULTIPLIER = 48271, MODULUS = 2147483647 };

/* Far below what a linear model misses of a nonlinear plant. */
static const double TOLERANCE = 1e-8;

Projection projection_new(Arena *arena, size_t field, size_t degree, size_t cells)
{
    Projection projection = {field, degree + 1, dense_new(arena, degree + 1, cells)};
    double n = (double)cells;
    dense_fill(cells, 1, projection.basis);
    for (size_t r = 1; r <= degree; r++) {
        double *next = projection.basis + r * cells;
        for (size_t cell = 0; cell < cells; cell++)
            next[cell] = (next - cells)[cell] * ((double)(2 * cell + 1) / n - 1);
        for (const double *earlier = projection.basis; earlier < next; earlier += cells)
            dense_axpy(cells, -dense_dot(cells, earlier, next) / n, earlier, next);
        dense_scale(cells, sqrt(n) / dense_norm(cells, next), next);
    }
    return projection;
}

typedef struct Runner {
    const Bench *bench;
    Simulator *simulator;
    Point point;
    double **targets, *rest_inputs;
    size_t *sources; /* for each output port */
    double *outputs, *departure;
    double unprojected;
    Error *error;
} Runner;

static Runner runner_new(Arena *arena, const Bench *bench, Error *error)
{
    const Model *model = bench->model;
    SimulatorSettings settings = {.ode = {.tolerance = TOLERANCE, .chatter_step = bench->step / 100},
                                  .bounded = true,
                                  .holds_time = true};
    Runner r = {bench,
                simulator_new(arena, model, &settings),
                point_copy(arena, model, &bench->rest),
                .targets = NEW(arena, double *, bench->inputs->count),
                .rest_inputs = dense_new(arena, bench->inputs->count, 1),
                .sources = NEW(arena, size_t, bench->outputs->count),
                .outputs = dense_new(arena, model->outputs.count, 1),
                .departure = dense_new(arena, model->states.count, 1),
                .error = error};
    for (size_t j = 0; j < bench->inputs->count; j++) {
        r.targets[j] = port_value(model, &r.point, &bench->inputs->items[j]);
        r.rest_inputs[j] = *r.targets[j];
    }
    for (size_t i = 0, coefficient = 0; i < bench->outputs->count; i++) {
        const Port *port = &bench->outputs->items[i];
        r.sources[i] = port->kind == KIND_FIELD ? coefficient++ : port_index(model, port);
    }
    return r;
}

static void project(Runner *r, double *row)
{
    const Bench *bench = r->bench;
    const Grid *grid = bench->model->grid;
    double cells = (double)grid->cells;
    for (size_t cell = 0; cell < grid->cells; cell++) {
        size_t state = grid_state(grid, cell, bench->projection->field);
        r->departure[cell] = r->point.states[state] - bench->rest.states[state];
    }
    for (size_t i = 0; i < bench->outputs->count; i++) {
        if (bench->outputs->items[i].kind != KIND_FIELD)
            continue;
        const double *polynomial = bench->projection->basis + r->sources[i] * grid->cells;
        row[i] = dense_dot(grid->cells, polynomial, r->departure) / cells;
        dense_axpy(grid->cells, -row[i], polynomial, r->departure);
    }
    r->unprojected += dense_dot(grid->cells, r->departure, r->departure) / cells;
}

static Status measure(Runner *r, double *row)
{
    const Ports *ports = r->bench->outputs;
    Point timeless = r->point;
    timeless.time = 0;
    evaluator_outputs(simulator_evaluator(r->simulator), &timeless, r->outputs);
    for (size_t i = 0; i < ports->count; i++) {
        if (ports->items[i].kind == KIND_FIELD)
            continue;
        row[i] = r->outputs[r->sources[i]];
        if (!isfinite(row[i]))
            return error_set(
                r->error, STATUS_NOT_FINITE,
                "while the model was excited, '%s' was not a finite number at t = %.6g; try smaller "
                "amplitudes",
                ports->items[i].name, r->point.time);
    }
    if (r->bench->projection)
        project(r, row);
    return STATUS_OK;
}

/* Holds the inputs at rest + factor * levels up to sample `next`. */
static Status advance(Runner *r, const double *levels, double factor, size_t next)
{
    for (size_t j = 0; j < r->bench->inputs->count; j++)
        *r->targets[j] = r->rest_inputs[j] + factor * levels[j];
    Error cause;
    Status status = simulator_advance(r->simulator, &r->point, NULL, r->bench->step * (double)next, &cause);
    return status ? error_set(r->error, status, "while the model was excited, %s; try smaller amplitudes",
                              cause.message)
                  : STATUS_OK;
}

static Status run(Runner *r, const Trace *levels, double factor, double *outputs)
{
    size_t m = r->bench->inputs->count, p = r->bench->outputs->count;
    Status status = measure(r, outputs);
    for (size_t k = 1; !status && k < levels->rows; k++) {
        status = advance(r, levels->inputs + (k - 1) * m, factor, k);
        status = status ? status : measure(r, outputs + k * p);
    }
    return status;
}

static void draw_levels(const Excitation *excitation, size_t m, double *levels)
{
    uint64_t state = excitation->seed;
    for (size_t k = 0; k <= excitation->samples; k++) {
        if (k % excitation->hold) {
            dense_copy(m, levels + (k - 1) * m, levels + k * m);
            continue;
        }
        for (size_t j = 0; j < m; j++) {
            state = excitation->amplitudes[j] != 0 ? state * MULTIPLIER % MODULUS : state;
            levels[k * m + j] = excitation->amplitudes[j] * (2 * (double)state / MODULUS - 1);
        }
    }
}

Status bench_excite(Arena *arena, const Bench *bench, const Excitation *excitation, Trace *trace,
                    Error *error)
{
    size_t m = bench->inputs->count, p = bench->outputs->count, rows = excitation->samples + 1;
    Runner runner = runner_new(arena, bench, error);
    *trace =
        (Trace){rows, dense_new(arena, rows, m), dense_new(arena, rows, p), .before = runner.rest_inputs};
    draw_levels(excitation, m, trace->inputs);
    Status status = run(&runner, trace, 1, trace->outputs);
    trace->unprojected = runner.unprojected / (double)excitation->samples;
    if (!status && excitation->mirrored) {
        double *opposite = dense_new(arena, rows, p);
        Runner mirror = runner_new(arena, bench, error);
        status = run(&mirror, trace, -1, opposite);
        for (size_t k = p; k < rows * p; k++)
            trace->outputs[k] = trace->outputs[k % p] + (trace->outputs[k] - opposite[k]) / 2;
    }
    for (size_t k = 0; k < rows; k++)
        dense_axpy(m, 1, runner.rest_inputs, trace->inputs + k * m);
    return status;
}

Status bench_settle(Arena *arena, const Bench *bench, const double *amplitudes, double share, size_t most,
                    size_t *samples, Error *error)
{
    Runner r = runner_new(arena, bench, error);
    size_t n = bench->model->states.count, m = bench->inputs->count;
    double *peaks = r.departure, *pulse = COPY(arena, amplitudes, m);
    /* Equal pulses on an inflow and an outflow would cancel. */
    for (size_t j = 0; j < m; j++)
        pulse[j] *= exp(-(double)j / (double)m);
    for (*samples = 1; *samples <= most; ++*samples) {
        Status status = advance(&r, pulse, *samples == 1, *samples);
        if (status)
            return status;
        bool settled = true;
        double noise = 1e-12 * dense_max_norm(n, peaks);
        for (size_t i = 0; i < n; i++) {
            double rest = bench->rest.states[i], departure = fabs(r.point.states[i] - rest);
            peaks[i] = fmax(peaks[i], departure);
            settled &= departure <= share * peaks[i] + 10 * TOLERANCE * fabs(rest) + noise;
        }
        if (settled)
            break;
    }
    return STATUS_OK;
}
