/* Definitions made from the experiment's own by setting values at JSON Pointers: what a sweep and a tuning
 * share.
 *
 * Values are set in the definition as it was written, with its models inlined, so that defaults follow them.
 * For the same reason, the resolved definition keeps only the defaults that every checked variant agrees on.
 */
#pragma once

#include "engine/study/study.h"

typedef struct Variation {
    Experiment *experiment;
    Place place;  /* of the study */
    json_t *base; /* with the study of each run */
    size_t count;
    const char *const *keys; /* the pointers as written */
    const char **pointers;   /* into `base` */
    json_t *reported;        /* the mistakes so far, each told once */
    size_t checked;
    double deadline;
} Variation;

/* The option that holds the study of each run. */
#define VARIATION_STUDY(Type)                                                                    \
    {                                                                                            \
        "study", "What is done in each run, such as {\"type\": \"monte_carlo\"}.", &option_json, \
            offsetof(Type, study), .fallback = "{\"type\": \"simulate\"}"                        \
    }

/* In a study's check. `keys` are those of its "vary". Returns false after refusing any. */
bool variation_begin(Variation *variation, Place place, Experiment *experiment, const char *const *keys,
                     size_t count);

/* Called with a variant that has no mistakes; returns why it cannot be used, or NULL. */
typedef const char *VariantCheck(const Experiment *variant, const void *context);

/* Checks the variant with these values, of which each was written at one of `places`. A model that a value
 * names is inlined in it. Mistakes go to the value that caused them where that is plain, and otherwise name
 * all values. `also` may be NULL. Returns false once further checks are of no use. */
bool variation_check(Variation *variation, json_t **values, const Place *places, VariantCheck *also,
                     const void *context);

/* Whether the variant is refused at pointer `k`, with a message that contains `words`. Reports nothing. */
bool variation_is_refused(const Variation *variation, json_t *const *values, size_t k, const char *words);

/* After the last check. */
void variation_end(Variation *variation);

/* A variant's definition, as a new reference. */
json_t *variation_definition(const Variation *variation, json_t *const *values);

/* {pointer: value}, as a new reference. */
json_t *variation_values(const Variation *variation, json_t *const *values);

/* A few words for a value: a number's digits, a text, or an object's name or type. Appends to `label`. */
void variation_label(const json_t *value, Buffer *label);

/* Runs a variant, as the part of the study from `from` to `from + share`. `sink` takes its series; its
 * `progress` is not used, and it may be NULL. The controller's timings, which differ from run to run, are
 * left out of the result unless `timing`. Only cancellation makes this fail; the rest is in `outcome`. */
typedef struct VariantRun {
    StudyRun *study;
    double from, share;
    const RunSink *sink;
    bool timing;
} VariantRun;
Status variation_run(const VariantRun *run, const json_t *definition, Outcome *outcome);

/* What variation_run() does after the run, for an outcome that was made elsewhere. */
Status variation_finish(const VariantRun *run, Outcome *outcome);
