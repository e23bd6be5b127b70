/* A model as it is written: the options of the model language, before any expression is parsed. */
#pragma once

#include "engine/model/language/diagram.h"
#include "engine/model/language/expression.h"

/* One struct serves every kind of variable; each kind's options fill their part of it. */
typedef struct VariableText {
    const char *unit, *description;
    double min, max;
    Expression initial, expression, next;
    Place place;       /* of its entry; set when it is declared */
    size_t linear_row; /* from 1, if `linear` has its equation */
} VariableText;

typedef struct TableText {
    NumberList x, y;
    const char *description;
} TableText;

typedef struct GridText {
    size_t cells;
    double length;
} GridText;

typedef struct FieldText {
    VariableText variable;
    int backward;
    Expression values[2], slopes[2]; /* at the inlet and at the outlet */
} FieldText;

typedef struct EventText {
    Expression when;
    MAP_OF(Expression) set;
    const char *description;
} EventText;

typedef MAP_OF(VariableText) VariableTexts;

typedef LIST_OF(Expression) RowText;
typedef LIST_OF(RowText) MatrixText;

typedef struct LinearText {
    MatrixText a, b, c, d;
    TextList states, inputs, outputs;
    bool is_sound; /* it was read without a mistake */
} LinearText;

typedef struct ModelText {
    const char *name, *description, *time_unit;
    VariableTexts parameters, inputs, states, terms, outputs, algebraic, transfer;
    LinearText *linear;
    MAP_OF(Expression) initial;
    GridText *grid;
    MAP_OF(FieldText) fields;
    MAP_OF(TableText) tables;
    double period;
    MAP_OF(EventText) events;
    Diagram *diagram;
} ModelText;

extern const Option model_text_option;

/* The sections of which a model needs one, and then NULL. */
extern const char *const equation_sections[];

/* A number, or a list of numbers or of lists, into an Expression. */
extern const OptionType option_numbers;

/* Builds the model that is written at `place`, and reports its mistakes there. The names of the model that it
 * returns are right even if there were mistakes, but nothing else is; it returns NULL if not even they are.
 */
Model *model_read(Place place);

/* The same for the model of a `plant`, whose parameters and cells may change its size. */
Model *model_read_for_plant(Place place, Place plant);

/* Declares an input that `source` implies, unless the model at `place` has it. The resolved model then shows
 * it. */
void model_text_add_input(Place place, ModelText *text, const char *name, Place source);
