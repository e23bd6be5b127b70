#include "tests/bench/peers/ipopt.h"

#include "engine/graph/derivative.h"
#include "engine/graph/tape.h"
#include "engine/math/dense.h"
#include "tests/bench/peers/stage.h"

#include <coin/IpStdCInterface.h>

/* The unknowns are the stages' variables one after another, so each stage shares its starting state with the
 * end of the one before. */
typedef struct Peer {
    const ControlProblem *problem;
    size_t nx, nu, stages, stride; /* unknowns per stage */
    Stage stage;
    double *move_weights, *last_input;
    const Sample *sample;
    /* Their inputs are the stage's variables, the set points, the multipliers and the cost's factor. */
    Tape *costs, *values, *slopes, *curvatures;
    Jacobian gradient, jacobian, hessian;
    IpoptProblem ipopt;
    double *unknowns, *multipliers, *lower_multipliers, *upper_multipliers;
} Peer;

/* Negative for the measured state. */
static Index position(const Peer *peer, size_t stage, size_t variable)
{
    return (Index)(stage * peer->stride + variable) - (Index)peer->nx;
}

static const double *run_tape(const Peer *peer, Tape *tape, const double *z, const double *multipliers)
{
    size_t size = peer->stage.size, gaps = peer->stage.gap_count,
           outputs = peer->problem->model->outputs.count;
    for (size_t k = 0; k < peer->stages; k++) {
        for (size_t i = 0; i < size; i++)
            tape->inputs[i * tape->stride + k] =
                position(peer, k, i) < 0 ? peer->sample->measured[i] : z[position(peer, k, i)];
        for (size_t i = 0; multipliers && i < gaps; i++)
            tape->inputs[(size + outputs + i) * tape->stride + k] = multipliers[k * gaps + i];
    }
    for (size_t i = 0; i < outputs; i++)
        tape_spread(tape, size + i, peer->sample->setpoints[i]);
    tape_run(tape);
    return tape->outputs;
}

/* `gradient` may be NULL. */
static double cost(const Peer *peer, const double *z, double *gradient)
{
    const double *costs = run_tape(peer, peer->costs, z, NULL);
    double sum = 0;
    if (gradient)
        dense_fill(peer->stages * peer->stride, 0, gradient);
    for (size_t k = 0; k < peer->stages; k++) {
        sum += costs[k];
        for (size_t e = 0; gradient && e < peer->gradient.count; e++)
            gradient[position(peer, k, peer->gradient.column[e])] += costs[(1 + e) * peer->costs->stride + k];
        for (size_t j = 0; j < peer->nu; j++) {
            Index now = position(peer, k, peer->nx + j), before = now - (Index)peer->stride;
            double move = z[now] - (k ? z[before] : peer->last_input[j]);
            sum += peer->move_weights[j] * move * move;
            if (gradient)
                gradient[now] += 2 * peer->move_weights[j] * move;
            if (gradient && k)
                gradient[before] -= 2 * peer->move_weights[j] * move;
        }
    }
    return sum;
}

static Bool find_cost(Index n, Number *z, Bool fresh, Number *value, UserDataPtr context)
{
    (void)n, (void)fresh;
    *value = cost(context, z, NULL);
    return TRUE;
}

static Bool find_gradient(Index n, Number *z, Bool fresh, Number *gradient, UserDataPtr context)
{
    (void)n, (void)fresh;
    cost(context, z, gradient);
    return TRUE;
}

static Bool find_gaps(Index n, Number *z, Bool fresh, Index m, Number *gaps, UserDataPtr context)
{
    (void)n, (void)fresh, (void)m;
    const Peer *peer = context;
    const double *values = run_tape(peer, peer->values, z, NULL);
    for (size_t k = 0; k < peer->stages; k++)
        for (size_t i = 0; i < peer->stage.gap_count; i++)
            gaps[k * peer->stage.gap_count + i] = values[i * peer->values->stride + k];
    return TRUE;
}

/* IPOPT first asks where the entries are and later for their values; with neither, they are only counted. */
typedef struct Triplets {
    Index *rows, *columns;
    Number *values;
    Index count;
} Triplets;

static void put(Triplets *triplets, Index row, Index column, double value)
{
    if (row < 0 || column < 0)
        return;
    if (triplets->values) {
        triplets->values[triplets->count] = value;
    } else if (triplets->rows) {
        triplets->rows[triplets->count] = row;
        triplets->columns[triplets->count] = column;
    }
    triplets->count++;
}

static Index list_jacobian(const Peer *peer, const double *z, Triplets out)
{
    const double *slopes = out.values ? run_tape(peer, peer->slopes, z, NULL) : peer->slopes->outputs;
    for (size_t k = 0; k < peer->stages; k++) {
        for (size_t e = 0; e < peer->jacobian.count; e++)
            put(&out, (Index)(k * peer->stage.gap_count + peer->jacobian.row[e]),
                position(peer, k, peer->jacobian.column[e]), slopes[e * peer->slopes->stride + k]);
    }
    return out.count;
}

static Index list_hessian(const Peer *peer, const double *z, double factor, const double *multipliers,
                          Triplets out)
{
    tape_spread(peer->curvatures,
                stage_first_free(&peer->stage, peer->problem->model) + peer->stage.gap_count, factor);
    const double *curvatures =
        out.values ? run_tape(peer, peer->curvatures, z, multipliers) : peer->curvatures->outputs;
    const Jacobian *hessian = &peer->hessian;
    for (size_t k = 0; k < peer->stages; k++) {
        for (size_t e = 0; e < hessian->count; e++)
            if (hessian->row[e] >= hessian->column[e])
                put(&out, position(peer, k, hessian->row[e]), position(peer, k, hessian->column[e]),
                    curvatures[e * peer->curvatures->stride + k]);
        for (size_t j = 0; j < peer->nu; j++) {
            Index now = position(peer, k, peer->nx + j);
            put(&out, now, now, (k + 1 < peer->stages ? 4 : 2) * factor * peer->move_weights[j]);
            put(&out, now, now - (Index)peer->stride, -2 * factor * peer->move_weights[j]);
        }
    }
    return out.count;
}

static Bool find_jacobian(Index n, Number *z, Bool fresh, Index m, Index count, Index *rows, Index *columns,
                          Number *values, UserDataPtr context)
{
    (void)n, (void)fresh, (void)m;
    return list_jacobian(context, z, (Triplets){rows, columns, values, 0}) == count;
}

static Bool find_hessian(Index n, Number *z, Bool fresh, Number factor, Index m, Number *multipliers,
                         Bool fresh_multipliers, Index count, Index *rows, Index *columns, Number *values,
                         UserDataPtr context)
{
    (void)n, (void)fresh, (void)m, (void)fresh_multipliers;
    return list_hessian(context, z, factor, multipliers, (Triplets){rows, columns, values, 0}) == count;
}

static Tape *compile(Arena *arena, const Peer *peer, const Node *outputs, size_t count)
{
    const Model *model = peer->problem->model;
    size_t inputs = stage_first_free(&peer->stage, model) + peer->stage.gap_count + 1;
    Tape *tape = tape_new(arena, model->graph,
                          &(TapePlan){.fixed = model->parameters.nodes,
                                      .fixed_count = model->parameters.count,
                                      .inputs = graph_variables(arena, model->graph, KIND_AUXILIARY, inputs),
                                      .input_count = inputs,
                                      .outputs = outputs,
                                      .output_count = count,
                                      .lanes = peer->stages});
    tape_fix(tape, model->start.parameters);
    return tape;
}

static void differentiate(Arena *arena, Peer *peer)
{
    const Stage *stage = &peer->stage;
    Graph *graph = peer->problem->model->graph;
    size_t first = stage_first_free(stage, peer->problem->model);
    Node lagrangian = NODE_ZERO;
    for (size_t i = 0; i <= stage->gap_count; i++)
        lagrangian = graph_add(graph, lagrangian,
                               graph_multiply(graph, graph_variable(graph, KIND_AUXILIARY, first + i),
                                              i < stage->gap_count ? stage->gaps[i] : stage->cost));
    peer->gradient = graph_jacobian(arena, graph, &stage->cost, 1, stage->variables, stage->size);
    peer->jacobian =
        graph_jacobian(arena, graph, stage->gaps, stage->gap_count, stage->variables, stage->size);
    peer->hessian = graph_jacobian(arena, graph, stage_gradient(arena, graph, stage, lagrangian), stage->size,
                                   stage->variables, stage->size);
    Node *costs = NEW(arena, Node, 1 + peer->gradient.count);
    for (size_t e = 0; e <= peer->gradient.count; e++)
        costs[e] = e ? peer->gradient.entries[e - 1] : stage->cost;
    peer->costs = compile(arena, peer, costs, 1 + peer->gradient.count);
    peer->values = compile(arena, peer, stage->gaps, stage->gap_count);
    peer->slopes = compile(arena, peer, peer->jacobian.entries, peer->jacobian.count);
    peer->curvatures = compile(arena, peer, peer->hessian.entries, peer->hessian.count);
}

static Status create(const ControlProblem *problem, const void *given, ControllerSetup *setup, void **self)
{
    const NmpcOptions *options = given;
    Arena *arena = setup->arena;
    Stage stage = stage_new(arena, problem, options);
    size_t nx = problem->model->states.count, nu = problem->model->inputs.count, stride = stage.size - nx;
    size_t n = options->horizon * stride, m = options->horizon * stage.gap_count;
    Peer *peer = *self = NEW(arena, Peer, 1);
    *peer = (Peer){.problem = problem,
                   .nx = nx,
                   .nu = nu,
                   .stages = options->horizon,
                   .stride = stride,
                   .stage = stage,
                   .move_weights = dense_new(arena, nu, 1),
                   .last_input = dense_new(arena, nu, 1),
                   .unknowns = dense_new(arena, n, 1),
                   .multipliers = dense_new(arena, m, 1),
                   .lower_multipliers = dense_new(arena, n, 1),
                   .upper_multipliers = dense_new(arena, n, 1)};
    differentiate(arena, peer);
    double *lower = dense_new(arena, n, 1), *upper = dense_new(arena, n, 1), *zeros = dense_new(arena, m, 1);
    for (size_t at = 0; at < n; at++) {
        size_t j = at % stride;
        lower[at] = j < nu ? problem->actuators[j].min / stage_input_scale(problem, j) : -1e20;
        upper[at] = j < nu ? problem->actuators[j].max / stage_input_scale(problem, j) : 1e20;
        peer->unknowns[at] = j < nu ? problem->model->start.inputs[j] / stage_input_scale(problem, j)
                                    : problem->model->start.states[(j - nu) % nx];
    }
    for (size_t j = 0; j < nu; j++)
        peer->move_weights[j] = options->move_weight_of_driven[j] * pow(stage_input_scale(problem, j), 2);
    peer->ipopt = CreateIpoptProblem((Index)n, lower, upper, (Index)m, zeros, zeros,
                                     list_jacobian(peer, NULL, (Triplets){0}),
                                     list_hessian(peer, NULL, 0, NULL, (Triplets){0}), 0, find_cost,
                                     find_gaps, find_gradient, find_jacobian, find_hessian);
    AddIpoptIntOption(peer->ipopt, "print_level", 0);
    AddIpoptStrOption(peer->ipopt, "sb", "yes");
    AddIpoptNumOption(peer->ipopt, "tol", 1e-6);
    return STATUS_OK;
}

static void start_warm(const Peer *peer)
{
    AddIpoptStrOption(peer->ipopt, "warm_start_init_point", "yes");
    AddIpoptNumOption(peer->ipopt, "mu_init", 1e-7);
    AddIpoptNumOption(peer->ipopt, "warm_start_bound_push", 1e-6);
    AddIpoptNumOption(peer->ipopt, "warm_start_mult_bound_push", 1e-7);
}

static void reset(void *self, uint64_t seed)
{
    (void)self, (void)seed;
}

static Status step(void *self, const Sample *sample, Action *action)
{
    Peer *peer = self;
    peer->sample = sample;
    for (size_t j = 0; j < peer->nu; j++)
        peer->last_input[j] = sample->previous[j] / stage_input_scale(peer->problem, j);
    if (sample->index == 1)
        start_warm(peer);
    action->failed = IpoptSolve(peer->ipopt, peer->unknowns, NULL, NULL, peer->multipliers,
                                peer->lower_multipliers, peer->upper_multipliers, peer) != Solve_Succeeded;
    for (size_t j = 0; j < peer->nu; j++)
        action->command[j] = peer->unknowns[j] * stage_input_scale(peer->problem, j);
    return STATUS_OK;
}

static void finish(void *self, json_t *design, Warnings *warnings)
{
    (void)design, (void)warnings;
    FreeIpoptProblem(((Peer *)self)->ipopt);
}

const ControllerType ipopt_controller = {.create = create, .reset = reset, .step = step, .finish = finish};
