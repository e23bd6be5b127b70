/* A plant's equations: dx/dt = rates(t, x, u, p) and y = outputs(t, x, u, p), as nodes of a graph.
 *
 * A model is not changed once it is built. A transform copies the struct, keeps the graph and replaces what
 * differs. State i is the variable (KIND_STATE, i), and likewise for inputs and parameters. */
#pragma once

#include "engine/graph/graph.h"

typedef struct Variable {
    const char *name;
    const char *unit;   /* "" if there is none */
    double min, max;    /* of a state (physical) or an input; infinite if there is none */
    Node initial;       /* of a state or an input: an expression of parameters */
    const char *key;    /* under which the text declares it, such as "c[i=2..n]"; may be NULL */
    bool is_structural; /* a parameter that sets a range or an order, and so cannot vary */
} Variable;

typedef struct Variables {
    size_t count;
    Variable *items;
    Node *nodes; /* the variables themselves; for outputs and terms, their expressions */
} Variables;

/* Values for all of a model's variables. */
typedef struct Point {
    double time;
    double *states, *inputs, *parameters;
} Point;

/* When the condition becomes true, the states take the values. */
typedef struct Event {
    const char *name;
    Node condition;
    size_t count, *states;
    Node *values;
} Event;

typedef struct Model {
    Graph *graph;
    const char *time_unit;
    bool names_time_unit; /* rather than leaving it to the default */
    Variables states, inputs, parameters;
    Variables outputs; /* the named states, algebraic variables, transfer functions, then declared outputs */
    Variables terms;
    Variables fields; /* their cells are among the states */
    struct Grid *grid;
    Node *rates;
    /* Above 0 the model is discrete, and its rates are (next x - x) / period. So equilibria are where the
     * rates are zero, as in continuous time. */
    double period;
    Event *events;
    size_t event_count;
    struct AlgebraicGroup *algebraic; /* solved already; kept for algebraic_check_start() */
    size_t algebraic_count;
    Branch *const *branches; /* NULL, but for a copy from model_following_roots() */
    const LookupTable *tables;
    size_t table_count;
    Point start; /* the nominal parameters and the initial values at time 0 */
} Model;

const Variables *model_variables(const Model *model, Kind kind);
const Variable *model_variable(const Model *model, Symbol symbol);

/* Looks among the given kinds; a state is found as a state if that is allowed, else as an output. */
bool model_find(const Model *model, const char *name, unsigned kinds, Symbol *symbol);

/* Why model_find() failed: what the name is instead, or the nearest one. */
const char *model_explain_unknown(Arena *arena, const Model *model, const char *name, unsigned kinds);

/* The state that an output is, or SIZE_MAX. */
size_t model_state_of_output(const Model *model, size_t output);

/* For a discrete model: the rate of a state that has this next value, and the next value of a state. */
Node model_rate_of_next(const Model *model, Node state, Node next);
Node model_next(const Model *model, size_t state);

/* The name of the first variable of these kinds in an expression, for messages; "" if there is none. */
const char *model_name_in(const Model *model, Node node, unsigned kinds);

/* A point with memory of its own. */
Point point_copy(Arena *arena, const Model *model, const Point *point);

/* One expression's value, for set-up. */
double model_evaluate(const Model *model, Node node, const Point *point);

/* Sets the point's states and inputs to their initial values under its parameters. */
void model_initialise(const Model *model, Point *point);

/* Gives a copy of a model one more parameter, whose index is the count before, and returns its node. */
Node model_add_parameter(Arena *arena, Model *copy, const char *name, double value);

/* A positive size for a variable near `value`, to scale by: its magnitude, else its range, else 1. */
double variable_scale(const Variable *variable, double value);
