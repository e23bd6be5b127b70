#include "tests/bench/peers/ipopt.h"

#include "engine/control/nmpc/options.h"
#include "engine/graph/derivative.h"
#include "engine/math/dense.h"
#include "engine/model/evaluator.h"

#include <coin/IpStdCInterface.h>

/* The unknowns are, stage by stage, the input as a share of its maximum and then the state that it leads to.
 * A stage's own variables, its starting state and its input, are therefore next to each other. */
typedef struct Peer {
    const ControlProblem *problem;
    size_t nx, nu, stages;
    double *move_weights, *last_input;
    const Sample *sample;
    Tape *values, *slopes, *curvatures; /* inputs: x, u, and the multipliers */
    Jacobian jacobian, hessian;
    IpoptProblem ipopt;
    double *unknowns, *multipliers, *lower_multipliers, *upper_multipliers;
} Peer;

/* Negative for the measured state. */
static Index position(const Peer *peer, size_t stage, size_t variable)
{
    return (Index)(stage * (peer->nx + peer->nu) + variable) - (Index)peer->nx;
}

static const double *run_tape(const Peer *peer, Tape *tape, const double *z, const double *multipliers)
{
    size_t size = peer->nx + peer->nu;
    for (size_t k = 0; k < peer->stages; k++) {
        for (size_t i = 0; i < size; i++)
            tape->inputs[i * tape->stride + k] =
                position(peer, k, i) < 0 ? peer->sample->measured[i] : z[position(peer, k, i)];
        for (size_t i = 0; multipliers && i < peer->nx; i++)
            tape->inputs[(size + i) * tape->stride + k] = multipliers[k * peer->nx + i];
    }
    tape_run(tape);
    return tape->outputs;
}

/* `gradient` may be NULL. */
static double cost(const Peer *peer, const double *z, double *gradient)
{
    double sum = 0;
    for (size_t k = 0; k < peer->stages; k++) {
        for (size_t i = 0; i < peer->nx; i++) {
            double error =
                peer->problem->setpoints[i] ? z[position(peer, k + 1, i)] - peer->sample->setpoints[i] : 0;
            sum += error * error;
            if (gradient)
                gradient[position(peer, k + 1, i)] = 2 * error;
        }
        for (size_t j = 0; j < peer->nu; j++) {
            Index now = position(peer, k, peer->nx + j), before = now - (Index)(peer->nx + peer->nu);
            double move = z[now] - (k ? z[before] : peer->last_input[j]);
            sum += peer->move_weights[j] * move * move;
            if (gradient)
                gradient[now] = 2 * peer->move_weights[j] * move;
            if (gradient && k)
                gradient[before] -= gradient[now];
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
    const double *reached = run_tape(peer, peer->values, z, NULL);
    for (size_t k = 0; k < peer->stages; k++)
        for (size_t i = 0; i < peer->nx; i++)
            gaps[k * peer->nx + i] = reached[i * peer->values->stride + k] - z[position(peer, k + 1, i)];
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
            put(&out, (Index)(k * peer->nx + peer->jacobian.row[e]),
                position(peer, k, peer->jacobian.column[e]), slopes[e * peer->slopes->stride + k]);
        for (size_t i = 0; i < peer->nx; i++)
            put(&out, (Index)(k * peer->nx + i), position(peer, k + 1, i), -1);
    }
    return out.count;
}

static Index list_hessian(const Peer *peer, const double *z, double factor, const double *multipliers,
                          Triplets out)
{
    const double *curvatures =
        out.values ? run_tape(peer, peer->curvatures, z, multipliers) : peer->curvatures->outputs;
    const Jacobian *hessian = &peer->hessian;
    for (size_t k = 0; k < peer->stages; k++) {
        for (size_t e = 0; e < hessian->count; e++)
            if (hessian->row[e] >= hessian->column[e])
                put(&out, position(peer, k, hessian->row[e]), position(peer, k, hessian->column[e]),
                    curvatures[e * peer->curvatures->stride + k]);
        for (size_t i = 0; i < peer->nx; i++)
            if (peer->problem->setpoints[i])
                put(&out, position(peer, k + 1, i), position(peer, k + 1, i), 2 * factor);
        for (size_t j = 0; j < peer->nu; j++) {
            Index now = position(peer, k, peer->nx + j);
            put(&out, now, now, (k + 1 < peer->stages ? 4 : 2) * factor * peer->move_weights[j]);
            put(&out, now, now - (Index)(peer->nx + peer->nu), -2 * factor * peer->move_weights[j]);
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

static Node *rk4_step(Arena *arena, const ControlProblem *problem, const Node *variables)
{
    static const double reach[] = {0, 0.5, 0.5, 1}, share[] = {1, 2, 2, 1};
    const Model *model = problem->model;
    Graph *graph = model->graph;
    size_t nx = model->states.count, size = nx + model->inputs.count;
    Node *end = COPY(arena, variables, nx), *rates = NEW(arena, Node, nx), *at = NEW(arena, Node, size);
    for (size_t s = 0; s < 4; s++) {
        for (size_t i = 0; i < size; i++)
            at[i] = i < nx ? graph_add(graph, variables[i],
                                       graph_scale(graph, reach[s] * problem->clock.step, rates[i]))
                           : graph_scale(graph, problem->actuators[i - nx].max, variables[i]);
        graph_substitute(graph, model->rates, nx, variables, at, size, rates);
        for (size_t i = 0; i < nx; i++)
            end[i] =
                graph_add(graph, end[i], graph_scale(graph, share[s] * problem->clock.step / 6, rates[i]));
    }
    return end;
}

static Tape *compile(Arena *arena, const Peer *peer, const Node *variables, const Node *outputs, size_t count)
{
    const Model *model = peer->problem->model;
    Tape *tape = tape_new(arena, model->graph,
                          &(TapePlan){model->parameters.nodes, model->parameters.count, variables,
                                      2 * peer->nx + peer->nu, outputs, count, .lanes = peer->stages});
    tape_fix(tape, model->start.parameters);
    return tape;
}

static void differentiate(Arena *arena, Peer *peer)
{
    const Model *model = peer->problem->model;
    Graph *graph = model->graph;
    size_t nx = peer->nx, size = nx + peer->nu;
    Node *variables = NEW(arena, Node, size + nx), lagrangian = NODE_ZERO;
    for (size_t i = 0; i < size + nx; i++)
        variables[i] = i < nx     ? model->states.nodes[i]
                       : i < size ? model->inputs.nodes[i - nx]
                                  : graph_variable(graph, KIND_AUXILIARY, i);
    const Node *end = rk4_step(arena, peer->problem, variables);
    for (size_t i = 0; i < nx; i++)
        lagrangian = graph_add(graph, lagrangian, graph_multiply(graph, variables[size + i], end[i]));
    Jacobian gradient = graph_jacobian(arena, graph, &lagrangian, 1, variables, size);
    peer->jacobian = graph_jacobian(arena, graph, end, nx, variables, size);
    peer->hessian = graph_jacobian(arena, graph, jacobian_dense(arena, &gradient), size, variables, size);
    peer->values = compile(arena, peer, variables, end, nx);
    peer->slopes = compile(arena, peer, variables, peer->jacobian.entries, peer->jacobian.count);
    peer->curvatures = compile(arena, peer, variables, peer->hessian.entries, peer->hessian.count);
}

static Status create(const ControlProblem *problem, const void *given, ControllerSetup *setup, void **self)
{
    const NmpcOptions *options = given;
    Arena *arena = setup->arena;
    size_t nx = problem->model->states.count, nu = problem->model->inputs.count,
           n = options->horizon * (nx + nu), m = options->horizon * nx;
    Peer *peer = *self = NEW(arena, Peer, 1);
    *peer = (Peer){problem,
                   nx,
                   nu,
                   options->horizon,
                   dense_new(arena, nu, 1),
                   dense_new(arena, nu, 1),
                   .unknowns = dense_new(arena, n, 1),
                   .multipliers = dense_new(arena, m, 1),
                   .lower_multipliers = dense_new(arena, n, 1),
                   .upper_multipliers = dense_new(arena, n, 1)};
    differentiate(arena, peer);
    double *lower = dense_new(arena, n, 1), *upper = dense_new(arena, n, 1), *zeros = dense_new(arena, m, 1);
    for (size_t at = 0; at < n; at++) {
        size_t j = at % (nx + nu);
        lower[at] = j < nu ? problem->actuators[j].min / problem->actuators[j].max : -1e20;
        upper[at] = j < nu ? 1 : 1e20;
        peer->unknowns[at] = j < nu ? problem->model->start.inputs[j] / problem->actuators[j].max
                                    : problem->model->start.states[j - nu];
    }
    for (size_t j = 0; j < nu; j++)
        peer->move_weights[j] = options->move_weight_of_driven[j] * pow(problem->actuators[j].max, 2);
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
        peer->last_input[j] = sample->previous[j] / peer->problem->actuators[j].max;
    if (sample->index == 1)
        start_warm(peer);
    action->failed = IpoptSolve(peer->ipopt, peer->unknowns, NULL, NULL, peer->multipliers,
                                peer->lower_multipliers, peer->upper_multipliers, peer) != Solve_Succeeded;
    for (size_t j = 0; j < peer->nu; j++)
        action->command[j] = peer->unknowns[j] * peer->problem->actuators[j].max;
    return STATUS_OK;
}

static void finish(void *self, json_t *design, Warnings *warnings)
{
    (void)design, (void)warnings;
    FreeIpoptProblem(((Peer *)self)->ipopt);
}

const ControllerType ipopt_controller = {.create = create, .reset = reset, .step = step, .finish = finish};
