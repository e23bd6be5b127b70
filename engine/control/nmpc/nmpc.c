/* The `nmpc` controller. At each sample: optimise from the estimates, which look past the delays, and apply
 * the first move. */
#include "engine/base/json.h"
#include "engine/control/nmpc/objective.h"
#include "engine/control/ocp/anytime.h"
#include "engine/control/ocp/sqp.h"
#include "engine/math/dense.h"
#include "engine/model/equilibrium/operating_point.h"

/* A distributed plant is predicted on a grid of so many states, unless the user asks for a finer one. */
enum { DEFAULT_GRID_STATES = 120 };

typedef struct Nmpc {
    const ControlProblem *problem;
    const NmpcOptions *options;
    Model model;          /* the controller's, with the parameters that adaptation and feedback add */
    NmpcChaos *expansion; /* NULL without `chaos` */

    Objective *objective;
    Sqp *sqp;
    AnytimeSearch *search;
    Plan plan;
    bool is_warm;
    double *last; /* per driven input: the last command, before any rounding */
    size_t cost_column;
    size_t solves, work_at_reset, implicit_solves, most_substeps;
} Nmpc;

/* The ekf estimates the plain model, and the expansion starts from its estimate. The other kinds of feedback
 * work on the expansion itself. */
static Status complete_model(Nmpc *nmpc, ControllerSetup *setup)
{
    const NmpcOptions *options = nmpc->options;
    Estimator *stage = estimator_open(nmpc->problem, setup);
    bool filters = options->feedback == FEEDBACK_EKF;
    if (options->adapt && stage->spec)
        adapt_warn_of_unused(options->adapt, setup->warnings);
    else if (options->adapt)
        estimator_add(&rls_estimator, options->adapt, setup);
    Status status = options->chaos && !filters
                        ? nmpc_chaos_new(nmpc->problem, options, &stage->model, setup, &nmpc->expansion)
                        : STATUS_OK;
    if (!status && !stage->spec)
        feedback_add(options->feedback, options->estimator_speed, &options->scales, setup);
    estimator_predict(setup);
    nmpc->model = stage->model;
    if (options->chaos && filters)
        status = nmpc_chaos_new(nmpc->problem, options, &nmpc->model, setup, &nmpc->expansion);
    if (options->chaos && !status)
        nmpc_chaos_complete(nmpc->expansion, options, &nmpc->model, setup);
    return status;
}

static Status create(const ControlProblem *problem, const void *given, ControllerSetup *setup, void **self)
{
    const NmpcOptions *options = given;
    Arena *arena = setup->arena;
    Nmpc *nmpc = *self = NEW(arena, Nmpc, 1);
    *nmpc = (Nmpc){.problem = problem,
                   .options = options,
                   .last = NEW(arena, double, problem->driven_count),
                   .cost_column = controller_expose(setup, column_of(arena, "cost", ROLE_VALUE, ""))};
    Status status = complete_model(nmpc, setup);
    if (status)
        return status;
    nmpc->objective = objective_new(arena, options, &setup->estimator->history, &nmpc->model, nmpc->expansion,
                                    setup->warnings);
    setup->preview_count = options->preview ? nmpc->objective->horizon.stages : 0;
    setup->preview_lead = nmpc->objective->lead;

    Horizon *horizon = &nmpc->objective->horizon;
    nmpc->plan = plan_new(arena, horizon);
    if (options->solver == SOLVER_SEARCH)
        nmpc->search = anytime_new(arena, horizon, options->budget);
    else
        nmpc->sqp =
            sqp_new(arena, horizon,
                    &(SqpSettings){options->solver == SOLVER_RTI, options->iterations, options->tolerance});
    json_object_set_new(setup->design, "operating_point",
                        point_json(problem->model, &options->scales.linear.point));
    json_put_number(setup->design, "stages", (double)horizon->stages);
    return STATUS_OK;
}

static size_t work_done(const Nmpc *nmpc)
{
    return nmpc->sqp ? sqp_iterations(nmpc->sqp) : anytime_evaluations(nmpc->search);
}

static void reset(void *self, uint64_t seed)
{
    Nmpc *nmpc = self;
    objective_reset(nmpc->objective, seed);
    nmpc->is_warm = false;
    nmpc->solves = nmpc->implicit_solves = nmpc->most_substeps = 0;
    nmpc->work_at_reset = work_done(nmpc);
}

static void guess_plan(Nmpc *nmpc)
{
    const Horizon *horizon = &nmpc->objective->horizon;
    if (nmpc->is_warm && nmpc->sqp) {
        sqp_start_warm(nmpc->sqp, &nmpc->plan);
        return;
    }
    (nmpc->is_warm ? plan_shift : plan_hold)(horizon, &nmpc->plan);
    plan_attach(horizon, &nmpc->plan);
    if (nmpc->sqp)
        sqp_reset(nmpc->sqp);
}

/* Whatever the outcome, the plan's inputs are within their limits. */
static Status solve(Nmpc *nmpc, Status outlook, const char **cause)
{
    const Horizon *horizon = &nmpc->objective->horizon;
    *cause = "its predictions are not finite";
    guess_plan(nmpc);
    Status status = outlook     ? STATUS_NOT_FINITE
                    : nmpc->sqp ? sqp_solve(nmpc->sqp, &nmpc->plan, cause)
                                : anytime_solve(nmpc->search, &nmpc->plan, cause);
    nmpc->is_warm = status == STATUS_OK;
    if (status == STATUS_NOT_FINITE) {
        guess_plan(nmpc);
        nmpc->plan.cost = NAN;
    }
    nmpc->solves++;
    nmpc->implicit_solves += horizon->scheme.implicit;
    if (horizon->scheme.substeps > nmpc->most_substeps)
        nmpc->most_substeps = horizon->scheme.substeps;
    return status;
}

static Status command(Nmpc *nmpc, const Sample *sample, Action *action)
{
    const ControlProblem *problem = nmpc->problem;
    Horizon *horizon = &nmpc->objective->horizon;
    /* Moves count from the command before rounding, or those below half a quantum would never add up. */
    for (size_t j = 0; sample->index == problem->start && j < problem->driven_count; j++)
        nmpc->last[j] = sample->previous[problem->driven[j]];
    const Estimates *estimates = sample->estimates;
    horizon->start.time = estimates->point.time;
    dense_copy(estimates->model->states.count, estimates->point.states, horizon->start.states);
    dense_copy(estimates->model->parameters.count, estimates->point.parameters, horizon->start.parameters);
    Status status = objective_update(nmpc->objective, sample, nmpc->last, action);
    if (status)
        return status;

    const char *cause = NULL;
    status = solve(nmpc, estimates->status, &cause);
    for (size_t j = 0; j < problem->driven_count; j++)
        action->command[problem->driven[j]] = nmpc->last[j] =
            plan_input(horizon, &nmpc->plan, j)[horizon->inputs[j].first_free];
    action->exposed[nmpc->cost_column] = nmpc->plan.cost;
    if (nmpc->expansion)
        nmpc_chaos_expose(nmpc->expansion, horizon, &nmpc->plan, action->exposed);
    action->failed = status != STATUS_OK;
    if (status)
        warn(
            action->warnings, status == STATUS_NOT_FINITE ? "solve_failed" : "solve_not_converged", NULL,
            sample->time,
            "the solve at t = %.6g failed, as %s; the controller %s, and started afresh at the next sample%s",
            sample->time, cause,
            status == STATUS_NOT_FINITE ? "held its inputs" : "applied the best feasible input that it had",
            nmpc->sqp && sqp_is_capped(nmpc->sqp, status) ? "; raise `iterations`" : "");
    return STATUS_OK;
}

static Status step(void *self, const Sample *sample, Action *action)
{
    return sample->active ? command(self, sample, action) : STATUS_OK;
}

static void finish(void *self, json_t *design, Warnings *warnings)
{
    (void)warnings;
    const Nmpc *nmpc = self;
    json_put_number(design, nmpc->sqp ? "mean_iterations" : "mean_evaluations",
                    (double)(work_done(nmpc) - nmpc->work_at_reset) / (double)nmpc->solves);
    json_put_number(design, "most_substeps", (double)nmpc->most_substeps);
    json_put_number(design, "implicit_samples", (double)nmpc->implicit_solves);
    const AdaptOptions *adapt = nmpc->problem->estimator ? nmpc->options->adapt : NULL;
    for (size_t k = 0; adapt && k < adapt->parameters.count; k++) {
        size_t index = adapt->parameters.items[k].index;
        json_put_number(json_put_object(design, "estimates"), nmpc->model.parameters.items[index].name,
                        nmpc->objective->horizon.start.parameters[index]);
    }
}

const ControllerType nmpc_controller = {
    .options = {"nmpc",
                "Nonlinear model predictive control, with hard limits on the inputs and soft ones on the "
                "outputs. It needs "
                "nothing but set points.",
                &option_object, .members = nmpc_options, .size = sizeof(NmpcOptions),
                .check = nmpc_check_options},
    .most_states = DEFAULT_GRID_STATES,
    .takes = ALL_FEATURES & ~FEATURE_FIELDS,
    .default_estimator = nmpc_default_estimator,
    .check = nmpc_check,
    .create = create,
    .reset = reset,
    .step = step,
    .finish = finish,
};
