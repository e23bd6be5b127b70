/* Option tables. Whatever a definition may say is declared once, as an Option; checking it, reading it into a
 * struct, filling in defaults and describing it as JSON Schema all follow from that.
 *
 *     static const Option options[] = {
 *         {"horizon", "Samples predicted.", &option_count, offsetof(Tuning, horizon), .fallback = "20",
 *          .range = BETWEEN(1, 1000)},
 *         {0},
 *     };
 *
 * The types that name a model's variables are in engine/model/variable_options.h, and signals in
 * engine/signal/signal.h. */
#pragma once

#include "engine/spec/place.h"

#include <math.h>
#include <stddef.h>

typedef struct Option Option;

typedef struct OptionType {
    size_t size; /* of the target; 0 if the option gives it */
    /* Reads what is at `place` into `target`; returns false if it refused anything. */
    bool (*read)(Place place, const Option *option, void *target);
    /* A new reference. Shared parts go into `definitions`. */
    json_t *(*schema)(const Option *option, json_t *definitions);
    /* Sets the target of an option that is absent and has no default. NULL leaves zeros. */
    void (*absent)(void *target);
} OptionType;

typedef struct Range {
    bool bounded;
    double min, max;
    bool open_min, open_max;
} Range;

// clang-format off
#define BETWEEN(low, high) {true, low, high, false, false}
#define STRICTLY_BETWEEN(low, high) {true, low, high, true, true}
#define ABOVE_UP_TO(low, high) {true, low, high, true, false}
#define POSITIVE {true, 0, INFINITY, true, false}
#define NOT_NEGATIVE {true, 0, INFINITY, false, false}
// clang-format on

struct Option {
    const char *name; /* NULL ends a table */
    const char *help; /* a sentence or two for the user */
    const OptionType *type;
    size_t offset;
    const char *fallback;       /* the default as JSON text, or NULL */
    Range range;                /* of a number; of the length of a text, a list or a map */
    const char *const *choices; /* of a choice, ending with NULL */
    const Option *members;      /* of an object */
    size_t size;                /* of an object's struct */
    const char *shorthand;      /* of an object: the member that a lone number or text stands for */
    const Option *item;         /* of a list or a map */
    unsigned kinds;             /* of a variable's name: which KIND_ flags it may have */
    bool required;
    /* Checks that need nothing but this option's own value. Called if it was read without a mistake. */
    void (*check)(Place place, void *target);
};

#define LIST_OF(Type) \
    struct {          \
        Type *items;  \
        size_t count; \
    }

/* In written order. `symbols` is set where the keys name variables. */
#define MAP_OF(Type)                  \
    struct {                          \
        Type *items;                  \
        size_t count;                 \
        const char **keys;            \
        const struct Symbol *symbols; \
    }

typedef LIST_OF(double) NumberList;
typedef LIST_OF(const char *) TextList;
typedef LIST_OF(void) AnyList;
typedef MAP_OF(double) NumberMap;
typedef MAP_OF(void) AnyMap;

/*                                              target           if absent */
extern const OptionType option_number;       /* double           NAN       */
extern const OptionType option_count;        /* size_t           0         */
extern const OptionType option_flag;         /* bool             false     */
extern const OptionType option_text;         /* const char *     NULL      */
extern const OptionType option_choice;       /* int              -1        */
extern const OptionType option_json;         /* json_t *         NULL      */
extern const OptionType option_object;       /* the struct       zeros     */
extern const OptionType option_maybe_object; /* a pointer to it  NULL      */
extern const OptionType option_list;         /* LIST_OF          empty     */
extern const OptionType option_map;          /* MAP_OF           empty     */

/* Items that many lists and maps share. */
extern const Option any_number, positive_number, not_negative_number, any_text;

/* Reads one value. Returns false if anything in it was refused. */
bool option_read(Place place, const Option *option, void *target);

/* Reads the member `option->name` of an object into the struct at `base`, or fills in its default. A member
 * that is null counts as absent. */
bool option_read_member(Place object, const Option *option, void *base);

/* Refuses every key of an object that is in none of the tables, of which NULL is the last. */
bool options_refuse_others(Place object, const Option *const *tables);

bool range_check(Place place, const Range *range, double value);

/* Refuses an object whose "min" is above its "max". NAN stands for no bound. */
bool bounds_check(Place object, double min, double max);
