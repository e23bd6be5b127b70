/* A model as it is written: the options of the model language, before any expression is parsed. */
#pragma once

#include "engine/model/language/diagram.h"
#include "engine/model/language/expression.h"

/* One struct serves every kind of variable; each kind's options fill their part of it. */
typedef struct VariableText {
    const char *unit, *description;
    double value, min, max;
    Expression initial, expression, next;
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

typedef struct ModelText {
    const char *name, *description, *time_unit;
    VariableTexts parameters, inputs, states, terms, outputs;
    GridText *grid;
    MAP_OF(FieldText) fields;
    MAP_OF(TableText) tables;
    double period;
    MAP_OF(EventText) events;
    Diagram *diagram;
} ModelText;

extern const Option model_text_option;

/* Builds the model that is written at `place`, and reports its mistakes there. The names of the model that it
 * returns are right even if there were mistakes, but nothing else is; it returns NULL if not even they are.
 */
Model *model_read(Place place);

/* The same with the number of cells at `cells` in place of the grid's own, if that place holds a valid one.
 */
Model *model_read_with_cells(Place place, Place cells);
