/* The half of engine.h that runs nothing. */
#include "engine/engine.h"

#include "engine/control/pid/tuned.h"
#include "engine/model/language/model_text.h"
#include "engine/spec/limits.h"
#include "engine/study/study.h"

#include <string.h>

typedef struct Request {
    const json_t *document;
    const Library *library;
    Checked *checked;
} Request;

static Status hand_over(Place root, Checked *checked)
{
    const Reader *reader = root.reader;
    if (reader->mistakes) {
        checked->errors = json_incref(reader->errors);
        return STATUS_INVALID;
    }
    checked->resolved = json_incref(root.value);
    if (json_object_size(reader->datasets))
        checked->datasets = json_incref(reader->datasets);
    return STATUS_OK;
}

/* Each run of a sweep or a tuning has gains of its own, and a gain that it varies must not find others. */
static void show_tuned_gains(const Experiment *experiment)
{
    const ControllerSpec *control = &experiment->control;
    const char *study = experiment->study.type->options.name;
    if (strcmp(study, "sweep") != 0 && strcmp(study, "tune") != 0)
        pid_tuned_write(place_member(experiment->root, "controller"), control->type, &control->problem,
                        control->options);
}

static Status check_definition(Arena *arena, void *context)
{
    const Request *request = context;
    const Experiment *experiment = experiment_read(arena, request->document, request->library);
    if (experiment_is_valid(experiment) && experiment->study.type->shard_count)
        request->checked->shards = experiment->study.type->shard_count(experiment, experiment->study.options);
    if (experiment_is_valid(experiment))
        show_tuned_gains(experiment);
    return hand_over(experiment->root, request->checked);
}

static Status check_model(Arena *arena, void *context)
{
    const Request *request = context;
    Place root = place_root(reader_new(arena, NULL), request->document);
    const Model *model = model_read(root);
    if (model && !root.reader->mistakes)
        plant_check_start(model, root, (Place){0});
    return hand_over(root, request->checked);
}

static Status check(Status (*work)(Arena *, void *), Request request)
{
    *request.checked = (Checked){0};
    Status status = arena_run(LIMIT_CHECK_MEMORY, work, &request);
    if (status != STATUS_NO_MEMORY)
        return status;
    request.checked->errors =
        json_pack("[{s:s, s:o}]", "pointer", "", "message",
                  json_sprintf("the definition is too large: checking it takes more memory than "
                               "the limit of %zu MB",
                               LIMIT_CHECK_MEMORY >> 20));
    return request.checked->errors ? STATUS_INVALID : STATUS_NO_MEMORY;
}

Status engine_check(const json_t *definition, const Library *library, Checked *checked)
{
    return check(check_definition, (Request){definition, library, checked});
}

Status engine_check_model(const json_t *model, Checked *checked)
{
    return check(check_model, (Request){model, NULL, checked});
}

void checked_release(Checked *checked)
{
    json_decref(checked->resolved);
    json_decref(checked->errors);
    json_decref(checked->datasets);
    *checked = (Checked){0};
}

json_t *engine_schema(void)
{
    return experiment_schema();
}

bool engine_reserves_plant(const char *name)
{
    return builtin_plant_reserves(name);
}

json_t *engine_plants(void)
{
    return builtin_plants();
}
