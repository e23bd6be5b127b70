#include "engine/spec/edition.h"

#include "engine/base/pointer.h"

#include <string.h>

enum { EDITION_FIRST = 1, EDITION_LATEST = 2 };

const Option edition_options[] = {
    {"defaults",
     "The edition of the defaults that fill in a controller's options. 1 gives those of the first release. "
     "Default: 2, or 1 in a resolved definition of that release.",
     &option_count, .range = BETWEEN(EDITION_FIRST, EDITION_LATEST)},
    {0},
};

/* The first release named no edition, but it wrote all of these, even where they were empty. */
static const char *const ALWAYS_WRITTEN[] = {
    "/seed",   "/inputs",      "/changes",         "/disturbances",   "/sensors",          "/actuators",
    "/limits", "/uncertainty", "/operating_point", "/time/tolerance", "/controller/start",
};

static bool leads_to(const char *prefix, const char *pointer)
{
    size_t length = strlen(prefix);
    return strncmp(pointer, prefix, length) == 0 && (!pointer[length] || pointer[length] == '/');
}

/* A resolved definition leaves out what differs between the runs of a sweep or a tuning. */
static bool is_varied(const json_t *study, const char *pointer)
{
    for (; study; study = json_object_get(study, "study")) {
        json_t *vary = json_object_get(study, "vary");
        for (void *at = json_object_iter(vary); at; at = json_object_iter_next(vary, at))
            if (leads_to(json_object_iter_key(at), pointer) || leads_to(pointer, json_object_iter_key(at)))
                return true;
    }
    return false;
}

static bool is_first_resolved(json_t *definition)
{
    bool has_controller = json_object_get(definition, "controller") != NULL;
    for (size_t k = 0; k < COUNT_OF(ALWAYS_WRITTEN); k++) {
        const char *pointer = ALWAYS_WRITTEN[k];
        bool is_expected = has_controller || !leads_to("/controller", pointer);
        if (is_expected && !json_at(definition, pointer) &&
            !is_varied(json_object_get(definition, "study"), pointer))
            return false;
    }
    return true;
}

void edition_read(Place root)
{
    size_t edition = 0;
    if (!option_read_member(root, edition_options, &edition))
        return;
    if (!edition)
        edition = is_first_resolved(root.value) ? EDITION_FIRST : EDITION_LATEST;
    json_object_set_new(root.value, "defaults", json_integer((json_int_t)edition));
}

bool edition_is_first(Place place)
{
    return json_integer_value(json_object_get(place.reader->definition, "defaults")) == EDITION_FIRST;
}

void edition_pass_on(Place place, json_t *variant)
{
    if (edition_is_first(place) || is_first_resolved(variant))
        json_object_set(variant, "defaults", json_object_get(place.reader->definition, "defaults"));
}
