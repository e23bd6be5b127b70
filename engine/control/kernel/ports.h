/* A kernel's inputs and outputs. They go by name, so that one list serves a plant, a simpler model of it and
 * a log. */
#pragma once

#include "engine/math/lti/linear_system.h"
#include "engine/model/variable_options.h"

typedef struct Port {
    const char *name, *unit;
    Kind kind; /* KIND_INPUT or KIND_PARAMETER; KIND_OUTPUT, or KIND_FIELD for a coefficient of a field */
} Port;

typedef LIST_OF(Port) Ports;

/* The position of a name, or SIZE_MAX. */
size_t ports_find(const Ports *ports, const char *name);

/* Appends a port unless its name is there, and returns its position. */
size_t ports_add(Arena *arena, Ports *ports, Port port);

Port port_of(const Model *model, Symbol symbol);

/* The index of the model's variable of that name and kind, or SIZE_MAX. */
size_t port_index(const Model *model, const Port *port);

/* Where a point keeps an input port, which the model must have. */
double *port_value(const Model *model, const Point *point, const Port *port);

/* NULL `indices` stand for 0, 1, 2, ... A new reference. */
json_t *ports_json(const Ports *ports, const size_t *indices, size_t count);

/* The linearisation from the ports `inputs` to `outputs`. A port that the model lacks gets zeros. */
Status ports_linearise(Arena *arena, const Model *model, const Point *point, const Ports *inputs,
                       const Ports *outputs, LinearSystem *system, Error *error);
