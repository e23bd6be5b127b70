/* An object whose "type" chooses among several option tables, as a controller's or a study's does. */
#pragma once

#include "engine/spec/option.h"

typedef struct Variants {
    const char *what;     /* for messages, such as "controller" */
    const char *fallback; /* the type of an object that names none, or NULL */
    const Option *shared; /* members that all types have; they are read first */
    /* An object option for each index until NULL. Its name is the type's. */
    const Option *(*at)(size_t index);
} Variants;

/* Returns the index of the type, or SIZE_MAX if that is wrong. `*options` is a new struct of its options. */
size_t variant_read(Place place, const Variants *variants, void *shared, void **options);

json_t *variant_schema(const Variants *variants, json_t *definitions);
