#include "engine/control/kernel/ports.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/model/linearise.h"

#include <string.h>

size_t ports_find(const Ports *ports, const char *name)
{
    for (size_t i = 0; i < ports->count; i++)
        if (strcmp(ports->items[i].name, name) == 0)
            return i;
    return SIZE_MAX;
}

size_t ports_add(Arena *arena, Ports *ports, Port port)
{
    size_t position = ports_find(ports, port.name);
    return position != SIZE_MAX ? position : APPEND(arena, ports->items, ports->count, port);
}

Port port_of(const Model *model, Symbol symbol)
{
    const Variable *variable = model_variable(model, symbol);
    return (Port){variable->name, variable->unit, symbol.kind};
}

size_t port_index(const Model *model, const Port *port)
{
    Symbol symbol;
    return model_find(model, port->name, port->kind, &symbol) ? symbol.index : SIZE_MAX;
}

double *port_value(const Model *model, const Point *point, const Port *port)
{
    return (port->kind == KIND_INPUT ? point->inputs : point->parameters) + port_index(model, port);
}

json_t *ports_json(const Ports *ports, const size_t *indices, size_t count)
{
    json_t *names = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(names, json_from_text(ports->items[indices ? indices[i] : i].name));
    return names;
}

Status ports_linearise(Arena *arena, const Model *model, const Point *point, const Ports *inputs,
                       const Ports *outputs, LinearSystem *system, Error *error)
{
    size_t n = model->states.count, m = inputs->count, p = outputs->count;
    size_t *columns = NEW(arena, size_t, m), *rows = NEW(arena, size_t, p);
    bool *needed = NEW(arena, bool, model->outputs.count);
    SymbolList parameters = {0};
    for (size_t j = 0; j < m; j++) {
        columns[j] = port_index(model, &inputs->items[j]);
        if (columns[j] != SIZE_MAX && inputs->items[j].kind == KIND_PARAMETER)
            columns[j] = model->inputs.count + APPEND(arena, parameters.items, parameters.count,
                                                      (Symbol){KIND_PARAMETER, columns[j]});
    }
    for (size_t i = 0; i < p; i++) {
        rows[i] = port_index(model, &outputs->items[i]);
        if (rows[i] != SIZE_MAX)
            needed[rows[i]] = true;
    }
    LinearModel linear;
    Status status = linear_model_new(arena, model, point, &parameters, needed, &linear, error);
    if (status)
        return status;
    const LinearSystem *all = &linear.system;
    *system = (LinearSystem){.states = n,
                             .inputs = m,
                             .outputs = p,
                             .a = all->a,
                             .b = dense_new(arena, n, m),
                             .c = dense_new(arena, p, n),
                             .d = dense_new(arena, p, m),
                             .period = all->period};
    for (size_t j = 0; j < m; j++)
        if (columns[j] != SIZE_MAX)
            dense_copy_block(n, 1, all->b + columns[j], all->inputs, system->b + j, m);
    for (size_t i = 0; i < p; i++) {
        if (rows[i] == SIZE_MAX)
            continue;
        dense_copy(n, all->c + rows[i] * n, system->c + i * n);
        for (size_t j = 0; j < m; j++)
            system->d[i * m + j] = columns[j] == SIZE_MAX ? 0 : all->d[rows[i] * all->inputs + columns[j]];
    }
    return STATUS_OK;
}
