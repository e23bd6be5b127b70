#include "engine/model/language/model_text.h"

#include "engine/model/language/event_text.h"
#include "engine/model/language/field_text.h"
#include "engine/spec/limits.h"

#define FIELD(member) offsetof(VariableText, member)
#define UNIT                                                                                  \
    {                                                                                         \
        "unit", "Shown on plots and in exports; never converted.", &option_text, FIELD(unit), \
            .range = BETWEEN(0, 100)                                                          \
    }
#define DESCRIPTION                                                                      \
    {                                                                                    \
        "description", "What it stands for.", &option_text, .offset = FIELD(description) \
    }

static const Option parameter_members[] = {
    {"value", "The nominal value.", &option_number, FIELD(value), .required = true},
    UNIT,
    DESCRIPTION,
    {0},
};

static const Option input_members[] = {
    {"initial",
     "The value at the start: a number or an expression of parameters. Default: 0, or the bound nearest to "
     "it.",
     &option_expression, .offset = FIELD(initial)},
    {"min", "The least that the actuator gives.", &option_number, .offset = FIELD(min)},
    {"max", "The most that the actuator gives.", &option_number, .offset = FIELD(max)},
    UNIT,
    DESCRIPTION,
    {0},
};

static const Option state_members[] = {
    {"initial", "The value at the start: a number or an expression of parameters.", &option_expression,
     FIELD(initial), .fallback = "0"},
    {"min", "A physical bound, such as an empty tank. The simulated state stops there.", &option_number,
     .offset = FIELD(min)},
    {"max", "A physical bound, such as a tank's rim. The simulated state stops there.", &option_number,
     .offset = FIELD(max)},
    {"rate", "The state's derivative with respect to time. Required, unless the model has a period.",
     &option_expression, .offset = FIELD(expression)},
    {"next", "In a model with a period, the state's value one period later.", &option_expression,
     .offset = FIELD(next)},
    UNIT,
    DESCRIPTION,
    {0},
};

static const Option formula_members[] = {
    {"expression", "How it is computed.", &option_expression, FIELD(expression), .required = true},
    UNIT,
    DESCRIPTION,
    {0},
};

static void check_bounds(Place place, void *target)
{
    const VariableText *text = target;
    if (json_is_object(place.value))
        bounds_check(place, text->min, text->max);
}

static void check_table(Place place, void *target)
{
    const TableText *table = target;
    if (table->x.count != table->y.count)
        refuse(place_member(place, "y"), "has %zu values, but x has %zu", table->y.count, table->x.count);
    for (size_t i = 1; i < table->x.count; i++) {
        if (!(table->x.items[i] > table->x.items[i - 1])) {
            refuse(place_item(place_member(place, "x"), i), "x must rise, but %g follows %g",
                   table->x.items[i], table->x.items[i - 1]);
            return;
        }
    }
}

static const Option table_members[] = {
    {"x", "The arguments, rising.", &option_list, offsetof(TableText, x), .required = true,
     .range = BETWEEN(2, LIMIT_POINTS), .item = &any_number},
    {"y", "The value at each argument.", &option_list, offsetof(TableText, y), .required = true,
     .range = BETWEEN(2, LIMIT_POINTS), .item = &any_number},
    {"description", "What it stands for.", &option_text, .offset = offsetof(TableText, description)},
    {0},
};

#define VARIABLE(table, short_for) \
    .type = &option_object, .members = (table), .size = sizeof(VariableText), .shorthand = (short_for)

static const Option parameter = {VARIABLE(parameter_members, "value")};
static const Option input = {VARIABLE(input_members, "initial"), .check = check_bounds};
static const Option state = {VARIABLE(state_members, "rate"), .check = check_bounds};
static const Option formula = {VARIABLE(formula_members, "expression")};
static const Option table = {
    .type = &option_object, .members = table_members, .size = sizeof(TableText), .check = check_table};

static const Option model_members[] = {
    {"name", "A label for the model.", &option_text, offsetof(ModelText, name), .range = BETWEEN(0, 200)},
    {"description", "What the plant is.", &option_text, .offset = offsetof(ModelText, description)},
    {"time_unit", "The unit of all times and rates; never converted.", &option_text,
     offsetof(ModelText, time_unit), "\"s\"", .range = BETWEEN(0, 100)},
    {"parameters", "Constants, each a number or an object with a value.", &option_map,
     offsetof(ModelText, parameters), "{}", .range = BETWEEN(0, LIMIT_PARAMETERS), .item = &parameter},
    {"inputs", "What a controller or a signal sets.", &option_map, offsetof(ModelText, inputs), "{}",
     .range = BETWEEN(0, LIMIT_INPUTS), .item = &input},
    {"states",
     "The differential equations. Every state is an output too. Only a model with fields may have none.",
     &option_map, offsetof(ModelText, states), "{}", .range = BETWEEN(0, LIMIT_STATES), .item = &state},
    {"grid", "The cells on which the fields are solved.", &option_maybe_object, offsetof(ModelText, grid),
     .members = grid_members, .size = sizeof(GridText)},
    {"fields", "Quantities that vary along z, each with its partial differential equation.", &option_map,
     offsetof(ModelText, fields), .range = BETWEEN(0, LIMIT_FIELDS), .item = &field_option},
    {"terms", "Named parts of expressions, in any order.", &option_map, offsetof(ModelText, terms), "{}",
     .range = BETWEEN(0, LIMIT_TERMS), .item = &formula},
    {"outputs", "Further quantities to record, measure or control.", &option_map,
     offsetof(ModelText, outputs), "{}", .range = BETWEEN(0, LIMIT_OUTPUTS), .item = &formula},
    {"tables", "Piecewise linear functions, called as name(x), and level beyond their ends.", &option_map,
     offsetof(ModelText, tables), "{}", .range = BETWEEN(0, LIMIT_TABLES), .item = &table},
    {"period", "Makes the model discrete: the time from one value of the states to the next.", &option_number,
     offsetof(ModelText, period), .range = BETWEEN(1e-30, 1e30)},
    {"events", "Sudden changes of states, each at the moment when its condition becomes true.", &option_map,
     offsetof(ModelText, events), .range = BETWEEN(0, LIMIT_EVENTS), .item = &event_option},
    {"diagram", "How the dashboard draws the plant.", &option_maybe_object, offsetof(ModelText, diagram),
     .members = diagram_members, .size = sizeof(Diagram)},
    {0},
};

const Option model_text_option = {.help = "A plant's equations.",
                                  .type = &option_object,
                                  .members = model_members,
                                  .size = sizeof(ModelText)};
