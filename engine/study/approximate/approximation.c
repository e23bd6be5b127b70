#include "engine/study/approximate/approximation.h"

#include "engine/base/json.h"
#include "engine/model/equilibrium/operating_point.h"
#include "engine/model/linearise.h"

#include <string.h>

enum {
    MOST_LIFTED_STATES = LIMIT_STATES,
    MOST_LIFTING_WORK = 5000000,
    MOST_MATRIX_ENTRIES = 100000, /* in one model's result */
};

static const Option members[] = {
    {"taylor", "The order of the Taylor model.", &option_count, offsetof(Approximation, taylor), "3",
     .range = BETWEEN(1, MOST_DEGREE)},
    {"affine",
     "Keeps only the terms of degree 0 or 1 in the inputs. Default: false, but true with `carleman`.",
     &option_flag, .offset = offsetof(Approximation, affine)},
    {"drop", "Monomials to leave out of every rate, such as \"h1^2\" or \"h1*valve1\".", &option_list,
     offsetof(Approximation, drop), "[]", .range = BETWEEN(0, 200), .item = &any_text},
    {"carleman", "Lifts the Taylor model: the monomials of its states, up to this degree, become states.",
     &option_count, offsetof(Approximation, carleman), .range = BETWEEN(1, MOST_DEGREE)},
    {"bilinear", "Keeps the products of inputs and states in the lifted model, which is otherwise linear.",
     &option_flag, offsetof(Approximation, bilinear), .fallback = "false"},
    {"model", "Overrides of the plant for this model alone. Default: the study's `model`.", &option_own_plant,
     .offset = offsetof(Approximation, own_plant)},
    {0},
};

const Option approximation_option = {
    .type = &option_object, .members = members, .size = sizeof(Approximation)};

static bool check_options(Place place, const Model *model, Approximation *a)
{
    if (a->carleman && json_is_false(json_object_get(place.value, "affine")))
        return refuse(place_member(place, "affine"),
                      "must be true with \"carleman\": a lifting is affine in the inputs");
    if (a->bilinear && !a->carleman)
        return refuse(place_member(place, "bilinear"),
                      "applies to a lifted model: give its order as \"carleman\"");
    double size = monomials_count(model->states.count, a->carleman);
    if (size > MOST_LIFTED_STATES)
        return refuse(
            place_member(place, "carleman"),
            "lifting %zu states to order %zu gives %.6g states, and the limit is %d; lower the order",
            model->states.count, a->carleman, size, MOST_LIFTED_STATES);
    a->affine |= a->carleman > 0;
    place_fill(place, "affine", json_boolean(a->affine));
    return true;
}

static bool drop_monomials(Place place, Approximation *a, Warnings *warnings)
{
    const Model *model = a->expansion.model;
    bool fine = true;
    for (size_t k = 0; k < a->drop.count; k++) {
        Monomial monomial;
        Error error;
        if (monomial_read(a->drop.items[k], a->expansion.names, model->states.count + model->inputs.count,
                          &monomial, &error))
            fine = refuse(place_item(place, k), "%s", error.message);
        else if (!expansion_drop(&a->expansion, &monomial))
            warn(warnings, "nothing_dropped", a->label, NAN, "the model '%s' has no term in %s to drop",
                 a->label, a->drop.items[k]);
    }
    return fine;
}

bool approximation_prepare(Place place, const Scenario *scenario, Approximation *a, Warnings *warnings)
{
    Arena *arena = place.reader->arena;
    const Model *model = a->own_plant.model ? a->own_plant.model : scenario->plant.model;
    if (!check_options(place, model, a))
        return false;
    Point point;
    Error error;
    if (operating_point_find(arena, model, &scenario->operating_point, &point, &error))
        return refuse(place, "there is no operating point to expand about: %s", error.message);
    if (taylor_expand(arena, model, &point, &(SeriesPlan){a->taylor, a->affine, NULL}, &a->expansion,
                      warnings, &error))
        return refuse(place, "%s", error.message);
    if (!drop_monomials(place_member(place, "drop"), a, warnings))
        return false;
    if (!a->carleman)
        return true;
    size_t n = model->states.count;
    if (monomials_count(n, a->carleman) * (double)(a->carleman * approximation_terms(a)) / (double)n >
        MOST_LIFTING_WORK)
        return refuse(place, "the lifted model has too many terms; lower \"taylor\" or \"carleman\"");
    a->lifting = lifting_new(arena, a->expansion.rates, n, a->carleman, a->bilinear);
    return true;
}

size_t approximation_terms(const Approximation *a)
{
    size_t count = a->lifting.term_count;
    for (size_t i = 0; i < a->expansion.model->states.count; i++)
        count += a->expansion.rates[i].count;
    return count;
}

Model approximation_model(Arena *arena, const Approximation *a)
{
    return a->carleman ? lifting_model(arena, &a->lifting, &a->expansion)
                       : expansion_model(arena, &a->expansion);
}

Node approximation_rate(Arena *arena, const Approximation *a, size_t state)
{
    if (a->carleman)
        return lifting_rate(arena, &a->lifting, &a->expansion, state);
    return polynomial_node(a->expansion.model->graph, &a->expansion.rates[state],
                           expansion_deviations(arena, &a->expansion));
}

/* A lifted A is block triangular and B is zero below the plant's own states, so every lifting has the rank of
 * the linearisation, which is far better conditioned. */
static double controllability_rank(Arena *arena, const Expansion *expansion)
{
    size_t n = expansion->model->states.count, m = expansion->model->inputs.count;
    if (n > LIMIT_LINEAR_STATES)
        return NAN;
    LinearSystem system = expansion_linear_part(arena, expansion, m);
    Roots hidden;
    return linear_system_uncontrollable_modes(arena, &system, &hidden, NULL) ? NAN
                                                                             : (double)(n - hidden.count);
}

static void write_lifting(Arena *arena, const Approximation *a, json_t *json, Warnings *warnings)
{
    const Variables *inputs = &a->expansion.model->inputs;
    size_t size = a->lifting.monomials.count, m = inputs->count;
    json_object_set_new(json, "monomials", monomials_json(arena, &a->lifting.monomials, a->expansion.names));
    json_object_set_new(json, "inputs", variable_names_json(inputs, NULL, m));
    if (size * size * (1 + (a->bilinear ? m : 0)) > MOST_MATRIX_ENTRIES) {
        warn(warnings, "matrices_left_out", a->label, NAN,
             "the matrices of '%s' have more than %d entries, and are left out of the result", a->label,
             MOST_MATRIX_ENTRIES);
        return;
    }
    LiftedMatrices matrices = lifting_matrices(arena, &a->lifting, m);
    json_object_set_new(json, "A", json_from_matrix(matrices.a, size, size));
    json_object_set_new(json, "B", json_from_matrix(matrices.b, size, m));
    for (size_t j = 0; a->bilinear && j < m; j++)
        json_object_set_new(json_put_object(json, "N"), inputs->items[j].name,
                            json_from_matrix(matrices.n + j * size * size, size, size));
}

void approximation_write(Arena *arena, const Approximation *a, json_t *json, Warnings *warnings)
{
    const Expansion *expansion = &a->expansion;
    size_t n = expansion->model->states.count;
    json_object_set_new(json, "operating_point", point_json(expansion->model, &expansion->point));
    json_put_number(json, "size", (double)(a->carleman ? a->lifting.monomials.count : n));
    json_put_number(json, "controllability_rank", controllability_rank(arena, expansion));
    for (size_t i = 0; i < n; i++) {
        json_t *rate = json_put_object(json_put_object(json, "coefficients"), expansion->names[i]);
        for (size_t k = 0; k < expansion->rates[i].count; k++) {
            const Term *term = &expansion->rates[i].terms[k];
            json_put_number(rate, monomial_name(arena, &term->monomial, expansion->names), term->coefficient);
        }
    }
    if (a->carleman)
        write_lifting(arena, a, json, warnings);
}

bool approximations_find(Place place, const Approximations *models, const char *label, size_t *index)
{
    const char **labels = NEW(place.reader->arena, const char *, models->count + 1);
    for (size_t k = 0; k <= models->count; k++) {
        labels[k] = k < models->count ? models->keys[k] : "plant";
        *index = k < models->count ? k : SIZE_MAX;
        if (strcmp(labels[k], label) == 0)
            return true;
    }
    return refuse_unknown(place, "model", label, labels, models->count + 1);
}
