#include "engine/model/transform/taylor.h"

#include "engine/math/dense.h"
#include "engine/model/transform/jet.h"

#include <math.h>

/* A copy whose states have no bounds and whose rates are zero. */
static Model blank_copy(Arena *arena, const Model *model)
{
    Model copy = *model;
    copy.rates = NEW(arena, Node, model->states.count);
    copy.states.items = COPY(arena, model->states.items, model->states.count);
    for (size_t i = 0; i < model->states.count; i++) {
        copy.states.items[i].min = -INFINITY;
        copy.states.items[i].max = INFINITY;
    }
    return copy;
}

Status taylor_in_states(Arena *arena, const Model *model, const Point *point, size_t order, Model *result,
                        Warnings *warnings, Error *error)
{
    size_t n = model->states.count;
    SeriesPlan slopes = {.order = 1, .varied = NEW(arena, bool, model->inputs.count)};
    Status status = power_series_expand(arena, model, point, &slopes, model->rates, &model->states,
                                        "the rate of", NEW(arena, Polynomial, n), warnings, error);
    if (status)
        return status;

    Model series = blank_copy(arena, model);
    if (!jet_expand(arena, model->graph, model->rates, n, model->states.nodes, point->states, n, order,
                    series.rates))
        return error_set(error, STATUS_UNSUITABLE,
                         "a Taylor model of order %zu is too large for this model; lower the order", order);
    for (size_t i = 0; i < n; i++)
        if (!isfinite(model_evaluate(&series, series.rates[i], point)))
            return error_set(error, STATUS_UNSUITABLE,
                             "the rate of '%s' has no Taylor series of order %zu at the operating point: a "
                             "derivative is not finite; choose another operating_point or a lower order",
                             model->states.items[i].name, order);
    *result = series;
    return STATUS_OK;
}

Status taylor_expand(Arena *arena, const Model *model, const Point *point, const SeriesPlan *plan,
                     Expansion *expansion, Warnings *warnings, Error *error)
{
    size_t n = model->states.count, m = model->inputs.count;
    for (size_t i = 0; i < n; i++)
        if (graph_uses(model->graph, model->rates[i], KIND_TIME))
            return error_set(
                error, STATUS_UNSUITABLE,
                "the rate of '%s' depends on the time t, so it has no fixed Taylor coefficients; "
                "make what varies an input, and drive it under \"inputs\"",
                model->states.items[i].name);
    *expansion = (Expansion){model, point_copy(arena, model, point), NEW(arena, Polynomial, n),
                             NEW(arena, const char *, n + m)};
    for (size_t i = 0; i < n + m; i++)
        expansion->names[i] = i < n ? model->states.items[i].name : model->inputs.items[i - n].name;
    Status status = power_series_expand(arena, model, point, plan, model->rates, &model->states,
                                        "the rate of", expansion->rates, warnings, error);
    if (!status)
        expansion_drop(expansion, &(Monomial){0});
    return status;
}

bool expansion_drop(Expansion *expansion, const Monomial *monomial)
{
    bool found = false;
    for (size_t i = 0; i < expansion->model->states.count; i++) {
        Polynomial *rate = &expansion->rates[i];
        size_t kept = 0;
        for (size_t k = 0; k < rate->count; k++)
            if (monomial_compare(&rate->terms[k].monomial, monomial) != 0)
                rate->terms[kept++] = rate->terms[k];
        found |= kept < rate->count;
        rate->count = kept;
    }
    return found;
}

Node *expansion_deviations(Arena *arena, const Expansion *expansion)
{
    const Model *model = expansion->model;
    size_t n = model->states.count, m = model->inputs.count;
    Node *deviations = NEW(arena, Node, n + m);
    for (size_t i = 0; i < n + m; i++) {
        double centre = i < n ? expansion->point.states[i] : expansion->point.inputs[i - n];
        deviations[i] =
            graph_subtract(model->graph, i < n ? model->states.nodes[i] : model->inputs.nodes[i - n],
                           graph_constant(model->graph, centre));
    }
    return deviations;
}

LinearSystem expansion_linear_part(Arena *arena, const Expansion *expansion, size_t inputs)
{
    size_t n = expansion->model->states.count;
    LinearSystem system = linear_system_new(arena, n, inputs, n);
    dense_identity(n, system.c);
    for (size_t i = 0; i < n; i++) {
        const Polynomial *rate = &expansion->rates[i];
        for (size_t k = 0; k < rate->count && rate->terms[k].monomial.degree == 1; k++) {
            size_t variable = rate->terms[k].monomial.factors[0];
            if (variable < n)
                system.a[i * n + variable] = rate->terms[k].coefficient;
            else if (variable < n + inputs)
                system.b[i * inputs + variable - n] = rate->terms[k].coefficient;
        }
    }
    return system;
}

Model expansion_model(Arena *arena, const Expansion *expansion)
{
    Model model = blank_copy(arena, expansion->model);
    const Node *deviations = expansion_deviations(arena, expansion);
    for (size_t i = 0; i < model.states.count; i++)
        model.rates[i] = polynomial_node(model.graph, &expansion->rates[i], deviations);
    return model;
}
