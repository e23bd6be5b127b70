#include "engine/study/experiment.h"

#include "engine/spec/edition.h"
#include "engine/spec/schema.h"
#include "engine/spec/variant.h"
#include "engine/study/study.h"

#include <string.h>

static const Option *options_at(size_t index)
{
    const StudyType *type = study_type_at(index);
    return type ? &type->options : NULL;
}

static Method method_at(size_t index)
{
    const StudyType *type = study_type_at(index);
    return type ? (Method){type->options.name, type->takes} : (Method){0};
}

static const Variants studies = {.what = "study", .fallback = "simulate", .at = options_at};

static bool read_study(Place place, const Option *option, void *target)
{
    (void)option;
    Study *study = target;
    size_t index = variant_read(place, &studies, NULL, &study->options);
    study->type = index == SIZE_MAX ? NULL : study_type_at(index);
    return study->type != NULL;
}

static json_t *build_study_schema(json_t *definitions)
{
    return variant_schema(&studies, definitions);
}

static json_t *study_schema(const Option *option, json_t *definitions)
{
    (void)option;
    return schema_shared(definitions, "study", build_study_schema);
}

static const OptionType option_study = {sizeof(Study), read_study, study_schema, NULL};
static const Option tag = {.type = &option_text, .range = BETWEEN(1, 64)};

static const Option labels[] = {
    {"name", "A title for lists and plots.", &option_text, offsetof(Experiment, name),
     .range = BETWEEN(0, 200)},
    {"description", "What the experiment shows.", &option_text, offsetof(Experiment, description),
     .range = BETWEEN(0, 10000)},
    {"tags", "Words to find it by.", &option_list, offsetof(Experiment, tags), "[]", .range = BETWEEN(0, 32),
     .item = &tag},
    {"private", "On a server with accounts, hides it from all but its owner and the admins.", &option_flag,
     .offset = offsetof(Experiment, is_private)},
    {0},
};

static const Option methods[] = {
    {"controller", "What closes the loop. Without one, the inputs follow their signals.", &option_controller,
     .offset = offsetof(Experiment, control)},
    {"estimator",
     "Estimates the states and parameters from the readings. A controller then works from these.",
     &option_loop_estimator, .offset = offsetof(Experiment, control)},
    {"study", "What is done with the plant and the controller.", &option_study, offsetof(Experiment, study),
     .fallback = "{\"type\": \"simulate\"}"},
    {"checks",
     "Values that the run is expected to give, such as a paper's figures or a teacher's requirements.",
     &option_list, offsetof(Experiment, checks), .range = BETWEEN(0, MAX_CHECKS), .item = &check_option},
    {0},
};

static bool does_without_plant(const json_t *definition)
{
    const char *name = json_string_value(json_object_get(json_object_get(definition, "study"), "type"));
    bool needs_none = false;
    for (size_t i = 0; name && study_type_at(i); i++)
        needs_none |= study_type_at(i)->may_lack_plant && strcmp(study_type_at(i)->options.name, name) == 0;
    return needs_none && !json_object_get(definition, "plant") && !json_object_get(definition, "controller");
}

/* A linear controller can be analysed without `time`, in continuous time unless the plant is discrete. */
static void prepare_analysis(Arena *arena, Experiment *experiment)
{
    const StudyType *study = experiment->study.type;
    ControllerSpec *control = &experiment->control;
    Scenario *scenario = &experiment->scenario;
    control->is_only_analysed =
        study && study->analyses_loop_with && control->type && control->type->linearise;
    if (!control->is_only_analysed || scenario->time || experiment->root.reader->mistakes ||
        model_features(scenario->plant.model) & ~study->takes)
        return;
    scenario->time = study->analyses_loop_with(arena, scenario);
    control->is_continuous = scenario->plant.model->period == 0;
}

static void read_members(Place root, const Option *table, Experiment *experiment)
{
    for (const Option *option = table; option->name; option++)
        option_read_member(root, option, experiment);
}

typedef enum Reading { READING_FIRST, READING_AGAIN, READING_HURRIED } Reading;

static Experiment *read_all(Arena *arena, const json_t *definition, const Library *library, Reading reading)
{
    Experiment *experiment = NEW(arena, Experiment, 1);
    Reader *reader = reader_new(arena, library);
    Place root = experiment->root = place_root(reader, definition);
    experiment->submitted = definition;
    experiment->was_checked = reading == READING_AGAIN;
    reader->is_hurried = reading == READING_HURRIED;
    reader->definition = root.value;
    if (!json_is_object(root.value)) {
        refuse_type(root, "an object with a plant and a time");
        return experiment;
    }
    options_refuse_others(root,
                          (const Option *const[]){labels, edition_options, scenario_options, methods, NULL});
    edition_read(root);
    read_members(root, labels, experiment);
    experiment->scenario.lacks_plant = does_without_plant(root.value);
    scenario_read(root, &experiment->scenario);
    read_members(root, methods, experiment);
    prepare_analysis(arena, experiment);

    const StudyType *study = experiment->study.type;
    const ControllerSpec *control = &experiment->control;
    bool acts_in_loop =
        control->type || (control->estimator.type && study && study->estimation == ESTIMATION_IN_LOOP);
    if (!experiment->scenario.time &&
        ((study && study->needs_time) || (acts_in_loop && !control->is_only_analysed)))
        refuse(place_member(root, "time"), "'time' is missing, such as {\"duration\": 100, \"step\": 1}");
    if (!reader->mistakes && study && experiment->scenario.plant.model)
        features_require(place_member(root, "study"), experiment->scenario.plant.model,
                         (Method){study->options.name, study->takes},
                         (Alternatives){method_at, "set plant.cells"});
    if (!reader->mistakes && study && study->estimation == ESTIMATION_NONE && control->estimator.type &&
        !control->type)
        refuse(place_member(root, "estimator"),
               "the study '%s' runs no estimator; leave it out, or use the study simulate, monte_carlo or "
               "estimate",
               study->options.name);
    if (!reader->mistakes && acts_in_loop)
        controller_spec_prepare(root, &experiment->scenario, &experiment->control);
    if (!reader->mistakes && study && study->check)
        study->check(place_member(root, "study"), experiment, experiment->study.options);
    return experiment;
}

Experiment *experiment_read(Arena *arena, const json_t *definition, const Library *library)
{
    return read_all(arena, definition, library, READING_FIRST);
}

Experiment *experiment_read_again(Arena *arena, const json_t *definition, const Library *library)
{
    return read_all(arena, definition, library, READING_AGAIN);
}

Experiment *experiment_skim(Arena *arena, const json_t *definition, const Library *library)
{
    return read_all(arena, definition, library, READING_HURRIED);
}

bool experiment_is_valid(const Experiment *experiment)
{
    return experiment->root.reader->mistakes == 0;
}

json_t *experiment_schema(void)
{
    json_t *schema =
        json_pack("{s:s, s:s, s:s, s:b}", "$schema", "https://json-schema.org/draft/2020-12/schema", "title",
                  "looplab experiment", "type", "object", "additionalProperties", false);
    json_t *definitions = json_object();
    schema_add_members(schema, labels, definitions);
    schema_add_members(schema, scenario_options, definitions);
    schema_add_members(schema, methods, definitions);
    schema_add_members(schema, edition_options, definitions);
    json_object_set_new(schema, "$defs", definitions);
    return schema;
}
