#include "engine/model/simulate/transition.h"

#include "engine/math/dense.h"
#include "engine/math/ode/ode.h"
#include "engine/model/simulate/transition_graph.h"

#include <math.h>
#include <string.h>

enum { MOST_EXPLICIT_SUBSTEPS = 16, IMPLICIT_SUBSTEPS = 4, NEWTON_ITERATIONS = 40, UNDAMPED_ITERATIONS = 12 };

/* Of a state's scale. The looser one is for a root at a kink, as of an empty tank, which Newton's method
 * only circles. */
static const double NEWTON_SOLVED = 1e-10, NEWTON_ACCEPTABLE = 1e-4;
static const double GAMMA = 1 - M_SQRT1_2;

/* Each tape takes the time, the states and the inputs, and then rows of its own. */
typedef struct TransitionTapes {
    TransitionPlan plan;
    TransitionGraph graph;
    size_t common_rows;
    double *fixed; /* the parameters and the step's length */
    Tape *rk4, *rate, *newton, *implicit_slopes;
} TransitionTapes;

static Tape *compile(const TransitionTapes *tapes, const Node *own_inputs, size_t own_count,
                     const Node *outputs, size_t count)
{
    const Model *model = tapes->plan.model;
    Arena *arena = tapes->graph.arena;
    size_t np = model->parameters.count, nx = model->states.count;
    Node *fixed = NEW(arena, Node, np + 1), *inputs = NEW(arena, Node, tapes->common_rows + own_count);
    memcpy(fixed, model->parameters.nodes, np * sizeof(Node));
    fixed[np] = tapes->graph.length;
    inputs[TAPE_ROW_TIME] = graph_variable(model->graph, KIND_TIME, 0);
    memcpy(inputs + TAPE_ROW_STATES, model->states.nodes, nx * sizeof(Node));
    memcpy(inputs + TAPE_ROW_STATES + nx, model->inputs.nodes, model->inputs.count * sizeof(Node));
    memcpy(inputs + tapes->common_rows, own_inputs, own_count * sizeof(Node));
    return tape_new(arena, model->graph,
                    &(TapePlan){fixed, np + 1, inputs, tapes->common_rows + own_count, outputs, count,
                                .lanes = tapes->plan.lanes});
}

static void compile_implicit(TransitionTapes *tapes)
{
    const TransitionGraph *graph = &tapes->graph;
    size_t nx = tapes->plan.model->states.count, count = graph->pattern.count;
    tapes->newton = compile(tapes, graph->bases, nx, transition_graph_newton_step(graph), nx);
    tapes->implicit_slopes =
        compile(tapes, graph->seeds, count, count ? transition_graph_implicit_slopes(graph) : NULL, count);
}

Transition *transition_new(Arena *arena, const TransitionPlan *plan)
{
    const Model *model = plan->model;
    TransitionTapes *tapes = NEW(arena, TransitionTapes, 1);
    *tapes = (TransitionTapes){*plan, transition_graph_new(arena, plan),
                               TAPE_ROW_STATES + model->states.count + model->inputs.count,
                               .fixed = NEW(arena, double, model->parameters.count + 1)};
    const TransitionGraph *graph = &tapes->graph;
    tapes->rk4 = compile(tapes, graph->seeds, graph->pattern.count, transition_graph_rk4(graph),
                         model->states.count + graph->pattern.count);
    tapes->rate = compile(tapes, graph->seeds, 0, (Node[]){transition_graph_fastest_rate(graph)}, 1);
    if (model->states.count <= ODE_SMALL_SIZE)
        compile_implicit(tapes);
    Transition *transition = NEW(arena, Transition, 1);
    *transition = (Transition){
        .stride = tapes->rk4->stride, .start = tapes->rk4->inputs, .pattern = graph->pattern, .tapes = tapes};
    return transition;
}

static void fix(const TransitionTapes *tapes, Tape *tape, const double *parameters, double length)
{
    size_t np = tapes->plan.model->parameters.count;
    dense_copy(np, parameters, tapes->fixed);
    tapes->fixed[np] = length;
    tape_fix(tape, tapes->fixed);
}

static void seed_identity(const Transition *transition, double *seeds)
{
    memset(seeds, 0, transition->pattern.count * transition->stride * sizeof *seeds);
    for (size_t k = 0; k < transition->pattern.count; k++)
        if (transition->pattern.row[k] == transition->pattern.column[k])
            dense_fill(transition->stride, 1, seeds + k * transition->stride);
}

static void pass_time(double *times, size_t count, double length)
{
    for (size_t lane = 0; lane < count; lane++)
        times[lane] += length;
}

static void run_explicit(Transition *transition, const double *parameters, size_t substeps)
{
    const TransitionTapes *tapes = transition->tapes;
    Tape *tape = tapes->rk4;
    size_t state_values = tapes->plan.model->states.count * transition->stride;
    double length = tapes->plan.step / (double)substeps,
           *seeds = tape->inputs + tapes->common_rows * transition->stride;
    transition->end = tape->outputs;
    transition->slopes = tape->outputs + state_values;
    fix(tapes, tape, parameters, length);
    seed_identity(transition, seeds);
    tape_run(tape);
    for (size_t s = 1; s < substeps; s++) {
        pass_time(transition->start, transition->stride, length);
        dense_copy(state_values, transition->end, transition->start + TAPE_ROW_STATES * transition->stride);
        dense_copy(transition->pattern.count * transition->stride, transition->slopes, seeds);
        tape_run(tape);
    }
}

/* Takes a share of Newton's step, and returns its largest scaled entry. */
static double newton_update(const TransitionTapes *tapes, double share, bool last)
{
    Tape *tape = tapes->newton;
    double *states = tape->inputs + TAPE_ROW_STATES * tape->stride, largest = 0;
    for (size_t i = 0; i < tapes->plan.model->states.count; i++) {
        for (size_t at = i * tape->stride; at < (i + 1) * tape->stride; at++) {
            double size = fabs(tape->outputs[at]) / (tapes->plan.state_scales[i] + fabs(states[at]));
            states[at] = last && size > NEWTON_ACCEPTABLE ? NAN : states[at] + share * tape->outputs[at];
            largest = size > largest ? size : largest;
        }
    }
    return largest;
}

static void solve_stage(const TransitionTapes *tapes)
{
    double share = 1;
    for (size_t iteration = 1; iteration <= NEWTON_ITERATIONS; iteration++) {
        tape_run(tapes->newton);
        if (newton_update(tapes, share, iteration == NEWTON_ITERATIONS) <= NEWTON_SOLVED)
            break;
        share = iteration < UNDAMPED_ITERATIONS ? 1 : 0.5;
    }
    dense_copy(tapes->common_rows * tapes->newton->stride, tapes->newton->inputs,
               tapes->implicit_slopes->inputs);
    tape_run(tapes->implicit_slopes);
}

/* The second stage's base, start + (1 - gamma) h f(first stage), with f taken from the stage's equation. */
static void extend_base(size_t count, const double *first_stage, double *base)
{
    for (size_t i = 0; i < count; i++)
        base[i] += (1 - GAMMA) / GAMMA * (first_stage[i] - base[i]);
}

static void run_implicit(Transition *transition, const double *parameters, size_t substeps)
{
    TransitionTapes *tapes = transition->tapes;
    size_t nx = tapes->plan.model->states.count, count = transition->pattern.count,
           stride = transition->stride;
    if (!tapes->newton)
        compile_implicit(tapes);
    double length = tapes->plan.step / (double)substeps;
    double *point = tapes->newton->inputs, *base = point + tapes->common_rows * stride;
    double *seeds = tapes->implicit_slopes->inputs + tapes->common_rows * stride;
    transition->end = point + TAPE_ROW_STATES * stride;
    transition->slopes = tapes->implicit_slopes->outputs;
    fix(tapes, tapes->newton, parameters, GAMMA * length);
    fix(tapes, tapes->implicit_slopes, parameters, GAMMA * length);
    dense_copy(tapes->common_rows * stride, transition->start, point);
    seed_identity(transition, seeds);
    for (size_t s = 0; s < substeps; s++) {
        dense_copy(nx * stride, transition->end, base);
        if (s > 0)
            dense_copy(count * stride, transition->slopes, seeds);
        pass_time(point, stride, GAMMA * length);
        solve_stage(tapes);
        extend_base(nx * stride, transition->end, base);
        extend_base(count * stride, transition->slopes, seeds);
        pass_time(point, stride, (1 - GAMMA) * length);
        solve_stage(tapes);
    }
}

void transition_run(Transition *transition, const double *parameters, Scheme scheme)
{
    (scheme.implicit ? run_implicit : run_explicit)(transition, parameters, scheme.substeps);
}

double transition_fastest_rate(Transition *transition, const double *parameters)
{
    const TransitionTapes *tapes = transition->tapes;
    fix(tapes, tapes->rate, parameters, 0);
    dense_copy(tapes->common_rows * transition->stride, transition->start, tapes->rate->inputs);
    tape_run(tapes->rate);
    double fastest = 0;
    for (size_t lane = 0; lane < tapes->plan.lanes; lane++)
        fastest = tapes->rate->outputs[lane] > fastest ? tapes->rate->outputs[lane] : fastest;
    return fastest;
}

Scheme scheme_for(double stiffness)
{
    /* A mode is followed to 0.03 % a step while that is cheap; faster ones die out within the sample, and
     * need only stay well inside RK4's stability limit of 2.78. */
    double substeps = fmax(fmin(ceil(stiffness / 0.5), 4), ceil(stiffness / 1.5));
    if (substeps > MOST_EXPLICIT_SUBSTEPS)
        return (Scheme){true, IMPLICIT_SUBSTEPS};
    return (Scheme){false, substeps >= 1 ? (size_t)substeps : 1};
}
