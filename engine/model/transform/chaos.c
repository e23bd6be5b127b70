#include "engine/model/transform/chaos.h"

#include "engine/math/dense.h"
#include "engine/model/equilibrium/operating_point.h"
#include "engine/model/transform/taylor.h"

static Status choose_model(Arena *arena, const Model *model, const NumberMap *operating_point, size_t taylor,
                           Model *chosen, Warnings *warnings, Error *error)
{
    *chosen = *model;
    if (taylor == 0)
        return STATUS_OK;
    Point point;
    Status status = operating_point_find(arena, model, operating_point, &point, error);
    return status ? status : taylor_in_states(arena, model, &point, taylor, chosen, warnings, error);
}

static double most_nodes_in_tables(size_t germs, size_t order)
{
    return fmin(LIMIT_CHAOS_NODES,
                floor(LIMIT_CHAOS_TABLE / fmax(chaos_term_count(germs, order), (double)germs)));
}

/* Of the rules that the options leave open: the finest that is comfortable, else the smallest. Full rules
 * come first, since the negative weights of a sparse one magnify whatever is not smooth. */
static ChaosRule choose_rule(Place place, const ChaosOptions *options, ChaosLimits limits, size_t germs)
{
    ChaosRule given = options->rule, smallest = {0};
    size_t most = given.points ? given.points : chaos_default_points(options->order);
    size_t fewest = given.points ? given.points : options->order + 1;
    for (int sparse = 0; sparse <= 1; sparse++) {
        if (json_object_get(place.value, "sparse") && sparse != given.sparse)
            continue;
        for (ChaosRule rule = {most, sparse}; rule.points >= fewest; rule.points--) {
            if (chaos_rule_size(rule, limits.germs) <= limits.comfortable_nodes &&
                chaos_rule_size(rule, germs) <= most_nodes_in_tables(germs, options->order))
                return rule;
            if (!smallest.points || chaos_rule_size(rule, germs) < chaos_rule_size(smallest, germs))
                smallest = rule;
        }
    }
    return smallest;
}

static bool check_node_count(Place place, ChaosRule rule, size_t germs, double most)
{
    double nodes = chaos_rule_size(rule, germs);
    return nodes <= most ||
           refuse(
               place_member(place, "order"),
               "%zu points for each of %zu uncertain quantities make %.6g nodes, and the limit here is %.0f; "
               "lower the order or `points`, or make fewer quantities uncertain",
               rule.points, germs, nodes, floor(most));
}

bool chaos_check(Place place, const Model *model, const Uncertainty *uncertainty,
                 const NumberMap *operating_point, ChaosLimits limits, ChaosOptions *options)
{
    if (!features_require(place, model, (Method){"polynomial chaos", CHAOS_TAKES},
                          (Alternatives){.coarser = "set its cells"}) ||
        (options->taylor && !features_require(place_member(place, "taylor"), model,
                                              (Method){"a Taylor model", TAYLOR_TAKES}, (Alternatives){0})))
        return false;
    if (uncertainty->count == 0 && model->parameters.count + model->states.count == 0)
        return refuse(place,
                      "polynomial chaos needs an uncertain parameter or state, and the model has none");
    if (uncertainty->count == 0)
        return refuse(place,
                      "polynomial chaos needs something uncertain, such as \"uncertainty\": {\"%s\": "
                      "{\"normal\": [1, 0.1]}}",
                      (model->parameters.count ? model->parameters : model->states).items[0].name);
    size_t germs = uncertainty->count;
    double terms = chaos_term_count(germs, options->order);
    if (terms * (double)model->states.count > (double)limits.states)
        return refuse(place_member(place, "order"),
                      "%zu states with %.0f terms each are more than the limit of %zu coefficients; lower "
                      "the order, or make fewer quantities uncertain",
                      model->states.count, terms, limits.states);
    ChaosRule rule = options->rule = choose_rule(place, options, limits, germs);
    place_fill(place, "points", json_integer((json_int_t)rule.points));
    place_fill(place, "sparse", json_boolean(rule.sparse));
    if (rule.points <= options->order)
        return refuse(place_member(place, "points"), "must be more than the order, %zu", options->order);
    if (!check_node_count(place, rule, germs, most_nodes_in_tables(germs, options->order)) ||
        !check_node_count(place, rule, limits.germs, limits.nodes))
        return false;
    Model chosen;
    Error error;
    return choose_model(place.reader->arena, model, operating_point, options->taylor, &chosen, NULL,
                        &error) == STATUS_OK ||
           refuse(place_member(place, "taylor"), "%s", error.message);
}

const char *chaos_describe_node(Arena *arena, const Chaos *chaos, size_t node)
{
    const Uncertainty *uncertainty = chaos->uncertainty;
    const char *text = "";
    for (size_t d = 0; d < uncertainty->count; d++)
        text = arena_format(arena, "%s%s%s%s = %g", text, d ? ", " : "", uncertainty->keys[d],
                            uncertainty->symbols[d].kind == KIND_STATE ? "(0)" : "",
                            chaos->drawn[node * uncertainty->count + d]);
    return text;
}

static void place_nodes(Chaos *chaos, Warnings *warnings)
{
    const Uncertainty *uncertainty = chaos->uncertainty;
    for (size_t d = 0; d < uncertainty->count; d++) {
        const Distribution *distribution = &uncertainty->items[d];
        double farthest = distribution->centre;
        for (size_t at = d; at < chaos->basis.nodes * uncertainty->count; at += uncertainty->count) {
            chaos->drawn[at] = distribution->centre + distribution->spread * chaos->basis.abscissae[at];
            farthest = distribution->centre > 0 ? fmin(farthest, chaos->drawn[at])
                                                : fmax(farthest, chaos->drawn[at]);
        }
        /* A mean that is small beside the spread is meant to change sign. */
        if (distribution->normal && uncertainty->symbols[d].kind == KIND_PARAMETER &&
            farthest * distribution->centre < 0 && fabs(distribution->centre) > 1.5 * distribution->spread)
            warn(warnings, "node_changes_sign", uncertainty->keys[d], NAN,
                 "the expansion evaluates the model at %s = %g, far out in its normal distribution; if that "
                 "sign is "
                 "impossible, use a uniform distribution or a lower order",
                 uncertainty->keys[d], farthest);
    }
}

/* Deviations from the nominal start are projected, so that a certain state has no spread at all. */
static Status project_start(Arena *arena, Chaos *chaos, Error *error)
{
    const Model *model = &chaos->model;
    const ChaosBasis *basis = &chaos->basis;
    Point point = point_copy(arena, model, &model->start);
    for (size_t i = 0; i < model->states.count; i++)
        chaos->start[i * basis->terms] = model->start.states[i];
    for (size_t q = 0; q < basis->nodes; q++) {
        uncertain_start(model, chaos->uncertainty->symbols, chaos->drawn + q * basis->germs, basis->germs,
                        &point);
        for (size_t i = 0; i < model->states.count; i++) {
            double deviation = point.states[i] - model->start.states[i];
            if (!isfinite(deviation))
                return error_set(error, STATUS_NOT_FINITE,
                                 "the initial value of '%s' is not a finite number where %s",
                                 model->states.items[i].name, chaos_describe_node(arena, chaos, q));
            for (size_t j = 0; deviation != 0 && j < basis->terms; j++)
                chaos->start[i * basis->terms + j] += basis->projection[j * basis->nodes + q] * deviation;
        }
    }
    return STATUS_OK;
}

Status chaos_new(Arena *arena, const Model *model, const Uncertainty *uncertainty,
                 const NumberMap *operating_point, const ChaosOptions *options, Chaos *chaos,
                 Warnings *warnings, Error *error)
{
    bool *normal = NEW(arena, bool, uncertainty->count);
    for (size_t d = 0; d < uncertainty->count; d++)
        normal[d] = uncertainty->items[d].normal;
    ChaosBasis basis = chaos_basis_new(arena, normal, uncertainty->count, options->order, options->rule);
    *chaos = (Chaos){.uncertainty = uncertainty,
                     .basis = basis,
                     .drawn = dense_new(arena, basis.nodes, basis.germs),
                     .start = dense_new(arena, model->states.count, basis.terms)};
    place_nodes(chaos, warnings);
    Status status =
        choose_model(arena, model, operating_point, options->taylor, &chaos->model, warnings, error);
    return status ? status : project_start(arena, chaos, error);
}
