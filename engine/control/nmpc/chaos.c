#include "engine/control/nmpc/chaos.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/model/transform/chaos_model.h"

/* In an output's scale. It keeps the slope of a standard deviation finite where there is no spread. */
static const double LEAST_STD = 1e-9;
/* The derivatives of the expanded equations have about nodes * states * terms^2 parts, counting the germs
 * that reach one state. */
static const double MOST_DERIVATIVE_PARTS = 2e5, COMFORTABLE_DERIVATIVE_PARTS = 1.5e4;
/* No feedback acts within a prediction, so an unstable model's spread grows all along it. These are in time
 * constants of that growth: the default horizon, and the one beyond which the spread swamps the plan. */
static const double DEFAULT_GROWTH = 2, DOUBTFUL_GROWTH = 3.5;
enum { SHORTEST_HORIZON = 3 };

/* A parameter whose true value the controller is told is not uncertain to it. */
static Uncertainty *unknown_to(Arena *arena, const ControlProblem *problem)
{
    const Uncertainty *all = &problem->uncertainty;
    Symbol *symbols = NEW(arena, Symbol, all->count);
    Uncertainty *unknown = NEW(arena, Uncertainty, 1);
    *unknown =
        (Uncertainty){NEW(arena, Distribution, all->count), 0, NEW(arena, const char *, all->count), symbols};
    for (size_t d = 0; d < all->count; d++) {
        if (symbol_position(problem->feedforward.items, problem->feedforward.count, all->symbols[d]) !=
            SIZE_MAX)
            continue;
        symbols[unknown->count] = all->symbols[d];
        unknown->keys[unknown->count] = all->keys[d];
        unknown->items[unknown->count++] = all->items[d];
    }
    return unknown;
}

static void require_spread(Place place, const ChaosOptions *chaos)
{
    if (!chaos)
        refuse(place, "needs a model with a spread: add \"chaos\": {} to the controller, and a distribution "
                      "under /uncertainty");
    else if (chaos->order == 0)
        refuse(place, "an expansion of order 0 has no spread");
}

static void check_uses_of_std(Place place, const NmpcOptions *options)
{
    if (options->std_weights.count)
        require_spread(place_member(place, "std_weights"), options->chaos);
    for (size_t k = 0; k < options->soft_limits.count; k++) {
        const SoftLimit *limit = &options->soft_limits.items[k];
        Place std = place_member(place_item(place_member(place, "soft_limits"), k), "std");
        if (limit->std != 0 && limit->of.kind == KIND_INPUT)
            refuse(std, "an input has no spread");
        else if (limit->std != 0)
            require_spread(std, options->chaos);
    }
}

void spread_check(Place place, const ControlProblem *problem, NmpcOptions *options)
{
    check_uses_of_std(place, options);
    if (!options->chaos)
        return;
    const Uncertainty *unknown = unknown_to(place.reader->arena, problem);
    for (size_t d = 0; options->adapt && d < unknown->count; d++)
        if (symbol_position(options->adapt->parameters.items, options->adapt->parameters.count,
                            unknown->symbols[d]) != SIZE_MAX)
            refuse(place_member(place, "chaos"),
                   "'%s' is both adapted and uncertain; the controller can either learn it or plan for its "
                   "spread",
                   unknown->keys[d]);
    size_t nx = problem->model->states.count;
    size_t germs =
        nx <= LIMIT_NMPC_STATES ? chaos_most_germs(place.reader->arena, problem->model, unknown) : 1;
    double terms = chaos_term_count(germs, options->chaos->order);
    double parts_a_node = terms * terms * (double)nx;
    ChaosLimits limits = {LIMIT_NMPC_STATES, germs, MOST_DERIVATIVE_PARTS / parts_a_node,
                          COMFORTABLE_DERIVATIVE_PARTS / parts_a_node};
    chaos_check(place_member(place, "chaos"), problem->model, unknown, &problem->operating_point, limits,
                options->chaos);
}

static double growth_a_sample(const Survey *survey)
{
    return survey->at_rest ? survey->growth * survey->problem->clock.step : 0;
}

size_t spread_horizon(const Survey *survey)
{
    double growth = growth_a_sample(survey);
    return growth > 0
               ? (size_t)fmin((double)survey->horizon, fmax(round(DEFAULT_GROWTH / growth), SHORTEST_HORIZON))
               : survey->horizon;
}

static void warn_of_spread(const Spreads *spreads, const NmpcOptions *options, Warnings *warnings)
{
    double growth = growth_a_sample(&options->survey) * (double)options->horizon;
    if (growth > DOUBTFUL_GROWTH && options->horizon > SHORTEST_HORIZON)
        warn(warnings, "spread_grows", NULL, NAN,
             "the model is unstable, so a spread grows about %.2g times over the horizon and may swamp the "
             "plan; "
             "try a horizon of %zu",
             exp(growth), spread_horizon(&options->survey));
    const Uncertainty *uncertainty = spreads->chaos.uncertainty;
    bool has_spread = spreads->has_own_spread;
    for (size_t d = 0; d < uncertainty->count; d++)
        has_spread |= uncertainty->symbols[d].kind == KIND_PARAMETER;
    if (!has_spread)
        warn(warnings, "no_spread", NULL, NAN,
             "only initial values are uncertain, and under %s feedback each prediction starts from known "
             "states, so it has no spread",
             feedback_names[options->feedback]);
}

static Node std_node(const Spreads *spreads, const NmpcOptions *options, const Model *model, size_t output)
{
    Node least = graph_constant(model->graph, pow(LEAST_STD * options->survey.output_scales[output], 2));
    return graph_unary(
        model->graph, OP_SQRT,
        graph_add(model->graph, chaos_model_variance(model, &spreads->chaos.basis, output), least));
}

/* A node whose rates are not finite would make every solve fail, with less to go on. */
static Status check_nodes(Arena *arena, const Chaos *chaos, Error *error)
{
    const Model *model = &chaos->model;
    Point point = point_copy(arena, model, &model->start);
    for (size_t q = 0; q < chaos->basis.nodes; q++) {
        uncertain_start(model, chaos->uncertainty->symbols, chaos->drawn + q * chaos->basis.germs,
                        chaos->basis.germs, &point);
        for (size_t i = 0; i < model->states.count; i++)
            if (!isfinite(model_evaluate(model, model->rates[i], &point)))
                return error_set(error, STATUS_NOT_FINITE,
                                 "the rate of '%s' is not a finite number at the node where %s; narrow the "
                                 "uncertainty or lower the order",
                                 model->states.items[i].name, chaos_describe_node(arena, chaos, q));
    }
    return STATUS_OK;
}

Status spreads_new(const ControlProblem *problem, const NmpcOptions *options, Model *model,
                   ControllerSetup *setup, Spreads **result)
{
    Arena *arena = setup->arena;
    Spreads *spreads = *result = NEW(arena, Spreads, 1);
    Status status = chaos_new(arena, model, unknown_to(arena, problem), &problem->operating_point,
                              options->chaos, &spreads->chaos, setup->warnings, setup->error);
    status = status ? status : check_nodes(arena, &spreads->chaos, setup->error);
    if (status)
        return status;
    size_t nx = model->states.count, ny = model->outputs.count, terms = spreads->chaos.basis.terms;
    spreads->has_own_spread = feedback_runs_beside(options->feedback);
    warn_of_spread(spreads, options, setup->warnings);
    *model = chaos_model(arena, &spreads->chaos);
    /* A prediction that starts from a reading or an estimate starts with no spread. */
    if (!spreads->has_own_spread)
        dense_fill((terms - 1) * nx, 0, model->start.states + nx);

    double *scales = dense_new(arena, terms, nx);
    for (size_t j = 0; j < terms; j++)
        dense_copy(nx, options->survey.state_scales, scales + j * nx);
    spreads->state_scales = scales;
    spreads->stds = NEW(arena, Node, 2 * ny);
    for (size_t i = 0; i < ny; i++)
        spreads->stds[i] = std_node(spreads, options, model, i);
    json_t *design = json_put_object(setup->design, "chaos");
    json_put_number(design, "terms", (double)terms);
    json_put_number(design, "nodes", (double)spreads->chaos.basis.nodes);
    json_put_number(design, "states", (double)model->states.count);
    return STATUS_OK;
}

void spreads_complete(Spreads *spreads, const NmpcOptions *options, const Model *model,
                      ControllerSetup *setup)
{
    const Variables *outputs = &spreads->chaos.model.outputs;
    spreads->first_column = setup->exposed_count;
    for (size_t i = 0; i < outputs->count; i++) {
        spreads->stds[outputs->count + i] = std_node(spreads, options, model, i);
        controller_expose(setup, arena_format(setup->arena, "%s.predicted_std", outputs->items[i].name),
                          outputs->items[i].unit);
    }
    for (size_t i = 0; spreads->has_own_spread && i < outputs->count; i++)
        controller_expose(setup, arena_format(setup->arena, "%s.model_std", outputs->items[i].name),
                          outputs->items[i].unit);
    spreads->tape = model_tape_new(setup->arena, model, spreads->stds, 2 * outputs->count, 1, false);
    spreads->point = point_copy(setup->arena, model, &model->start);
}

Node spreads_std(const Spreads *spreads, size_t output)
{
    return spreads->stds[spreads->chaos.model.outputs.count + output];
}

void spreads_expose(Spreads *spreads, const Horizon *horizon, const Plan *plan, double *exposed)
{
    const Model *model = horizon->model;
    size_t ny = spreads->chaos.model.outputs.count;
    double *columns = exposed + spreads->first_column;
    if (spreads->has_own_spread)
        dense_copy(ny, model_tape_at(spreads->tape, model, &horizon->start), columns + ny);

    Point *end = &spreads->point;
    end->time = horizon->start.time + (double)horizon->stages * horizon->step;
    end->parameters = horizon->start.parameters;
    for (size_t i = 0; i < model->states.count; i++)
        end->states[i] = plan_state(horizon, plan, i)[horizon->stages];
    dense_copy(model->inputs.count, horizon->start.inputs, end->inputs);
    for (size_t j = 0; j < horizon->input_count; j++)
        end->inputs[horizon->driven[j]] = plan_input(horizon, plan, j)[horizon->stages - 1];
    dense_copy(ny, model_tape_at(spreads->tape, model, end) + ny, columns);
}
