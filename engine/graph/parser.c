/* Recursive descent, from the loosest binding to the tightest:
 * comparison, sum, product, sign, power (to the right), then numbers, names, calls and brackets. */
#include "engine/graph/parser.h"

#include "engine/spec/limits.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_ARGUMENTS = 32 };

/* ssqrt(d) = d / (d^2 + eps^2)^(1/4) leaves sign(d)*sqrt(|d|) only within a few eps of zero. */
static const double SSQRT_EPSILON = 1e-4;

typedef struct Function {
    const char *name;
    Operation operation;
} Function;

/* OP_CONSTANT marks the one that is built from other operations. */
static const Function functions[] = {
    {"sqrt", OP_SQRT}, {"exp", OP_EXP}, {"log", OP_LOG},   {"log10", OP_LOG10},    {"sin", OP_SIN},
    {"cos", OP_COS},   {"tan", OP_TAN}, {"atan", OP_ATAN}, {"tanh", OP_TANH},      {"abs", OP_ABS},
    {"sign", OP_SIGN}, {"min", OP_MIN}, {"max", OP_MAX},   {"ssqrt", OP_CONSTANT}, {"if", OP_SELECT},
};

typedef struct Parser {
    Graph *graph;
    const Scope *scope;
    const char *text, *at;
    size_t depth;
    Error *error;
} Parser;

const char *builtin_function_name(size_t index)
{
    return index < COUNT_OF(functions) ? functions[index].name : NULL;
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static bool is_letter(char c)
{
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_';
}

static size_t identifier_length(const char *text)
{
    size_t length = 0;
    while (is_letter(text[length]) || (length > 0 && is_digit(text[length])))
        length++;
    return length;
}

bool is_identifier(const char *text)
{
    return *text && text[identifier_length(text)] == '\0';
}

static Node fail(Parser *parser, const char *where, const char *format, ...) PRINTF_LIKE(3, 4);
static Node fail(Parser *parser, const char *where, const char *format, ...)
{
    char cause[sizeof parser->error->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    size_t character = 1;
    for (const char *c = parser->text; c < where; c++)
        character += (*c & 0xC0) != 0x80;
    error_set(parser->error, STATUS_INVALID, "at character %zu: %s", character, cause);
    return NODE_NONE;
}

static void skip_space(Parser *parser)
{
    parser->at += strspn(parser->at, " \t\r\n");
}

static bool accept(Parser *parser, const char *token)
{
    skip_space(parser);
    size_t length = strlen(token);
    if (strncmp(parser->at, token, length) != 0)
        return false;
    parser->at += length;
    return true;
}

static Node unexpected(Parser *parser, const char *expected)
{
    const char *at = parser->at;
    if (!*at)
        return fail(parser, at, "the expression ends where %s should follow", expected);
    int length = 1;
    while ((at[length] & 0xC0) == 0x80)
        length++;
    const char *hint = length > 1            ? "; only plain ASCII signs and letters are read"
                       : strchr("&|", *at)   ? "; multiply conditions for 'and', and use max(a, b) for 'or'"
                       : strchr("[]{}", *at) ? "; only round brackets group"
                       : *at == '='          ? "; write only the right-hand side, or == to compare"
                       : *at == ',' && is_digit(at[1]) ? "; the decimal sign is a point"
                                                       : "";
    return fail(parser, at, "found '%.*s' where %s should be%s", length, at, expected, hint);
}

static Node parse_comparison(Parser *parser);
static Node parse_signed(Parser *parser);

static Node parse_number(Parser *parser)
{
    static const char digits[] = "0123456789";
    const char *start = parser->at, *end = start + strspn(start, digits);
    if (*end == '.')
        end += 1 + strspn(end + 1, digits);
    if (*end == 'e' || *end == 'E') {
        const char *exponent = end + 1 + (end[1] == '+' || end[1] == '-');
        if (is_digit(*exponent))
            end = exponent + strspn(exponent, digits);
    }
    /* Checked first, so that strtod() never sees hexadecimal. */
    if (is_letter(*end))
        return fail(parser, end, "an operator is missing; write * for a product");
    double value = strtod(start, NULL);
    if (!isfinite(value))
        return fail(parser, start, "the number is too large");
    parser->at = end;
    return graph_constant(parser->graph, value);
}

static Node smooth_signed_root(Graph *graph, Node d)
{
    Node floor = graph_constant(graph, SSQRT_EPSILON * SSQRT_EPSILON);
    Node square = graph_add(graph, graph_multiply(graph, d, d), floor);
    return graph_divide(graph, d, graph_unary(graph, OP_SQRT, graph_unary(graph, OP_SQRT, square)));
}

static Node call_builtin(Parser *parser, const char *where, const Function *function, const Node *arguments,
                         size_t count)
{
    Operation operation = function->operation;
    if (operation == OP_MIN || operation == OP_MAX) {
        if (count < 2)
            return fail(parser, where, "%s takes 2 arguments or more, not %zu", function->name, count);
        Node result = arguments[0];
        for (size_t i = 1; i < count; i++)
            result = graph_binary(parser->graph, operation, result, arguments[i]);
        return result;
    }
    size_t arity = operation == OP_CONSTANT ? 1 : operation_arity(operation);
    if (count != arity)
        return fail(parser, where, "%s takes %zu argument%s, not %zu", function->name, arity,
                    arity == 1 ? "" : "s", count);
    if (operation == OP_CONSTANT)
        return smooth_signed_root(parser->graph, arguments[0]);
    return graph_apply(parser->graph, operation, arguments, NULL);
}

static bool close_bracket(Parser *parser, const char *opening)
{
    if (accept(parser, ")"))
        return true;
    if (!*parser->at)
        fail(parser, opening, "this bracket is never closed");
    else
        unexpected(parser, "an operator or ')'");
    return false;
}

static Node parse_call(Parser *parser, const char *where, const char *name)
{
    const char *opening = parser->at - 1;
    Node arguments[MOST_ARGUMENTS] = {0};
    size_t count = 0;
    do {
        if (count == MOST_ARGUMENTS)
            return fail(parser, parser->at, "a call has at most %d arguments", MOST_ARGUMENTS);
        arguments[count] = parse_comparison(parser);
        if (arguments[count++] == NODE_NONE)
            return NODE_NONE;
    } while (accept(parser, ","));
    if (!close_bracket(parser, opening))
        return NODE_NONE;

    for (size_t i = 0; i < COUNT_OF(functions); i++)
        if (strcmp(functions[i].name, name) == 0)
            return call_builtin(parser, where, &functions[i], arguments, count);
    Node node = parser->scope->call(parser->scope->context, name, arguments, count, parser->error);
    return node != NODE_NONE ? node : fail(parser, where, "%s", parser->error->message);
}

static Node parse_name(Parser *parser)
{
    const char *where = parser->at;
    size_t length = identifier_length(where);
    if (length > LIMIT_NAME_LENGTH)
        return fail(parser, where, "a name has at most %d characters", LIMIT_NAME_LENGTH);
    char name[LIMIT_NAME_LENGTH + 1] = {0};
    memcpy(name, where, length);
    parser->at += length;

    if (accept(parser, "("))
        return parse_call(parser, where, name);
    if (strcmp(name, "t") == 0)
        return graph_variable(parser->graph, KIND_TIME, 0);
    if (strcmp(name, "pi") == 0)
        return graph_constant(parser->graph, M_PI);
    Node node = parser->scope->variable(parser->scope->context, name, parser->error);
    return node != NODE_NONE ? node : fail(parser, where, "%s", parser->error->message);
}

static Node parse_operand(Parser *parser)
{
    skip_space(parser);
    const char *start = parser->at;
    if (is_digit(*start) || (*start == '.' && is_digit(start[1])))
        return parse_number(parser);
    if (is_letter(*start))
        return parse_name(parser);
    if (!accept(parser, "("))
        return unexpected(parser, "a number, a name or '('");
    Node inner = parse_comparison(parser);
    return inner != NODE_NONE && close_bracket(parser, start) ? inner : NODE_NONE;
}

/* Folding would hide a constant such as 1/0 until the run fails somewhere else. */
static Node combine(Parser *parser, const char *where, Operation operation, Node a, Node b)
{
    if (b == NODE_NONE)
        return NODE_NONE;
    if (operation == OP_DIVIDE && b == NODE_ZERO)
        return fail(parser, where, "division by zero");
    return graph_binary(parser->graph, operation, a, b);
}

static Node parse_power(Parser *parser)
{
    Node base = parse_operand(parser);
    if (base == NODE_NONE || !(accept(parser, "^") || accept(parser, "**")))
        return base;
    const char *where = parser->at - 1;
    return combine(parser, where, OP_POWER, base, parse_signed(parser));
}

/* Every level of nesting passes through here. */
static Node parse_signed(Parser *parser)
{
    if (parser->depth == LIMIT_EXPRESSION_DEPTH)
        return fail(parser, parser->at, "nested deeper than the limit of %d", LIMIT_EXPRESSION_DEPTH);
    parser->depth++;
    skip_space(parser);
    const char *where = parser->at;
    Node node = accept(parser, "-")   ? combine(parser, where, OP_SUBTRACT, NODE_ZERO, parse_signed(parser))
                : accept(parser, "+") ? parse_signed(parser)
                                      : parse_power(parser);
    parser->depth--;
    if (node != NODE_NONE && !isfinite(graph_node(parser->graph, node).value))
        return fail(parser, where, "this part is not a finite number");
    return node;
}

static Node parse_product(Parser *parser)
{
    Node node = parse_signed(parser);
    while (node != NODE_NONE && (accept(parser, "*") || accept(parser, "/"))) {
        const char *where = parser->at - 1;
        node = combine(parser, where, *where == '*' ? OP_MULTIPLY : OP_DIVIDE, node, parse_signed(parser));
    }
    if (node != NODE_NONE && (is_letter(*parser->at) || is_digit(*parser->at) || *parser->at == '('))
        return fail(parser, parser->at, "an operator is missing; write * for a product");
    return node;
}

static Node parse_sum(Parser *parser)
{
    Node node = parse_product(parser);
    while (node != NODE_NONE && (accept(parser, "+") || accept(parser, "-"))) {
        const char *where = parser->at - 1;
        node = combine(parser, where, *where == '+' ? OP_ADD : OP_SUBTRACT, node, parse_product(parser));
    }
    return node;
}

typedef struct Comparison {
    const char *token;
    Operation operation;
    bool swapped, inverted;
} Comparison;

static const Comparison *accept_comparison(Parser *parser)
{
    static const Comparison comparisons[] = {
        {"<=", OP_LESS_EQUAL, false, false}, {">=", OP_LESS_EQUAL, true, false},
        {"==", OP_EQUAL, false, false},      {"!=", OP_EQUAL, false, true},
        {"~=", OP_EQUAL, false, true},       {"<", OP_LESS, false, false},
        {">", OP_LESS, true, false},
    };
    for (size_t i = 0; i < COUNT_OF(comparisons); i++)
        if (accept(parser, comparisons[i].token))
            return &comparisons[i];
    return NULL;
}

static Node parse_comparison(Parser *parser)
{
    Node left = parse_sum(parser);
    const Comparison *comparison = left == NODE_NONE ? NULL : accept_comparison(parser);
    if (!comparison)
        return left;
    Node right = parse_sum(parser);
    if (right == NODE_NONE)
        return NODE_NONE;
    /* Python and MATLAB give a < x < b different meanings, so it has none here. */
    const char *where = parser->at;
    if (accept_comparison(parser))
        return fail(parser, where, "comparisons do not chain; write (a < x)*(x < b)");
    Node node = graph_binary(parser->graph, comparison->operation, comparison->swapped ? right : left,
                             comparison->swapped ? left : right);
    return comparison->inverted ? graph_subtract(parser->graph, NODE_ONE, node) : node;
}

Node parse_expression(Graph *graph, const char *text, const Scope *scope, Error *error)
{
    if (strlen(text) > LIMIT_EXPRESSION_LENGTH) {
        error_set(error, STATUS_INVALID,
                  "the expression is longer than the limit of %d characters; name parts "
                  "of it as terms",
                  LIMIT_EXPRESSION_LENGTH);
        return NODE_NONE;
    }
    Parser parser = {graph, scope, text, text, 0, error};
    Node node = parse_comparison(&parser);
    skip_space(&parser);
    if (node == NODE_NONE || !*parser.at)
        return node;
    return *parser.at == ')' ? fail(&parser, parser.at, "this bracket was never opened")
                             : unexpected(&parser, "an operator");
}
