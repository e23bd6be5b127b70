/* The integrator's unknowns are laid out [term][state], like cells of a grid, so that all coefficients of a
 * state share one scale of error; one that should be zero is otherwise all rounding. */
#include "engine/study/chaos/galerkin.h"

#include "engine/math/dense.h"
#include "engine/model/function.h"

struct Galerkin {
    Arena *arena;
    const Chaos *chaos;
    const Model *model;
    Process *process;
    size_t nx, terms, stride;
    double *values, *projection; /* the basis's, with rows as long as the tapes' */
    Tape *rates, *outputs;       /* the second is NULL if every output is a state */
    Function *slopes;
    double *weighted, *block;
    /* For each change of an uncertain parameter: the same signal with no default, which is NAN for as long as
     * the parameter's own value shows through. */
    Playback **probes;
    Simulator *simulator;
    double *coefficients, *output_coefficients;
    size_t bad_node, bad_state; /* of the latest rate that was not finite */
};

/* Spare lanes repeat the first node. */
static void set_uncertain(const Galerkin *g, Tape *tape, size_t germ, double shift)
{
    const Chaos *chaos = g->chaos;
    double *row = tape->fixed + chaos->uncertainty->symbols[germ].index * g->stride;
    for (size_t lane = 0; lane < g->stride; lane++)
        row[lane] = chaos->drawn[(lane < chaos->basis.nodes ? lane : 0) * chaos->basis.germs + germ] + shift;
}

/* Gives each lane of a tape the parameters of one quadrature node. */
static Tape *spread_over_nodes(Galerkin *g, Tape *tape)
{
    const Uncertainty *uncertainty = g->chaos->uncertainty;
    g->stride = tape->stride;
    for (size_t d = 0; d < uncertainty->count; d++)
        if (uncertainty->symbols[d].kind == KIND_PARAMETER)
            set_uncertain(g, tape, d, 0);
    tape_prepare(tape);
    return tape;
}

static Tape *tape_over_nodes(Galerkin *g, const Node *nodes, size_t count)
{
    return spread_over_nodes(g,
                             model_tape_new(g->arena, g->model, nodes, count, g->chaos->basis.nodes, true));
}

static void compile_slopes(Galerkin *g)
{
    FunctionPlan plan = {.nodes = g->model->rates,
                         .count = g->nx,
                         .variables = g->model->states.nodes,
                         .variable_count = g->nx,
                         .lanes = g->chaos->basis.nodes,
                         .parameters_by_lane = true,
                         .slopes_only = true};
    g->slopes = function_new(g->arena, g->model, &plan);
    spread_over_nodes(g, g->slopes->tape);
    g->weighted = dense_new(g->arena, g->terms, g->stride);
    g->block = dense_new(g->arena, g->terms, g->terms);
}

static void apply_changes(const Galerkin *g, Tape *tape, double t)
{
    const Uncertainty *uncertainty = g->chaos->uncertainty;
    const SignalMap *changes = &g->process->scenario->changes;
    for (size_t k = 0; k < changes->count; k++) {
        size_t p = changes->symbols[k].index;
        double value = g->process->truth.parameters[p];
        if (g->probes[k] && isnan(playback_at(g->probes[k], t)))
            set_uncertain(g, tape,
                          symbol_position(uncertainty->symbols, uncertainty->count, changes->symbols[k]),
                          value - g->model->start.parameters[p]);
        else
            dense_fill(g->stride, value, tape->fixed + p * g->stride);
    }
    if (changes->count)
        tape_prepare(tape);
}

static void run_at_nodes(const Galerkin *g, Tape *tape, double t, const double *coefficients)
{
    apply_changes(g, tape, t);
    tape_spread(tape, TAPE_ROW_TIME, t);
    dense_multiply_at_b(g->nx, g->terms, g->stride, coefficients, g->values,
                        tape->inputs + TAPE_ROW_STATES * g->stride);
    for (size_t j = 0; j < g->model->inputs.count; j++)
        tape_spread(tape, TAPE_ROW_STATES + g->nx + j, g->process->truth.inputs[j]);
    tape_run(tape);
}

static void run_in_stretch(Galerkin *g, Tape *tape, double t, const double *coefficients)
{
    run_at_nodes(g, tape, simulator_force(g->simulator, t), coefficients);
}

static void find_rates(void *context, double t, const double *coefficients, double *rates)
{
    Galerkin *g = context;
    run_in_stretch(g, g->rates, t, coefficients);
    dense_multiply_a_bt(g->terms, g->stride, g->nx, g->projection, g->rates->outputs, rates);
    for (size_t i = 0; i < g->nx; i++) {
        rates[i] += g->process->disturbances[i];
        /* A later stage of the same step fails at every node, and says nothing. */
        if (isfinite(rates[i]) || !dense_all_finite(g->nx * g->terms, coefficients))
            continue;
        g->bad_state = i;
        for (g->bad_node = 0; g->bad_node + 1 < g->chaos->basis.nodes &&
                              isfinite(g->rates->outputs[i * g->stride + g->bad_node]);)
            g->bad_node++;
    }
}

/* Each slope of the model makes a block: projection * diag(slope at the nodes) * values'. */
static void find_jacobian(void *context, double t, const double *coefficients, double *jacobian)
{
    Galerkin *g = context;
    size_t size = g->nx * g->terms;
    const Jacobian *pattern = &g->slopes->jacobian;
    run_in_stretch(g, g->slopes->tape, t, coefficients);
    dense_fill(size * size, 0, jacobian);
    for (size_t k = 0; k < pattern->count; k++) {
        for (size_t j = 0; j < g->terms; j++)
            for (size_t q = 0; q < g->stride; q++)
                g->weighted[j * g->stride + q] =
                    g->projection[j * g->stride + q] * g->slopes->slopes[k * g->stride + q];
        dense_multiply_a_bt(g->terms, g->stride, g->terms, g->weighted, g->values, g->block);
        double *corner = jacobian + pattern->row[k] * size + pattern->column[k];
        for (size_t j = 0; j < g->terms; j++)
            for (size_t m = 0; m < g->terms; m++)
                corner[(j * size + m) * g->nx] = g->block[j * g->terms + m];
    }
}

static void pad_tables(Galerkin *g)
{
    const ChaosBasis *basis = &g->chaos->basis;
    g->values = dense_new(g->arena, g->terms, g->stride);
    g->projection = dense_new(g->arena, g->terms, g->stride);
    for (size_t j = 0; j < g->terms; j++)
        dense_fill(g->stride, basis->values[j * basis->nodes], g->values + j * g->stride);
    dense_copy_block(g->terms, basis->nodes, basis->values, basis->nodes, g->values, g->stride);
    dense_copy_block(g->terms, basis->nodes, basis->projection, basis->nodes, g->projection, g->stride);
}

Galerkin *galerkin_new(Arena *arena, const Chaos *chaos, Process *process)
{
    const Scenario *scenario = process->scenario;
    const Model *model = &chaos->model;
    size_t nx = model->states.count, terms = chaos->basis.terms;
    Galerkin *g = NEW(arena, Galerkin, 1);
    *g = (Galerkin){arena,
                    chaos,
                    model,
                    process,
                    nx,
                    terms,
                    .probes = NEW(arena, Playback *, scenario->changes.count),
                    .coefficients = dense_new(arena, terms, nx),
                    .output_coefficients = dense_new(arena, model->outputs.count, terms)};
    dense_transpose(nx, terms, chaos->start, g->coefficients);
    g->rates = tape_over_nodes(g, model->rates, nx);
    pad_tables(g);
    compile_slopes(g);
    for (size_t k = 0; k < scenario->changes.count; k++) {
        if (symbol_position(chaos->uncertainty->symbols, chaos->uncertainty->count,
                            scenario->changes.symbols[k]) == SIZE_MAX)
            continue;
        g->probes[k] = playback_new(arena, &scenario->changes.items[k], process->clock);
        playback_start(g->probes[k], scenario->seed, NAN);
    }
    for (size_t i = 0; i < model->outputs.count && !g->outputs; i++)
        if (model_state_of_output(model, i) == SIZE_MAX)
            g->outputs = tape_over_nodes(g, model->outputs.nodes, model->outputs.count);
    Ode ode = {.size = nx * terms, .context = g, .rate = find_rates, .jacobian = find_jacobian, .fields = nx};
    /* The process gives the stretches. */
    SimulatorSettings settings = {.ode = scenario_simulator_settings(scenario).ode};
    g->simulator = simulator_new_for(arena, model, &settings, &ode);
    return g;
}

static Status move(void *context, const Stretch *stretch, Error *error)
{
    Galerkin *g = context;
    g->bad_node = SIZE_MAX;
    Point point = {.time = stretch->from, .states = g->coefficients};
    Forcing forcing = process_forcing(g->process);
    Status status = simulator_advance(g->simulator, &point, &forcing, stretch->to, error);
    if (status != STATUS_NOT_FINITE)
        return status;
    OdeEvent failure = simulator_record(g->simulator)->failure;
    if (g->bad_node != SIZE_MAX && dense_max_norm(g->nx * g->terms, g->coefficients) < 1e30)
        return error_set(
            error, STATUS_NOT_FINITE,
            "the rate of '%s' is not a finite number at t = %.6g at the node where %s; narrow the "
            "uncertainty, lower the order, or use monte_carlo",
            g->model->states.items[g->bad_state].name, failure.time,
            chaos_describe_node(g->arena, g->chaos, g->bad_node));
    return error_set(
        error, STATUS_NOT_FINITE,
        "the expansion of '%s' blows up at t = %.6g; a monte_carlo study shows whether the plant does",
        g->model->states.items[failure.state % g->nx].name, failure.time);
}

Status galerkin_advance(Galerkin *g, Error *error)
{
    return process_advance_by(&g->process, 1, move, g, error);
}

const double *galerkin_outputs(Galerkin *g)
{
    const Model *model = g->model;
    if (g->outputs) {
        run_at_nodes(g, g->outputs, g->process->truth.time, g->coefficients);
        dense_multiply_a_bt(model->outputs.count, g->stride, g->terms, g->outputs->outputs, g->projection,
                            g->output_coefficients);
    }
    for (size_t i = 0; i < model->outputs.count; i++) {
        size_t state = model_state_of_output(model, i);
        for (size_t j = 0; state != SIZE_MAX && j < g->terms; j++)
            g->output_coefficients[i * g->terms + j] = g->coefficients[j * g->nx + state];
    }
    return g->output_coefficients;
}

void galerkin_report(const Galerkin *g, Warnings *warnings)
{
    OdeEvent chatter = simulator_chatter(g->simulator);
    if (isnan(chatter.time))
        return;
    const char *name = g->model->states.items[chatter.state % g->nx].name;
    warn(warnings, "chatter", name, chatter.time,
         "the rate of '%s' switches to and fro from t = %.6g on; polynomials follow a switch poorly, so "
         "compare with "
         "monte_carlo",
         name, chatter.time);
}
