#include "engine/study/approximate/error_map.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/model/equilibrium/operating_point.h"

enum { MOST_MAP_VALUES = 500000 };

typedef enum Class {
    A_MUCH_BETTER,
    A_BETTER,
    TIE,
    B_BETTER,
    B_MUCH_BETTER,
    NOT_APPLICABLE,
    CLASS_COUNT
} Class;
static const char *const class_names[CLASS_COUNT] = {"a_much_better", "a_better",      "tie",
                                                     "b_better",      "b_much_better", "not_applicable"};

static void check_axis(Place place, void *target)
{
    const MapAxis *axis = target;
    if (!(axis->from < axis->to && isfinite(axis->to - axis->from)))
        refuse(place, "'from' (%g) must be below 'to' (%g), by a finite amount", axis->from, axis->to);
}

static const Option axis_members[] = {
    {"from", "The first value.", &option_number, offsetof(MapAxis, from), .required = true},
    {"to", "The last value.", &option_number, offsetof(MapAxis, to), .required = true},
    {"points", "How many values, evenly spaced.", &option_count, offsetof(MapAxis, points), "41",
     .range = BETWEEN(2, 401)},
    {0},
};

static const Option axis_option = {
    .type = &option_object, .members = axis_members, .size = sizeof(MapAxis), .check = check_axis};
static const Option pair_option = {.type = &option_list, .range = BETWEEN(2, 2), .item = &any_text};

const Option error_map_members[] = {
    {"of", "The state whose rate is compared. Default: the first.", &option_variable, offsetof(ErrorMap, of),
     .kinds = KIND_STATE},
    {"over", "The two states or inputs that vary; the others stay at the operating point.",
     &option_by_variable, offsetof(ErrorMap, over), .required = true, .range = BETWEEN(2, 2),
     .item = &axis_option, .kinds = KIND_STATE | KIND_INPUT},
    {"compare", "Pairs of labels. Default: each model and the next.", &option_list,
     offsetof(ErrorMap, compare), .range = BETWEEN(0, 100), .item = &pair_option},
    {"tie", "Two errors that differ by less than this are equal.", &option_number, offsetof(ErrorMap, tie),
     "1e-14", .range = NOT_NEGATIVE},
    {"large", "If they differ by more than this, one model is much better.", &option_number,
     offsetof(ErrorMap, large), "0.0005", .range = NOT_NEGATIVE},
    {"not_applicable", "If both are above this, neither model is of use.", &option_number,
     offsetof(ErrorMap, not_applicable), "0.005", .range = NOT_NEGATIVE},
    {0},
};

static void choose_pairs(Place place, const Approximations *models, size_t reference, ErrorMap *map)
{
    map->pairs = arena_alloc(place.reader->arena, models->count + map->compare.count, sizeof *map->pairs);
    for (; map->pair_count < map->compare.count; map->pair_count++) {
        for (size_t side = 0; side < 2; side++) {
            Place label = place_item(place_item(place_member(place, "compare"), map->pair_count), side);
            size_t *index = &map->pairs[map->pair_count][side];
            if (approximations_find(label, models, map->compare.items[map->pair_count].items[side], index) &&
                *index == SIZE_MAX)
                refuse(label, "must be one of the models; the plant can be the reference");
        }
    }
    if (json_object_get(place.value, "compare"))
        return;
    json_t *labels = json_put_array(place.value, "compare");
    for (size_t k = 0, last = SIZE_MAX; k < models->count; k++) {
        if (k == reference)
            continue;
        if (last != SIZE_MAX) {
            map->pairs[map->pair_count][0] = last;
            map->pairs[map->pair_count++][1] = k;
            json_array_append_new(labels, json_pack("[s, s]", models->keys[last], models->keys[k]));
        }
        last = k;
    }
}

void error_map_check(Place place, const Model *plant, const Approximations *models, size_t reference,
                     ErrorMap *map)
{
    if (!map->of.kind)
        map->of = (Symbol){KIND_STATE, 0};
    const char *names[] = {model_variable(plant, map->of)->name, map->over.keys[0], map->over.keys[1]};
    place_fill(place, "of", json_from_text(names[0]));
    Symbol symbol;
    for (size_t k = 0; k < models->count; k++)
        for (size_t v = 0; v < COUNT_OF(names); v++)
            if (!model_find(models->items[k].expansion.model, names[v],
                            v ? KIND_STATE | KIND_INPUT : KIND_STATE, &symbol))
                refuse(v ? place_member(place_member(place, "over"), names[v]) : place_member(place, "of"),
                       "the model '%s' has no variable '%s'", models->keys[k], names[v]);
    choose_pairs(place, models, reference, map);
    size_t values = map->over.items[0].points * map->over.items[1].points * (models->count + map->pair_count);
    if (values > MOST_MAP_VALUES)
        refuse(place_member(place, "over"),
               "the maps would hold %zu values, and the limit is %d; use fewer points or models", values,
               MOST_MAP_VALUES);
}

static double axis_value(const MapAxis *axis, size_t k)
{
    return axis->from + (axis->to - axis->from) * ((double)k / (double)(axis->points - 1));
}

static size_t tape_row(const Model *model, const char *name)
{
    Symbol symbol = {0};
    model_find(model, name, KIND_STATE | KIND_INPUT, &symbol);
    return TAPE_ROW_STATES + symbol.index + (symbol.kind == KIND_INPUT ? model->states.count : 0);
}

/* One lane for each value of the second axis. */
static Status evaluate(StudyRun *study, const Model *model, Node rate, const Point *point,
                       const ErrorMap *map, double *values)
{
    const MapAxis *first = &map->over.items[0], *second = &map->over.items[1];
    size_t n = model->states.count;
    Tape *tape = model_tape_new(study->arena, model, &rate, 1, second->points, false);
    for (size_t i = 0; i < n + model->inputs.count; i++)
        tape_spread(tape, TAPE_ROW_STATES + i, i < n ? point->states[i] : point->inputs[i - n]);
    double *lanes = tape->inputs + tape_row(model, map->over.keys[1]) * tape->stride;
    for (size_t k = 0; k < second->points; k++)
        lanes[k] = axis_value(second, k);
    Status status = STATUS_OK;
    for (size_t k = 0; !status && k < first->points; k++) {
        tape_spread(tape, tape_row(model, map->over.keys[0]), axis_value(first, k));
        tape_run(tape);
        dense_copy(second->points, tape->outputs, values + k * second->points);
        status = study_progress(study, study->experiment->scenario.time != NULL);
    }
    return status;
}

static Status rates_of(StudyRun *study, const Approximations *models, size_t index, const ErrorMap *map,
                       double *values)
{
    const Scenario *scenario = &study->experiment->scenario;
    const Model *plant = scenario->plant.model;
    if (index == SIZE_MAX) {
        Point point;
        Status status =
            operating_point_find(study->arena, plant, &scenario->operating_point, &point, study->error);
        return status ? status : evaluate(study, plant, plant->rates[map->of.index], &point, map, values);
    }
    const Expansion *expansion = &models->items[index].expansion;
    Symbol state = {0};
    model_find(expansion->model, model_variable(plant, map->of)->name, KIND_STATE, &state);
    return evaluate(study, expansion->model,
                    approximation_rate(study->arena, &models->items[index], state.index), &expansion->point,
                    map, values);
}

static Class classify(const ErrorMap *map, double a, double b)
{
    double lead = a - b;
    if (isnan(lead) || (a > map->not_applicable && b > map->not_applicable))
        return NOT_APPLICABLE;
    if (fabs(lead) < map->tie || lead == 0)
        return TIE;
    if (lead > 0)
        return lead > map->large ? B_MUCH_BETTER : B_BETTER;
    return -lead > map->large ? A_MUCH_BETTER : A_BETTER;
}

static json_t *comparison(const ErrorMap *map, const double *a, const double *b)
{
    size_t counts[CLASS_COUNT] = {0};
    json_t *json = json_object(), *rows = json_put_array(json, "classes");
    for (size_t i = 0; i < map->over.items[0].points; i++) {
        json_t *row = json_array();
        for (size_t j = 0; j < map->over.items[1].points; j++) {
            Class found = classify(map, *a++, *b++);
            counts[found]++;
            json_array_append_new(row, json_integer(found));
        }
        json_array_append_new(rows, row);
    }
    for (size_t k = 0; k < CLASS_COUNT; k++)
        json_put_number(json_put_object(json, "counts"), class_names[k], (double)counts[k]);
    return json;
}

static void write_legend(StudyRun *study, const ErrorMap *map, json_t *json)
{
    json_put_text(json, "of", model_variable(study->experiment->scenario.plant.model, map->of)->name);
    for (size_t k = 0; k < 2; k++) {
        const MapAxis *axis = &map->over.items[k];
        double *values = NEW(study->arena, double, axis->points);
        for (size_t i = 0; i < axis->points; i++)
            values[i] = axis_value(axis, i);
        json_array_append_new(json_put_array(json, "axes"),
                              json_pack("{s:s, s:o}", "name", map->over.keys[k], "values",
                                        json_from_vector(values, axis->points)));
    }
    for (size_t k = 0; k < CLASS_COUNT; k++)
        json_array_append_new(json_put_array(json, "class_names"), json_string(class_names[k]));
}

Status error_map_run(StudyRun *study, const Approximations *models, size_t reference, const ErrorMap *map)
{
    size_t rows = map->over.items[0].points, columns = map->over.items[1].points, count = rows * columns;
    double *truth = NEW(study->arena, double, count), *errors = dense_new(study->arena, models->count, count);
    json_t *json = json_put_object(study->result, "error_map");
    write_legend(study, map, json);
    Status status = rates_of(study, models, reference, map, truth);
    for (size_t k = 0; !status && k < models->count; k++) {
        double *error = errors + k * count;
        status = rates_of(study, models, k, map, error);
        for (size_t i = 0; i < count; i++)
            error[i] = fabs(truth[i] - error[i]);
        json_object_set_new(json_put_object(json, "errors"), models->keys[k],
                            json_from_matrix(error, rows, columns));
        json_put_number(json_put_object(json, "largest"), models->keys[k], dense_max_norm(count, error));
    }
    if (!dense_all_finite(models->count * count, errors))
        warn(study->warnings, "map_not_finite", NULL, NAN,
             "a rate is not finite in part of the error map; the errors there are null");
    json_t *comparisons = json_put_array(json, "comparisons");
    for (size_t k = 0; !status && k < map->pair_count; k++) {
        json_t *entry = comparison(map, errors + map->pairs[k][0] * count, errors + map->pairs[k][1] * count);
        json_put_text(entry, "a", models->keys[map->pairs[k][0]]);
        json_put_text(entry, "b", models->keys[map->pairs[k][1]]);
        json_array_append_new(comparisons, entry);
    }
    return status;
}
