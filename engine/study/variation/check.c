/* Checking variants when a definition is submitted, and telling their mistakes in its terms. */
#include "engine/study/variation/variation.h"

#include "engine/base/json.h"
#include "engine/base/pointer.h"
#include "engine/spec/edition.h"
#include "engine/spec/limits.h"
#include "engine/study/variation/edit.h"

#include <stdio.h>
#include <string.h>
#include <time.h>

static double processor_seconds(void)
{
    struct timespec clock;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &clock);
    return (double)clock.tv_sec + 1e-9 * (double)clock.tv_nsec;
}

/* What follows `prefix` in `pointer`, or NULL if that does not lead to it or into it. */
static const char *below(const char *pointer, const char *prefix)
{
    size_t length = strlen(prefix);
    return strncmp(pointer, prefix, length) == 0 && (!pointer[length] || pointer[length] == '/')
               ? pointer + length
               : NULL;
}

/* The study of each run goes where the outer one is. */
static void set_base(Variation *variation, json_t *definition)
{
    variation->base = arena_keep(variation->place.reader->arena, definition);
    json_object_set_new(definition, "study", json_deep_copy(json_at(definition, "/study/study")));
}

static bool is_pointer(const char *text)
{
    char token[256];
    for (size_t depth = 0; text && *text && depth < LIMIT_POINTER_DEPTH; depth++)
        text = pointer_next(text, token, sizeof token);
    return text && !*text;
}

bool variation_begin(Variation *variation, Place place, Experiment *experiment, const char *const *keys,
                     size_t count)
{
    Arena *arena = place.reader->arena;
    *variation = (Variation){experiment,
                             place,
                             .count = count,
                             .keys = keys,
                             .pointers = NEW(arena, const char *, count),
                             .reported = arena_keep(arena, json_object()),
                             .deadline = processor_seconds() + LIMIT_VARIANT_CHECK_SECONDS};
    json_t *written = edit_without_defaults(experiment->root.value, experiment->submitted);
    json_object_set(written, "study", place.value);
    edition_pass_on(place, written);
    set_base(variation, written);
    for (size_t k = 0; k < count; k++) {
        Place entry = place_member(place_member(place, "vary"), keys[k]);
        variation->pointers[k] = below(keys[k], "/study/study") ? keys[k] + strlen("/study") : keys[k];
        if (!*keys[k] || !is_pointer(keys[k]))
            refuse(entry,
                   "'%.100s' is not a JSON Pointer into the definition, such as \"/controller/horizon\"",
                   keys[k]);
        else if (!below(variation->pointers[k], "/study"))
            edit_take_list(written, experiment->root.value, keys[k]);
        for (size_t earlier = 0; earlier < k && *keys[k]; earlier++)
            if (below(variation->pointers[earlier], variation->pointers[k]))
                refuse(entry, "this would overwrite what %s sets; write it first", keys[earlier]);
    }
    return place.reader->mistakes == 0;
}

typedef struct Trial {
    Variation *variation;
    json_t **values;
    const Place *places;
    VariantCheck *also;
    const void *context;
    json_t *definition;
    bool is_blocked; /* a pointer could not be followed */

    json_t *errors, *resolved, *datasets; /* new references */
} Trial;

/* A sweep may tune each of its runs; any other nesting of the two is better said in one `vary`. */
static const char *nesting_mistake(const Trial *trial)
{
    const char *inner = json_string_value(json_at(trial->definition, "/study/type"));
    bool in_sweep = strcmp(trial->variation->experiment->study.type->options.name, "sweep") == 0;
    if (inner && strcmp(inner, "sweep") == 0)
        return in_sweep
                   ? "a sweep cannot hold a sweep; list all pointers in one `vary`, which makes every "
                     "combination"
                   : "a sweep has no single metric to tune; to tune for several plants, use monte_carlo here";
    if (inner && strcmp(inner, "tune") == 0 && !in_sweep)
        return "a tuning cannot hold a tuning; list all pointers in one `vary`";
    return NULL;
}

static json_t *one_mistake(const char *pointer, const char *message)
{
    return json_pack("[{s:s, s:o}]", "pointer", pointer, "message", json_from_text(message));
}

static Status read_variant(Arena *arena, void *context)
{
    Trial *trial = context;
    const char *mistake = nesting_mistake(trial);
    if (mistake) {
        trial->errors = one_mistake("/study/type", mistake);
        return STATUS_OK;
    }
    const Experiment *variant =
        experiment_skim(arena, trial->definition, trial->variation->place.reader->library);
    if (!experiment_is_valid(variant))
        trial->errors = json_incref(variant->root.reader->errors);
    else if (trial->also && (mistake = trial->also(variant, trial->context)) != NULL)
        trial->errors = one_mistake("/time", mistake);
    trial->resolved = json_incref(variant->root.value);
    trial->datasets = json_incref(variant->root.reader->datasets);
    return STATUS_OK;
}

static const char *describe_values(const Trial *trial)
{
    const Variation *variation = trial->variation;
    Buffer text = {0};
    for (size_t k = 0; k < variation->count; k++) {
        buffer_format(&text, "%s%s = ", k ? ", " : "", variation->keys[k]);
        variation_label(trial->values[k], &text);
    }
    char words[1024];
    snprintf(words, sizeof words, "%s", text.data ? text.data : "");
    buffer_free(&text);
    return arena_format(variation->place.reader->arena, "%s", words);
}

/* As in "unknown parameter 'k9'" or "'F' is an input, but ...". */
static bool blames_key(Arena *arena, const char *pointer, const char *message)
{
    const char *key = strstr(message, arena_format(arena, "'%s'", strrchr(pointer, '/') + 1));
    return key && (key == message ? strstr(message, "' is a") != NULL
                                  : strncmp(message, "unknown", strlen("unknown")) == 0);
}

/* A mistake in a value is shown there, one on the way to it at its pointer, and any other where it is. */
static const char *locate(const Trial *trial, const char *pointer, const char *message)
{
    const Variation *variation = trial->variation;
    Arena *arena = variation->place.reader->arena;
    for (size_t k = variation->count; k-- > 0;) {
        const char *rest = below(pointer, variation->pointers[k]);
        if (rest && !trial->is_blocked && (*rest || !blames_key(arena, pointer, message)))
            return arena_format(arena, "%s%s", trial->places[k].pointer, rest);
        if (rest || (below(variation->pointers[k], pointer) && !json_at(variation->base, pointer)))
            return place_member(place_member(variation->place, "vary"), variation->keys[k]).pointer;
    }
    return below(pointer, "/study") ? arena_format(arena, "/study%s", pointer) : pointer;
}

static void report(const Trial *trial, const char *pointer, const char *message)
{
    Variation *variation = trial->variation;
    Reader *reader = variation->place.reader;
    const char *key = arena_format(reader->arena, "%s %s", pointer, message);
    if (json_object_get(variation->reported, key))
        return;
    json_object_set_nocheck(variation->reported, key, json_true());
    refuse((Place){reader, .pointer = pointer}, "%s (with %s)", message, describe_values(trial));
}

static void release(Trial *trial)
{
    json_decref(trial->definition);
    json_decref(trial->errors);
    json_decref(trial->resolved);
    json_decref(trial->datasets);
}

static void attempt(Trial *trial)
{
    const Variation *variation = trial->variation;
    Error error;
    trial->definition = json_deep_copy(variation->base);
    for (size_t k = 0; k < variation->count; k++) {
        if (!edit_set(trial->definition, variation->pointers[k], trial->values[k], &error)) {
            trial->errors = one_mistake(variation->pointers[k], error.message);
            trial->is_blocked = true;
            return;
        }
    }
    if (arena_run_nested(variation->place.reader->arena, read_variant, trial) != STATUS_OK)
        trial->errors = one_mistake("", "checking this run takes too much memory");
}

/* The first variant shows the defaults of the study that each run has. */
static void offer_study_defaults(const Variation *variation, const json_t *resolved)
{
    json_t *own = json_object_get(variation->place.value, "study"),
           *other = json_object_get(resolved, "study");
    if (variation->checked == 0 && json_equal(json_object_get(own, "type"), json_object_get(other, "type")))
        json_object_update_missing(own, other);
}

static void learn_from(const Trial *trial)
{
    Variation *variation = trial->variation;
    Reader *reader = variation->place.reader;
    const char *id = NULL;
    json_t *columns = NULL;
    json_object_foreach (trial->datasets, id, columns)
        for (size_t i = 0; i < json_array_size(columns); i++)
            reader_use_column(reader, id, json_string_value(json_array_get(columns, i)));

    offer_study_defaults(variation, trial->resolved);
    json_t *root = variation->experiment->root.value;
    json_object_set(root, "study", json_object_get(variation->place.value, "study"));
    edit_drop_disputed(reader->arena, root, variation->base, trial->resolved);
    json_object_set(root, "study", variation->place.value);

    for (size_t k = 0; k < variation->count; k++) {
        json_t *inlined =
            edit_without_defaults(json_at(trial->resolved, variation->pointers[k]), trial->values[k]);
        if (json_equal(inlined, trial->values[k])) {
            json_decref(inlined);
            continue;
        }
        Place place = trial->places[k];
        place_set(&place, inlined);
        trial->values[k] = inlined;
    }
}

bool variation_check(Variation *variation, json_t **values, const Place *places, VariantCheck *also,
                     const void *context)
{
    Reader *reader = variation->place.reader;
    Trial trial = {variation, values, places, also, .context = context};
    /* The study stays alive while the inner one stands in its place. */
    if (variation->checked == 0)
        arena_keep(reader->arena, json_incref(variation->place.value));
    attempt(&trial);
    for (size_t i = 0; i < json_array_size(trial.errors); i++) {
        const json_t *error = json_array_get(trial.errors, i);
        const char *message = json_string_value(json_object_get(error, "message"));
        report(&trial, locate(&trial, json_string_value(json_object_get(error, "pointer")), message),
               message);
    }
    if (!trial.errors)
        learn_from(&trial);
    release(&trial);
    variation->checked++;
    if (processor_seconds() > variation->deadline)
        return refuse(place_member(variation->place, "vary"),
                      "checking these runs takes more than the limit of %d s, in which %zu were checked; "
                      "vary less at a time",
                      LIMIT_VARIANT_CHECK_SECONDS, variation->checked);
    return reader_lists_mistakes(reader);
}

bool variation_is_refused(const Variation *variation, json_t *const *values, size_t k, const char *words)
{
    Trial trial = {.variation = (Variation *)variation, .values = (json_t **)values};
    attempt(&trial);
    bool refused = false;
    for (size_t i = 0; i < json_array_size(trial.errors); i++) {
        const json_t *error = json_array_get(trial.errors, i);
        refused |= below(json_string_value(json_object_get(error, "pointer")), variation->pointers[k]) &&
                   strstr(json_string_value(json_object_get(error, "message")), words);
    }
    release(&trial);
    return refused;
}

/* From here on, variants are the same whether the definition was submitted as written or as resolved. */
void variation_end(Variation *variation)
{
    if (!variation->experiment->was_checked)
        set_base(variation, json_deep_copy(variation->experiment->root.value));
}
