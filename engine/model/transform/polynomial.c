#include "engine/model/transform/polynomial.h"

#include "engine/base/json.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

Monomial monomial_of(size_t variable)
{
    return (Monomial){1, {(uint32_t)variable}};
}

Monomial monomial_product(const Monomial *a, const Monomial *b)
{
    Monomial product = {0};
    for (size_t i = 0, j = 0; i < a->degree || j < b->degree;) {
        bool from_a = j == b->degree || (i < a->degree && a->factors[i] <= b->factors[j]);
        product.factors[product.degree++] = from_a ? a->factors[i++] : b->factors[j++];
    }
    return product;
}

Monomial monomial_without(const Monomial *monomial, size_t position)
{
    Monomial rest = {0};
    for (size_t i = 0; i < monomial->degree; i++)
        if (i != position)
            rest.factors[rest.degree++] = monomial->factors[i];
    return rest;
}

int monomial_compare(const Monomial *a, const Monomial *b)
{
    if (a->degree != b->degree)
        return a->degree < b->degree ? -1 : 1;
    for (size_t i = 0; i < a->degree; i++)
        if (a->factors[i] != b->factors[i])
            return a->factors[i] < b->factors[i] ? -1 : 1;
    return 0;
}

/* Serves terms too, which begin with their monomial. */
static int compare(const void *a, const void *b)
{
    return monomial_compare(a, b);
}

size_t monomial_degree_from(const Monomial *monomial, size_t first)
{
    size_t degree = 0;
    for (size_t i = 0; i < monomial->degree; i++)
        degree += monomial->factors[i] >= first;
    return degree;
}

double monomial_value(const Monomial *monomial, const double *variables)
{
    double value = 1;
    for (size_t i = 0; i < monomial->degree; i++)
        value *= variables[monomial->factors[i]];
    return value;
}

Node monomial_node(Graph *graph, const Monomial *monomial, const Node *variables)
{
    Node node = NODE_ONE;
    for (size_t i = 0; i < monomial->degree; i++)
        node = graph_multiply(graph, node, variables[monomial->factors[i]]);
    return node;
}

const char *monomial_name(Arena *arena, const Monomial *monomial, const char *const *names)
{
    const char *text = NULL;
    for (size_t i = 0, end = 0; i < monomial->degree; i = end) {
        while (end < monomial->degree && monomial->factors[end] == monomial->factors[i])
            end++;
        const char *power = names[monomial->factors[i]];
        if (end - i > 1)
            power = arena_format(arena, "%s^%zu", power, end - i);
        text = text ? arena_format(arena, "%s*%s", text, power) : power;
    }
    return text ? text : "1";
}

static const char *skip_spaces(const char *text)
{
    return text + strspn(text, " \t");
}

/* Reads an optional "^3" or "**3". Gives 0 if the number is missing. */
static size_t read_exponent(const char **text)
{
    size_t sign = **text == '^' ? 1 : strncmp(*text, "**", 2) == 0 ? 2 : 0;
    if (!sign)
        return 1;
    const char *digits = skip_spaces(*text + sign);
    if (!isdigit((unsigned char)*digits))
        return 0;
    char *end = NULL;
    size_t exponent = strtoul(digits, &end, 10);
    *text = skip_spaces(end);
    return exponent;
}

Status monomial_read(const char *text, const char *const *names, size_t name_count, Monomial *monomial,
                     Error *error)
{
    *monomial = (Monomial){0};
    for (const char *at = skip_spaces(text);; at = skip_spaces(at + 1)) {
        size_t length = strcspn(at, "*^ \t"), variable = 0;
        while (variable < name_count &&
               !(strncmp(names[variable], at, length) == 0 && !names[variable][length]))
            variable++;
        if (length && variable == name_count)
            return error_set(error, STATUS_INVALID, "'%.*s' is neither a state nor an input", (int)length,
                             at);
        at = skip_spaces(at + length);
        size_t exponent = read_exponent(&at);
        if (!length || !exponent || (*at && *at != '*'))
            return error_set(error, STATUS_INVALID, "'%s' is not a product of whole powers, such as x^2*u",
                             text);
        if (exponent > MOST_DEGREE - monomial->degree)
            return error_set(error, STATUS_INVALID, "the degree of '%s' is above %d", text, MOST_DEGREE);
        Monomial factor = monomial_of(variable);
        while (exponent--)
            *monomial = monomial_product(monomial, &factor);
        if (!*at)
            return STATUS_OK;
    }
}

double monomials_count(size_t variables, size_t degree)
{
    double binomial = 1;
    for (size_t k = 1; k <= degree; k++)
        binomial = binomial * (double)(variables + k) / (double)k;
    return binomial - 1;
}

/* Steps to the next monomial of the same degree, if there is one. */
static bool advance(Monomial *monomial, size_t variables)
{
    size_t position = monomial->degree;
    while (position > 0 && monomial->factors[position - 1] + 1 == variables)
        position--;
    if (position == 0)
        return false;
    uint32_t factor = monomial->factors[position - 1] + 1;
    for (size_t i = position - 1; i < monomial->degree; i++)
        monomial->factors[i] = factor;
    return true;
}

Monomials monomials_new(Arena *arena, size_t variables, size_t lowest_degree, size_t highest_degree)
{
    Monomials list = {0};
    for (size_t degree = lowest_degree; degree <= highest_degree && (variables || !degree); degree++) {
        Monomial monomial = {.degree = (uint32_t)degree};
        do
            APPEND(arena, list.items, list.count, monomial);
        while (advance(&monomial, variables));
    }
    return list;
}

json_t *monomials_json(Arena *arena, const Monomials *list, const char *const *names)
{
    json_t *json = arena_keep(arena, json_array());
    for (size_t k = 0; k < list->count; k++)
        json_array_append_new(json, json_from_text(monomial_name(arena, &list->items[k], names)));
    return json_incref(json);
}

size_t monomials_find(const Monomials *list, const Monomial *monomial)
{
    const Monomial *found =
        list->count ? bsearch(monomial, list->items, list->count, sizeof *list->items, compare) : NULL;
    return found ? (size_t)(found - list->items) : SIZE_MAX;
}

Polynomial polynomial_collect(Term *terms, size_t count)
{
    if (count > 1)
        qsort(terms, count, sizeof *terms, compare);
    Polynomial polynomial = {0, terms};
    for (size_t i = 0; i < count;) {
        Term sum = terms[i++];
        while (i < count && monomial_compare(&terms[i].monomial, &sum.monomial) == 0)
            sum.coefficient += terms[i++].coefficient;
        if (sum.coefficient != 0)
            terms[polynomial.count++] = sum;
    }
    return polynomial;
}

double polynomial_constant(const Polynomial *polynomial)
{
    return polynomial->count && polynomial->terms->monomial.degree == 0 ? polynomial->terms->coefficient : 0;
}

Node polynomial_node(Graph *graph, const Polynomial *polynomial, const Node *variables)
{
    /* From the highest degree down, so that the small terms are added first. */
    Node sum = NODE_ZERO;
    for (size_t i = polynomial->count; i-- > 0;) {
        const Term *term = &polynomial->terms[i];
        sum = graph_add(
            graph, sum,
            graph_scale(graph, term->coefficient, monomial_node(graph, &term->monomial, variables)));
    }
    return sum;
}
