/* Three passes over the nodes that the outputs need: choose an instruction for each, fusing a product into
 * its only user; find where each value is last read; hand out rows, reusing them so that they stay in the
 * first-level cache. */
#include "engine/graph/tape_compiler.h"

#include <assert.h>

#define NO_ROW SIZE_MAX

typedef struct Value {
    NodeInfo info;
    Code code;          /* CODE_END if it needs no instruction of its own */
    size_t operands[3]; /* positions; those that the instruction does not read repeat the first */
    size_t users, last_user, row;
    size_t call;    /* of a list of arguments: its number plus 1, once it has one */
    bool settled;   /* depends on no input */
    bool scalar;    /* the same in every lane */
    bool temporary; /* its row is free after the last user */
} Value;

typedef struct Compiler {
    Arena *arena;
    const Graph *graph;
    const TapePlan *plan;
    size_t width;
    Value *values;
    size_t count;
    size_t *output_positions;
    size_t *free_rows, free_count;
    size_t table_count;
    Compiled compiled;
} Compiler;

/* Division is as slow as a square root, so wide tapes multiply by a reciprocal that is computed ahead. */
static Node *divide_ahead(Arena *arena, Graph *graph, const TapePlan *plan)
{
    size_t count = 0;
    const Node *order = graph_walk(graph, plan->outputs, plan->output_count, &count);
    bool *varies = NEW(arena, bool, count);
    Node *images = NEW(arena, Node, count);
    for (size_t i = 0; i < plan->input_count; i++)
        if (graph_walk_position(graph, plan->inputs[i]) != SIZE_MAX)
            varies[graph_walk_position(graph, plan->inputs[i])] = true;
    for (size_t i = 0; i < count; i++) {
        NodeInfo info = graph_node(graph, order[i]);
        size_t arity = operation_arity(info.operation);
        bool last_varies = false;
        for (size_t k = 0; k < arity; k++) {
            size_t operand = graph_walk_position(graph, info.operands[k]);
            last_varies = varies[operand];
            varies[i] |= last_varies;
            info.operands[k] = images[operand];
        }
        if (info.operation == OP_DIVIDE && varies[i] && !last_varies)
            images[i] =
                graph_multiply(graph, info.operands[0], graph_divide(graph, NODE_ONE, info.operands[1]));
        else
            images[i] = arity ? graph_apply(graph, info.operation, info.operands, info.table) : order[i];
    }
    Node *outputs = NEW(arena, Node, plan->output_count);
    for (size_t i = 0; i < plan->output_count; i++)
        outputs[i] = images[graph_walk_position(graph, plan->outputs[i])];
    return outputs;
}

static void place_variables(Compiler *c, const Graph *graph, const Node *variables, size_t count, bool fixed)
{
    for (size_t i = 0; i < count; i++, c->compiled.rows++) {
        size_t position = graph_walk_position(graph, variables[i]);
        if (position == SIZE_MAX)
            continue;
        Value *value = &c->values[position];
        value->row = c->compiled.rows;
        value->settled = fixed;
        value->scalar = fixed && (!c->plan->fixed_by_lane || i + c->plan->fixed_alike >= count);
    }
}

static void collect_values(Compiler *c, Graph *graph, const Node *outputs)
{
    const TapePlan *plan = c->plan;
    const Node *order = graph_walk(graph, outputs, plan->output_count, &c->count);
    c->values = NEW(c->arena, Value, c->count);
    for (size_t i = 0; i < c->count; i++)
        c->values[i] =
            (Value){.info = graph_node(graph, order[i]), .row = NO_ROW, .settled = true, .scalar = true};
    place_variables(c, graph, plan->fixed, plan->fixed_count, true);
    place_variables(c, graph, plan->inputs, plan->input_count, false);

    for (size_t i = 0; i < c->count; i++) {
        Value *value = &c->values[i];
        assert(value->info.operation != OP_VARIABLE || value->row != NO_ROW);
        size_t arity = operation_arity(value->info.operation);
        for (size_t k = 0; k < 3 && arity > 0; k++) {
            value->operands[k] = graph_walk_position(graph, value->info.operands[k < arity ? k : 0]);
            Value *operand = &c->values[value->operands[k]];
            operand->users += k < arity;
            value->settled &= operand->settled;
            value->scalar &= operand->scalar;
        }
    }
    c->output_positions = NEW(c->arena, size_t, plan->output_count);
    for (size_t i = 0; i < plan->output_count; i++, c->compiled.rows++) {
        c->output_positions[i] = graph_walk_position(graph, outputs[i]);
        Value *value = &c->values[c->output_positions[i]];
        value->users++;
        if (value->row == NO_ROW && value->info.operation != OP_CONSTANT)
            value->row = c->compiled.rows;
    }
}

/* Takes the factors of operand `k` as the instruction's a and b, if that is a product with no other use. */
static bool absorb_product(Compiler *c, Value *user, size_t k)
{
    Value *product = &c->values[user->operands[k]];
    if (product->info.operation != OP_MULTIPLY || product->users > 1 || product->settled != user->settled)
        return false;
    size_t other = user->info.operation == OP_SQRT ? product->operands[0] : user->operands[1 - k];
    user->operands[0] = product->operands[0];
    user->operands[1] = product->operands[1];
    user->operands[2] = other;
    product->code = CODE_END;
    return true;
}

/* Arithmetic has instructions of its own, and the interpreter's apply_other() does the rest. */
static Code choose_code(Compiler *c, Value *value)
{
    Operation operation = value->info.operation;
    if (operation_arity(operation) == 0)
        return CODE_END;
    if (operation == OP_ROOT)
        return CODE_ROOT;
    if (operation == OP_ARGUMENT) {
        value->operands[0] = value->operands[2] = value->operands[1];
        return CODE_COPY;
    }
    if (operation == OP_NEGATE)
        return CODE_NEGATE;
    if (operation == OP_MULTIPLY)
        return CODE_MULTIPLY;
    if (operation == OP_DIVIDE)
        return CODE_DIVIDE;
    if (operation == OP_SQRT_SLOPE)
        return CODE_SQRT_SLOPE;
    if (operation == OP_SQRT)
        return absorb_product(c, value, 0) ? CODE_SQRT_OF_PRODUCT : CODE_SQRT;
    if (operation == OP_ADD)
        return absorb_product(c, value, 1) || absorb_product(c, value, 0) ? CODE_MULTIPLY_ADD : CODE_ADD;
    if (operation != OP_SUBTRACT)
        return CODE_OTHER;
    if (absorb_product(c, value, 1))
        return CODE_SUBTRACT_PRODUCT;
    return absorb_product(c, value, 0) ? CODE_MULTIPLY_SUBTRACT : CODE_SUBTRACT;
}

/* a and b commute in all the codes that have a scalar form. */
static void prefer_scalar_form(const Compiler *c, Value *value)
{
    static const Code forms[CODE_COUNT] = {
        [CODE_ADD] = CODE_ADD_SCALAR,
        [CODE_MULTIPLY] = CODE_MULTIPLY_SCALAR,
        [CODE_MULTIPLY_ADD] = CODE_MULTIPLY_ADD_SCALAR,
        [CODE_MULTIPLY_SUBTRACT] = CODE_MULTIPLY_SUBTRACT_SCALAR,
        [CODE_SUBTRACT_PRODUCT] = CODE_SUBTRACT_PRODUCT_SCALAR,
    };
    size_t a = value->operands[0], b = value->operands[1];
    if (c->width == 1 || !forms[value->code] || !(c->values[a].scalar || c->values[b].scalar))
        return;
    value->code = forms[value->code];
    if (!c->values[b].scalar) {
        value->operands[0] = b;
        value->operands[1] = a;
    }
}

static void place_lasting_values(Compiler *c)
{
    for (size_t i = 0; i < c->count; i++) {
        Value *user = &c->values[i];
        /* A call reads all of its arguments, long after their last direct user. */
        if (user->info.operation == OP_ARGUMENT)
            user->row = c->compiled.rows++;
        for (size_t k = 0; k < 3 && user->code != CODE_END; k++) {
            Value *operand = &c->values[user->operands[k]];
            operand->last_user = i;
            if (operand->settled && !user->settled && operand->code != CODE_END && operand->row == NO_ROW)
                operand->row = c->compiled.rows++;
        }
    }
    c->compiled.lasting_rows = c->compiled.rows;
    for (size_t i = 0; i < c->count; i++) {
        Value *value = &c->values[i];
        if (value->info.operation != OP_CONSTANT)
            continue;
        value->row = c->compiled.rows++;
        APPEND(c->arena, c->compiled.constants, c->compiled.constant_count,
               (Constant){value->row, value->info.value});
    }
}

static uint16_t table_number(Compiler *c, const LookupTable *table)
{
    for (size_t i = 0; i < c->table_count; i++)
        if (c->compiled.resources.tables[i] == table)
            return (uint16_t)i;
    APPEND(c->arena, c->compiled.resources.tables, c->table_count, table);
    return (uint16_t)(c->table_count - 1);
}

static Instruction root_instruction(Compiler *c, const Value *root)
{
    Resources *resources = &c->compiled.resources;
    Value *list = &c->values[root->operands[0]];
    bool is_first = !list->call;
    if (is_first) {
        Implicit *implicit = graph_arguments(c->graph, root->info.operands[0], NULL);
        RootCall call = {.implicit = implicit,
                         .arguments = NEW(c->arena, uint32_t, implicit->argument_count),
                         .roots = NEW(c->arena, double, implicit->unknown_count * c->width)};
        const Value *link = list;
        for (size_t k = implicit->argument_count; k-- > 0;) {
            call.arguments[k] = (uint32_t)(link->row * c->width);
            link = &c->values[graph_walk_position(c->graph, link->info.operands[0])];
        }
        list->call = 1 + APPEND(c->arena, resources->calls, resources->call_count, call);
    }
    return (Instruction){.code = CODE_ROOT,
                         .out = (uint32_t)(root->row * c->width),
                         .a = is_first,
                         .b = (uint32_t)c->values[root->operands[1]].info.value,
                         .c = (uint32_t)(list->call - 1)};
}

static Instruction instruction_for(Compiler *c, size_t position)
{
    Value *value = &c->values[position];
    uint32_t offsets[3];
    for (size_t k = 0; k < 3; k++) {
        Value *operand = &c->values[value->operands[k]];
        offsets[k] = (uint32_t)(operand->row * c->width);
        if (operand->temporary && operand->last_user == position) {
            operand->temporary = false;
            c->free_rows[c->free_count++] = operand->row;
        }
    }
    if (value->row == NO_ROW) {
        value->row = c->free_count ? c->free_rows[--c->free_count] : c->compiled.rows++;
        value->temporary = true;
    }
    if (value->code == CODE_ROOT)
        return root_instruction(c, value);
    return (Instruction){value->code,
                         value->info.operation,
                         table_number(c, value->info.table),
                         (uint32_t)(value->row * c->width),
                         offsets[0],
                         offsets[1],
                         offsets[2]};
}

static Instruction *emit(Compiler *c, bool settled, size_t *length)
{
    const TapePlan *plan = c->plan;
    Instruction *program = NULL;
    *length = 0;
    for (size_t i = 0; i < c->count; i++) {
        if (c->values[i].code == CODE_END || c->values[i].settled != settled)
            continue;
        Instruction instruction = instruction_for(c, i);
        APPEND(c->arena, program, *length, instruction);
    }
    for (size_t i = 0; i < plan->output_count; i++) {
        const Value *value = &c->values[c->output_positions[i]];
        uint32_t to = (uint32_t)((plan->fixed_count + plan->input_count + i) * c->width);
        uint32_t from = (uint32_t)(value->row * c->width);
        if (value->settled == settled && from != to)
            APPEND(c->arena, program, *length, (Instruction){CODE_COPY, 0, 0, to, from, from, from});
    }
    APPEND(c->arena, program, *length, (Instruction){.code = CODE_END});
    --*length;
    return program;
}

Compiled tape_compile(Arena *arena, Graph *graph, const TapePlan *plan, size_t width)
{
    Compiler c = {.arena = arena, .graph = graph, .plan = plan, .width = width};
    collect_values(&c, graph, width > 1 ? divide_ahead(arena, graph, plan) : plan->outputs);
    for (size_t i = 0; i < c.count; i++) {
        c.values[i].code = choose_code(&c, &c.values[i]);
        prefer_scalar_form(&c, &c.values[i]);
    }
    place_lasting_values(&c);

    c.free_rows = NEW(arena, size_t, c.count);
    table_number(&c, NULL);
    size_t setup_length = 0;
    c.compiled.setup = emit(&c, true, &setup_length);
    c.compiled.body = emit(&c, false, &c.compiled.body_length);
    return c.compiled;
}
