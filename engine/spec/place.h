/* A position in a definition that is being read, and the list of mistakes found so far.
 *
 * Reading works on a private copy of the JSON and rewrites it in place, so that the copy ends up as the
 * resolved definition. */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

typedef struct Reader {
    Arena *arena;
    json_t *errors;                /* [{"pointer", "message"}] */
    size_t mistakes;               /* also counts those beyond the list's cap */
    const struct Library *library; /* may be NULL */
    json_t *datasets;              /* {id: [columns]}: see reader_use_column() */
    const struct Model *model;     /* whose variables names refer to; NULL while that is not known */
    json_t *definition;            /* the whole copy, for options that inherit from another part of it */
    bool plant_is_sound;           /* the definition's plant has been read, without a mistake */
    /* The definition is one of many, and is read again before it runs. Costly defaults may be left open. */
    bool is_hurried;
} Reader;

typedef struct Place {
    Reader *reader;
    const char *pointer; /* RFC 6901 */
    json_t *value;       /* NULL if there is nothing here */
    json_t *parent;
    const char *key; /* in an object; NULL in a list, where `index` counts */
    size_t index;
} Place;

Reader *reader_new(Arena *arena, const struct Library *library);

/* False once the list is full, when a costly explanation would not be seen. */
bool reader_lists_mistakes(const Reader *reader);

/* Notes that a run will read this column, so that it travels with the job. */
void reader_use_column(Reader *reader, const char *dataset, const char *column);

/* The root of a copy of `document`. */
Place place_root(Reader *reader, const json_t *document);

/* These work on places that hold nothing too, so a mistake can be reported where something is missing. */
Place place_member(Place object, const char *key);
Place place_item(Place list, size_t index);

/* Puts `value` at the place, taking over the reference. The parent must exist. */
void place_set(Place *place, json_t *value);

/* Writes a default that depends on other options into the resolved definition, unless `key` is there. Takes
 * over the reference. */
void place_fill(Place object, const char *key, json_t *value);

/* Records a mistake and returns false. */
bool refuse(Place place, const char *format, ...) PRINTF_LIKE(2, 3);

/* Refuses with "must be EXPECTED, not a list", naming what is there. */
bool refuse_type(Place place, const char *expected);

/* Refuses with "unknown WHAT 'WORD'", suggesting the nearest candidate or listing them. */
bool refuse_unknown(Place place, const char *what, const char *word, const char *const *candidates,
                    size_t count);

/* That message alone. */
const char *unknown_message(Arena *arena, const char *what, const char *word, const char *const *candidates,
                            size_t count);

/* Checks that the place holds an object. An empty list becomes one, as MATLAB writes both alike. */
bool place_expect_object(Place *place);
