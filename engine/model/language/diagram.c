#include "engine/model/language/diagram.h"

#include <string.h>

/* More would not be legible on a screen. */
enum { GRID_SIZE = 12, MOST_TANKS = 48, MOST_FLOWS = 200, LABEL_LENGTH = 40 };

static const Option tank_members[] = {
    {"column", "Its place from the left, from 0.", &option_count, offsetof(DiagramTank, column), "0",
     .range = BETWEEN(0, GRID_SIZE - 1)},
    {"row", "Its place from the top, from 0.", &option_count, offsetof(DiagramTank, row), "0",
     .range = BETWEEN(0, GRID_SIZE - 1)},
    {"full", "The level at the rim. Default: the state's max, or a little over the highest level of the run.",
     &option_number, offsetof(DiagramTank, full), .range = POSITIVE},
    {"shape", "How its walls are drawn.", &option_choice, offsetof(DiagramTank, shape), "\"straight\"",
     .choices = (const char *const[]){"straight", "cone", NULL}},
    {"label", "Shown in place of the variable's name.", &option_text, offsetof(DiagramTank, label),
     .range = BETWEEN(0, LABEL_LENGTH)},
    {0},
};

static const Option flow_members[] = {
    {"from", "The tank that it leaves. Without one, it is a supply.", &option_text,
     .offset = offsetof(DiagramFlow, from)},
    {"to", "The tank that it enters. Without one, it is a drain.", &option_text,
     .offset = offsetof(DiagramFlow, to)},
    {"rate", "How much flows: an expression of the model's variables.", &option_expression,
     offsetof(DiagramFlow, rate), .required = true},
    {"label", "Shown beside the pipe.", &option_text, offsetof(DiagramFlow, label),
     .range = BETWEEN(0, LABEL_LENGTH)},
    {0},
};

static const Option any_tank = {.type = &option_object, .members = tank_members, .size = sizeof(DiagramTank)};
static const Option any_flow = {.type = &option_object, .members = flow_members, .size = sizeof(DiagramFlow)};

const Option diagram_members[] = {
    {"tanks", "Keyed by the state or output that is the tank's level.", &option_map, offsetof(Diagram, tanks),
     .required = true, .range = BETWEEN(1, MOST_TANKS), .item = &any_tank},
    {"flows", "The pipes.", &option_list, offsetof(Diagram, flows), "[]", .range = BETWEEN(0, MOST_FLOWS),
     .item = &any_flow},
    {0},
};

static void check_tank(const Diagram *diagram, size_t index, Place place, const Model *model)
{
    const unsigned kinds = KIND_STATE | KIND_OUTPUT;
    const char *name = diagram->tanks.keys[index];
    Symbol symbol;
    if (!model_find(model, name, kinds, &symbol))
        refuse(place, "%s", model_explain_unknown(place.reader->arena, model, name, kinds));

    const DiagramTank *tanks = diagram->tanks.items;
    for (size_t i = 0; i < index; i++) {
        if (tanks[i].column == tanks[index].column && tanks[i].row == tanks[index].row) {
            refuse(place, "'%s' already stands in column %zu and row %zu", diagram->tanks.keys[i],
                   tanks[i].column, tanks[i].row);
            return;
        }
    }
}

static void check_end(const Diagram *diagram, Place place, const char *name)
{
    if (!name)
        return;
    for (size_t i = 0; i < diagram->tanks.count; i++)
        if (strcmp(diagram->tanks.keys[i], name) == 0)
            return;
    refuse_unknown(place, "tank", name, diagram->tanks.keys, diagram->tanks.count);
}

static void check_flow(const Diagram *diagram, const DiagramFlow *flow, Place place, const Model *model)
{
    if (!flow->rate.place.value)
        return; /* refused already */
    expression_parse(&flow->rate, model, ALL_KINDS);
    check_end(diagram, place_member(place, "from"), flow->from);
    check_end(diagram, place_member(place, "to"), flow->to);
    if (!flow->from && !flow->to)
        refuse(place, "a flow needs 'from', 'to' or both");
    else if (flow->from && flow->to && strcmp(flow->from, flow->to) == 0)
        refuse(place_member(place, "to"), "a flow cannot enter the tank that it leaves");
}

void diagram_check(const Diagram *diagram, Place place, const Model *model)
{
    if (!diagram)
        return;
    Place tanks = place_member(place, "tanks"), flows = place_member(place, "flows");
    for (size_t i = 0; i < diagram->tanks.count; i++)
        check_tank(diagram, i, place_member(tanks, diagram->tanks.keys[i]), model);
    for (size_t i = 0; i < diagram->flows.count; i++)
        check_flow(diagram, &diagram->flows.items[i], place_item(flows, i), model);
}
