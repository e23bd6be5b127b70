/* What the files that build a model from its text share. model_read.c has the order of the work.
 *
 * Definitions may use one another in any order, so names first get stand-ins: (KIND_TERM, i) for formula i,
 * and (KIND_OUTPUT, i) for an algebraic variable or a transfer function that is output i. */
#pragma once

#include "engine/model/algebraic.h"
#include "engine/model/grid.h"
#include "engine/model/language/model_text.h"

typedef enum Progress { UNTOUCHED, IN_PROGRESS, RESOLVED } Progress;

/* A term, a declared output or the condition at an end of a field. */
typedef struct Formula {
    const char *name;
    const VariableText *text;
    const Expression *expression;
    Node *home; /* in the model */
    Progress progress;
    bool is_refused;
    size_t *needs, need_count; /* the formulas in it that may not be resolved yet */
    bool is_end, is_slope;
    size_t field;
    Side side;
} Formula;

typedef struct Builder {
    Arena *arena;
    Place place;
    Place plant;    /* whose parameters, initial values and cells replace the model's; may hold nothing */
    ModelText text; /* after declare_all(), with one entry for each element of a range */
    Model *model;
    size_t earlier_mistakes; /* the reader's, before this model */
    Vocabulary vocabulary;
    json_t *sections; /* {name: where it was declared} */
    Formula *formulas;
    size_t formula_count;
    Node *meanings; /* of the formulas */
    /* The algebraic variables and then the transfer functions are the outputs from this one on. Their
     * nodes are their stand-ins until they are solved. */
    size_t first_unknown;
    Algebraic *equations; /* one for each of them */
    Node *unknown_starts; /* their values while the transfer functions are at rest */
    /* Of transfer functions. They follow the written states, and with fields `inner_room` is kept for them.
     */
    size_t inner_count, inner_room;
} Builder;

/* declare.c */

/* Gives the model its variables and tables, with no equations yet. */
void declare_all(Builder *b);

/* The elements that the keys of a section declare. A key that is wrong is refused. `sources` gets the
 * position of each one's key. */
Elements declare_elements(Builder *b, Place section, const char *const *keys, size_t count,
                          const RangeIndex *outer, size_t limit, size_t **sources);

/* formulas.c */

/* With stand-ins. A mistake leaves a harmless node, so that reading can go on to find the next. */
Node builder_parse_raw(Builder *b, const Expression *expression);
/* Replaces each variable of these kinds with what `meaning` gives for it. */
Node builder_replace(Builder *b, Node node, unsigned kinds, Node (*meaning)(Builder *b, Symbol symbol));
/* Replaces the stand-ins, as far as their meanings are known. */
Node builder_resolve(Builder *b, Node node);
/* Parses and resolves an expression whose variables must be of these kinds. */
Node builder_parse(Builder *b, const Expression *expression, unsigned kinds);

void formulas_build(Builder *b);
/* Puts the solutions of the unknowns into the formulas. */
void formulas_finish(Builder *b);

/* model_fields.c */

void fields_declare(Builder *b);
void fields_declare_ends(Builder *b);
void fields_build_initial(Builder *b);
void fields_build_rates(Builder *b);

/* linear_text.c */

/* Checks `linear`, and adds its variables to the other sections of the text. */
void linear_declare(Builder *b);
/* A x + B u or C x + D u, with stand-ins, for a state or an output that has a `linear_row`. */
Node linear_row(Builder *b, const VariableText *text, Kind kind);

/* transfer_text.c */

/* Gives a model that is one transfer function its input. */
void transfer_declare_input(Builder *b);
/* Adds the inner states, whose rates still have stand-ins, and returns the value of each entry. */
Node *transfer_build(Builder *b);

/* algebraic_text.c */

void algebraic_read(Builder *b);
/* Fills in the algebraic variables' part of `unknown_starts`. */
void algebraic_solve_start(Builder *b);
/* Solves the algebraic equations together with `transfers`, the values of the transfer functions. */
void unknowns_solve(Builder *b, const Node *transfers);
