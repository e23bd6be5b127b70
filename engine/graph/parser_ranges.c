/* Indices and ranges. Text under a range is parsed once for each value of its index. */
#include "engine/graph/parser_private.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

static const double LARGEST_INDEX = 1e9;

typedef struct Span {
    char name[ELEMENT_NAME_SIZE]; /* of the index; may be empty */
    long first, last;
} Span;

static bool parse_whole(Parser *parser, long *whole)
{
    const char *where = parser->at;
    Node node = parse_sum(parser);
    if (node == NODE_NONE)
        return false;
    double value = parser->scope->fix(parser->scope->context, node);
    if (isnan(value))
        parser_fail(parser, where, "an index may use only numbers, parameters and other indices");
    else if (!(fabs(value) <= LARGEST_INDEX))
        parser_fail(parser, where, "the index %.15g is beyond the limit of %.0f", value, LARGEST_INDEX);
    else if (fabs(value - round(value)) > 1e-9)
        parser_fail(parser, where, "an index must be a whole number, not %.15g", value);
    else
        *whole = lround(value);
    return fabs(value) <= LARGEST_INDEX && fabs(value - round(value)) <= 1e-9;
}

static bool close_index(Parser *parser)
{
    if (parser_accept(parser, "]"))
        return true;
    if (*parser->at == ',')
        parser_fail(parser, parser->at, "each index has brackets of its own, as in x[1][2]");
    else
        parser_unexpected(parser, "an operator or ']'");
    return false;
}

static bool has_room_for_index(Parser *parser, size_t count)
{
    if (count == MOST_INDICES)
        parser_fail(parser, parser->at - 1, "a name has at most %d indices", MOST_INDICES);
    return count < MOST_INDICES;
}

static void put_index(char *name, size_t length, long value)
{
    snprintf(name + length, ELEMENT_NAME_SIZE - length, "[%ld]", value);
}

bool parse_indices(Parser *parser, char *name)
{
    for (size_t count = 0; parser_accept(parser, "["); count++) {
        long value = 0;
        if (!has_room_for_index(parser, count) || !parse_whole(parser, &value) || !close_index(parser))
            return false;
        put_index(name, strlen(name), value);
    }
    return true;
}

static bool is_taken(const Parser *parser, const char *name)
{
    for (const RangeIndex *index = parser->index; index; index = index->outer)
        if (strcmp(index->name, name) == 0)
            return true;
    return strcmp(name, "t") == 0 || strcmp(name, "pi") == 0 ||
           parser->scope->declares(parser->scope->context, name, false);
}

/* "i=1..n", "1..n" or "n". */
static bool parse_span(Parser *parser, Span *span)
{
    const char *start = parser->at;
    if (!parser_read_name(parser, span->name))
        return false;
    if (!*span->name || !parser_accept(parser, "=")) {
        parser->at = start;
        *span->name = '\0';
    } else if (is_taken(parser, span->name)) {
        parser_fail(parser, start, "'%s' already has a meaning; give the index another name", span->name);
        return false;
    }
    if (!parse_whole(parser, &span->first))
        return false;
    span->last = span->first;
    if (parser_accept(parser, ".."))
        return parse_whole(parser, &span->last);
    if (*parser->at == ':')
        parser_fail(parser, parser->at, "a range is written with two points, as in i=1..n");
    return *parser->at != ':';
}

static double span_length(const Span *span)
{
    return fmax((double)span->last - (double)span->first + 1, 0);
}

/* Counts the text of a range before it is repeated, so that too much is refused at once. */
static bool afford(Parser *parser, const char *where, const Span *span, size_t length)
{
    size_t *work = parser->scope->work;
    double cost = span_length(span) * (double)(length + 1);
    if ((double)*work + cost <= LIMIT_REPEATED_TEXT) {
        *work += (size_t)cost;
        return true;
    }
    parser_fail(parser, where, TOO_MUCH_TEXT, LIMIT_REPEATED_TEXT);
    return false;
}

/* The bracket that closes the one that is open, or the end of the text. */
static const char *closing_bracket(const char *text)
{
    for (size_t depth = 0; *text && (*text != ')' || depth > 0); text++) {
        if (*text == '(')
            depth++;
        else if (*text == ')')
            depth--;
    }
    return text;
}

Node parse_series(Parser *parser)
{
    const char *opening = parser->at - 1;
    Span span = {0};
    size_t name_length = strcspn(parser->at, "=,()[");
    if (parser->at[name_length] != '=')
        return parser_fail(parser, opening, "sum needs a range and a term, as in sum(i=1..n, c[i])");
    if (!parse_span(parser, &span))
        return NODE_NONE;
    if (!parser_accept(parser, ","))
        return parser_unexpected(parser, "',' and the term to add up");
    const char *term = parser->at;
    parser->at = closing_bracket(term);
    if (!afford(parser, opening, &span, (size_t)(parser->at - term)))
        return NODE_NONE;

    Node total = NODE_ZERO;
    RangeIndex index = {span.name, span.first, parser->index};
    parser->index = &index;
    for (; index.value <= span.last && total != NODE_NONE; index.value++) {
        parser->at = term;
        Node node = parse_disjunction(parser);
        total = node == NODE_NONE ? NODE_NONE : graph_add(parser->graph, total, node);
    }
    parser->index = index.outer;
    return total != NODE_NONE && parser_close_bracket(parser, opening) ? total : NODE_NONE;
}

typedef struct Declaration {
    Arena *arena;
    Parser parser;
    char name[ELEMENT_NAME_SIZE];
    size_t limit;
    Elements *elements;
} Declaration;

static bool has_room(Declaration *d, double more)
{
    double count = (double)d->elements->count + more;
    if (count > (double)d->limit)
        error_set(d->parser.error, STATUS_INVALID, "makes %.0f entries or more; the limit is %zu", count,
                  d->limit);
    return count <= (double)d->limit;
}

/* Declares all that the rest of the key gives, under the `count` indices that are in the name. */
static bool declare_rest(Declaration *d, size_t count)
{
    Parser *parser = &d->parser;
    if (!parser_accept(parser, "[")) {
        if (*parser->at) {
            parser_unexpected(parser, "'[' or the end of the name");
            return false;
        }
        if (!has_room(d, 1))
            return false;
        APPEND(d->arena, d->elements->items, d->elements->count,
               (Element){arena_format(d->arena, "%s", d->name), parser->text, parser->index});
        return true;
    }
    Span span = {0};
    if (!has_room_for_index(parser, count) || !parse_span(parser, &span) || !close_index(parser))
        return false;
    const char *rest = parser->at, *index_name = arena_format(d->arena, "%s", span.name);
    if ((!*rest && !has_room(d, span_length(&span))) || !afford(parser, rest, &span, strlen(rest)))
        return false;
    const RangeIndex *outer = parser->index;
    size_t length = strlen(d->name);
    for (long value = span.first; value <= span.last; value++) {
        RangeIndex index = {index_name, value, outer};
        parser->index = *index_name ? COPY(d->arena, &index, 1) : outer;
        parser->at = rest;
        put_index(d->name, length, value);
        if (!declare_rest(d, count + 1))
            return false;
    }
    return true;
}

bool parse_elements(Arena *arena, Graph *graph, const char *key, const Scope *scope, size_t limit,
                    Elements *elements, Error *error)
{
    Declaration d = {
        .arena = arena,
        .parser =
            {.graph = graph, .scope = scope, .index = scope->index, .text = key, .at = key, .error = error},
        .limit = limit,
        .elements = elements};
    if (!parser_read_name(&d.parser, d.name))
        return false;
    if (!*d.name)
        return parser_unexpected(&d.parser, "a name") != NODE_NONE;
    if (!declare_rest(&d, 0))
        return false;
    if (d.parser.has_deferred)
        *error = d.parser.deferred;
    return !d.parser.has_deferred;
}
