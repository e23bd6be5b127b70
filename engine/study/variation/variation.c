/* Making variants and running them. Checking them is in check.c. */
#include "engine/study/variation/variation.h"

#include "engine/base/json.h"
#include "engine/base/pointer.h"
#include "engine/study/variation/edit.h"

#include <string.h>

enum { LABEL_LENGTH = 60 };

json_t *variation_definition(const Variation *variation, json_t *const *values)
{
    json_t *definition = json_deep_copy(variation->base);
    /* They are about the result of the whole study. */
    json_object_del(definition, "checks");
    for (size_t k = 0; k < variation->count; k++)
        edit_set(definition, variation->pointers[k], values[k], NULL);
    return definition;
}

json_t *variation_values(const Variation *variation, json_t *const *values)
{
    json_t *object = json_object();
    for (size_t k = 0; k < variation->count; k++)
        json_object_set(object, variation->keys[k], values[k]);
    return object;
}

void variation_label(const json_t *value, Buffer *label)
{
    const json_t *name = json_object_get(value, "name");
    const char *text = json_string_value(json_is_string(value) ? value
                                         : name                ? name
                                                               : json_object_get(value, "type"));
    size_t start = label->size;
    if (text)
        buffer_text(label, text);
    else
        json_write(label, value, 0);
    if (label->size - start <= LABEL_LENGTH)
        return;
    for (label->size = start + LABEL_LENGTH; (label->data[label->size] & 0xC0) == 0x80;)
        label->size--;
    buffer_text(label, "...");
}

static bool pass_columns(void *context, const Column *columns, size_t count)
{
    const RunSink *sink = ((const VariantRun *)context)->sink;
    return !sink || sink->columns(sink->context, columns, count);
}

static bool pass_rows(void *context, const double *values, size_t count)
{
    const RunSink *sink = ((const VariantRun *)context)->sink;
    return !sink || sink->rows(sink->context, values, count);
}

static bool pass_progress(void *context, double share)
{
    const VariantRun *run = context;
    return study_progress(run->study, run->from + share * run->share) == STATUS_OK;
}

Status variation_run(const VariantRun *run, const json_t *definition, Outcome *outcome)
{
    RunSink sink = {(void *)run, pass_columns, pass_rows, pass_progress};
    if (run->study->run_nested(definition, run->study->experiment->root.reader->library, &sink, outcome) ==
        STATUS_CANCELLED)
        return STATUS_CANCELLED;
    return variation_finish(run, outcome);
}

Status variation_finish(const VariantRun *run, Outcome *outcome)
{
    static const char *const timings[] = {"mean_us", "p99_us", "max_us"};
    for (size_t k = 0; !run->timing && k < COUNT_OF(timings); k++)
        json_object_del(json_object_get(outcome->result, "solver"), timings[k]);
    return study_progress(run->study, run->from + run->share);
}
