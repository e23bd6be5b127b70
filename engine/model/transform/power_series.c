#include "engine/model/transform/power_series.h"

#include "engine/math/sorted.h"
#include "engine/model/transform/elementary.h"

#include <math.h>
#include <string.h>

/* Terms handled in one expansion, and in one product. They bound the time and the memory. */
enum { MOST_WORK = 1500000, MOST_PRODUCT_TERMS = 200000 };

/* A solved equilibrium lands beside a kink, not on it. Within this share of a variable's size it is on it. */
#define KINK_WIDTH 1e-9

typedef struct Series {
    Polynomial terms;
    bool varies;      /* also if all that varies was truncated */
    const char *flaw; /* why there is no series; it spreads like a NaN */
} Series;

typedef struct Expander {
    Arena *arena;
    const Model *model;
    const Point *point;
    const SeriesPlan *plan;
    Warnings *warnings;
    Term *scratch;
    size_t capacity, work;
} Expander;

static Term *scratch_for(Expander *e, size_t count)
{
    e->work += count;
    if (count > e->capacity) {
        e->capacity = 2 * count;
        e->scratch = NEW(e->arena, Term, e->capacity);
    }
    return e->scratch;
}

static Polynomial keep(Expander *e, size_t count)
{
    Polynomial polynomial = polynomial_collect(e->scratch, count);
    polynomial.terms = polynomial.count ? COPY(e->arena, polynomial.terms, polynomial.count) : NULL;
    return polynomial;
}

static Polynomial constant(Expander *e, double value)
{
    *scratch_for(e, 1) = (Term){.coefficient = value};
    return keep(e, 1);
}

/* a + factor * b */
static Polynomial combine(Expander *e, Polynomial a, double factor, Polynomial b)
{
    Term *terms = scratch_for(e, a.count + b.count);
    for (size_t i = 0; i < a.count; i++)
        terms[i] = a.terms[i];
    for (size_t i = 0; i < b.count; i++)
        terms[a.count + i] = (Term){b.terms[i].monomial, factor * b.terms[i].coefficient};
    return keep(e, a.count + b.count);
}

/* How many of b's terms, which rise in degree, survive a product with `term`. */
static size_t partners(const Expander *e, const Term *term, Polynomial b)
{
    size_t count = 0;
    while (count < b.count && term->monomial.degree + b.terms[count].monomial.degree <= e->plan->order)
        count++;
    return count;
}

static Polynomial multiply(Expander *e, Polynomial a, Polynomial b)
{
    size_t most = 0, count = 0;
    for (size_t i = 0; i < a.count && most <= MOST_PRODUCT_TERMS; i++)
        most += partners(e, &a.terms[i], b);
    if (most > MOST_PRODUCT_TERMS || e->work > MOST_WORK) {
        e->work += MOST_WORK;
        return (Polynomial){0};
    }
    Term *terms = scratch_for(e, most);
    for (size_t i = 0; i < a.count; i++) {
        for (size_t j = 0, end = partners(e, &a.terms[i], b); j < end; j++) {
            Monomial product = monomial_product(&a.terms[i].monomial, &b.terms[j].monomial);
            if (!e->plan->affine || monomial_degree_from(&product, e->model->states.count) <= 1)
                terms[count++] = (Term){product, a.terms[i].coefficient * b.terms[j].coefficient};
        }
    }
    return keep(e, count);
}

static Polynomial deviation(Polynomial a)
{
    return polynomial_constant(&a) != 0 ? (Polynomial){a.count - 1, a.terms + 1} : a;
}

/* The sum of c[k] (a - a0)^k. */
static Polynomial compose(Expander *e, const double *c, Polynomial a)
{
    Polynomial step = deviation(a), power = step, sum = constant(e, c[0]);
    for (size_t k = 1; k <= e->plan->order && power.count; k++) {
        sum = combine(e, sum, c[k], power);
        power = multiply(e, power, step);
    }
    return sum;
}

static Polynomial raise_to(Expander *e, Polynomial a, double base, double exponent)
{
    double c[MOST_DEGREE + 1] = {0}, binomial = 1;
    for (size_t k = 0; k <= e->plan->order && binomial != 0; k++) {
        c[k] = binomial * pow(base, exponent - (double)k);
        binomial *= (exponent - (double)k) / (double)(k + 1);
    }
    return compose(e, c, a);
}

static Polynomial elementary(Expander *e, Operation operation, Polynomial a)
{
    double c[MOST_DEGREE + 1];
    elementary_coefficients(operation, polynomial_constant(&a), e->plan->order, c);
    return compose(e, c, a);
}

static double size_of_variable(const Expander *e, size_t index)
{
    const Model *model = e->model;
    size_t n = model->states.count;
    const Variable *variable = index < n ? &model->states.items[index] : &model->inputs.items[index - n];
    double value = index < n ? e->point->states[index] : e->point->inputs[index - n];
    double start = index < n ? model->start.states[index] : model->start.inputs[index - n];
    double range = variable->max - variable->min;
    return fmax(fmax(fabs(value), fabs(start)), isfinite(range) ? 1e-3 * range : 0);
}

/* How far the value of `a` is in doubt. */
static double blur(const Expander *e, Polynomial a)
{
    double reach = 0;
    for (size_t i = 0; i < a.count && a.terms[i].monomial.degree <= 1; i++)
        if (a.terms[i].monomial.degree == 1)
            reach += fabs(a.terms[i].coefficient) * size_of_variable(e, a.terms[i].monomial.factors[0]);
    return KINK_WIDTH * reach;
}

static bool at_zero(const Expander *e, Polynomial a)
{
    return fabs(polynomial_constant(&a)) <= blur(e, a);
}

static Series smooth(Polynomial terms)
{
    return (Series){.terms = terms, .varies = true};
}

static Series flawed(Expander *e, double value, const char *flaw)
{
    return (Series){constant(e, value), true, flaw};
}

static Series table_line(Expander *e, const NodeInfo *info, Polynomial a, double value)
{
    const LookupTable *table = info->table;
    double x = polynomial_constant(&a), width = blur(e, a);
    size_t passed = count_up_to(table->x, table->count, x + width);
    bool on_knot = passed > 0 && table->x[passed - 1] >= x - width;
    double knot = on_knot ? table->x[passed - 1] : x;
    double slope = operation_apply(OP_TABLE_SLOPE, knot, 0, 0, table);
    double other = operation_apply(
        OP_TABLE_SLOPE, nextafter(knot, passed == table->count ? INFINITY : -INFINITY), 0, 0, table);
    if (on_knot && fabs(slope - other) > KINK_WIDTH * fabs(slope))
        warn(
            e->warnings, "table_knot", table->name, NAN,
            "the table '%s' is expanded at its knot %g, with the slope %g; on the other side the slope is %g",
            table->name, knot, slope, other);
    if (info->operation == OP_TABLE_SLOPE)
        return smooth(constant(e, slope));
    return smooth(combine(e, constant(e, value), slope, deviation(a)));
}

static Series power(Expander *e, const Series *a, const Series *b, double value)
{
    double base = polynomial_constant(&a->terms), exponent = polynomial_constant(&b->terms);
    if (b->varies)
        return smooth(elementary(e, OP_EXP, multiply(e, b->terms, elementary(e, OP_LOG, a->terms))));
    if (exponent == floor(exponent) || !at_zero(e, a->terms))
        return smooth(raise_to(e, a->terms, base, exponent));
    if (exponent < 1)
        return flawed(e, value, "a root is taken of 0, where its slope is infinite");
    return smooth(raise_to(e, a->terms, 0, exponent));
}

/* min, max and the comparisons. */
static Series choose(Expander *e, Operation operation, const Series *a, const Series *b, double value)
{
    bool extreme = operation == OP_MIN || operation == OP_MAX;
    if (at_zero(e, combine(e, a->terms, -1, b->terms)))
        return flawed(e, value, extreme ? "min or max sits on its kink" : "a comparison is about to switch");
    if (!extreme)
        return (Series){.terms = constant(e, value)};
    return value == polynomial_constant(&a->terms) ? *a : *b;
}

/* atan2(a, b) = atan2(a0, b0) + atan((a b0 - b a0)/(b b0 + a a0)) */
static Series angle(Expander *e, Polynomial a, Polynomial b, double value)
{
    double a0 = polynomial_constant(&a), b0 = polynomial_constant(&b);
    if (at_zero(e, a) && (b0 < 0 || at_zero(e, b)))
        return flawed(e, value, "atan2 sits on its jump");
    Polynomial across = combine(e, combine(e, (Polynomial){0}, b0, deviation(a)), -a0, deviation(b));
    Polynomial along = combine(e, combine(e, (Polynomial){0}, b0, b), a0, a);
    Polynomial tangent = multiply(e, across, raise_to(e, along, polynomial_constant(&along), -1));
    return smooth(combine(e, constant(e, value), 1, elementary(e, OP_ATAN, tangent)));
}

/* For operands of which one varies and none is flawed. */
static Series apply(Expander *e, const NodeInfo *info, const Series *a, const Series *b, double value)
{
    double x = polynomial_constant(&a->terms);
    switch (info->operation) {
    case OP_NEGATE:
        return smooth(combine(e, (Polynomial){0}, -1, a->terms));
    case OP_ADD:
    case OP_SUBTRACT:
        return smooth(combine(e, a->terms, info->operation == OP_ADD ? 1 : -1, b->terms));
    case OP_MULTIPLY:
        return smooth(multiply(e, a->terms, b->terms));
    case OP_DIVIDE:
        return smooth(multiply(e, a->terms, raise_to(e, b->terms, polynomial_constant(&b->terms), -1)));
    case OP_POWER:
        return power(e, a, b, value);
    case OP_SQRT:
        if (at_zero(e, a->terms))
            return flawed(e, value, "sqrt is taken of 0, where its slope is infinite");
        return x < 0 ? (Series){0} : smooth(raise_to(e, a->terms, x, 0.5));
    case OP_SQRT_SLOPE:
        return smooth(combine(e, (Polynomial){0}, 0.5, raise_to(e, a->terms, x, -1)));
    case OP_ABS:
    case OP_SIGN:
        if (at_zero(e, a->terms))
            return flawed(e, value, "abs or sign sits on its kink");
        if (info->operation == OP_SIGN)
            return (Series){.terms = constant(e, value)};
        return smooth(combine(e, (Polynomial){0}, x > 0 ? 1 : -1, a->terms));
    case OP_TABLE:
    case OP_TABLE_SLOPE:
        return table_line(e, info, a->terms, value);
    case OP_MIN:
    case OP_MAX:
    case OP_LESS:
    case OP_LESS_EQUAL:
    case OP_EQUAL:
        return choose(e, info->operation, a, b, value);
    case OP_FLOOR:
        if (fabs(x - round(x)) <= blur(e, a->terms))
            return flawed(e, value, "floor, ceil, round or mod sits on its jump");
        return (Series){.terms = constant(e, value)};
    case OP_DELAY:
        return *a;
    case OP_ATAN2:
        return angle(e, a->terms, b->terms, value);
    case OP_EXP:
    case OP_LOG:
    case OP_LOG10:
    case OP_SIN:
    case OP_COS:
    case OP_TAN:
    case OP_ASIN:
    case OP_ACOS:
    case OP_ATAN:
    case OP_SINH:
    case OP_COSH:
    case OP_TANH:
    case OP_ERF:
        return smooth(elementary(e, info->operation, a->terms));
    case OP_ARGUMENT:
    case OP_ROOT: /* TAYLOR_TAKES leaves these out */
        return flawed(e, value, "it depends on a nonlinear algebraic equation");
    case OP_CONSTANT:
    case OP_VARIABLE:
    case OP_SELECT:
        break; /* series_of() has dealt with these */
    }
    return (Series){.terms = constant(e, value)};
}

static Series variable_series(Expander *e, Symbol symbol)
{
    const Point *point = e->point;
    if (symbol.kind != KIND_STATE && symbol.kind != KIND_INPUT)
        return (Series){
            .terms = constant(e, symbol.kind == KIND_TIME ? point->time : point->parameters[symbol.index])};
    bool input = symbol.kind == KIND_INPUT,
         varies = !input || !e->plan->varied || e->plan->varied[symbol.index];
    Term *terms = scratch_for(e, 2);
    terms[0] = (Term){.coefficient = (input ? point->inputs : point->states)[symbol.index]};
    terms[1] = (Term){monomial_of(symbol.index + (input ? e->model->states.count : 0)), varies};
    return (Series){.terms = keep(e, 2), .varies = varies};
}

static bool is_zero(const Series *series)
{
    return !series->varies && series->terms.count == 0;
}

static Series series_of(Expander *e, Node node, const Series *known)
{
    NodeInfo info = graph_node(e->model->graph, node);
    if (info.operation == OP_CONSTANT)
        return (Series){.terms = constant(e, info.value)};
    if (info.operation == OP_VARIABLE)
        return variable_series(e, info.symbol);

    Series operands[3] = {0};
    for (size_t k = 0; k < operation_arity(info.operation); k++)
        operands[k] = known[graph_walk_position(e->model->graph, info.operands[k])];
    const Series *a = &operands[0], *b = &operands[1];
    double x = polynomial_constant(&a->terms);
    if (info.operation == OP_SELECT && !a->flaw && !isnan(x))
        return a->varies && at_zero(e, a->terms) ? flawed(e, 0, "the condition of an if is about to switch")
                                                 : operands[x != 0 ? 1 : 2];
    double value = operation_apply(info.operation, x, polynomial_constant(&b->terms), 0, info.table);
    /* A closed valve or a leak of size 0 hides whatever it multiplies. */
    bool hidden = info.operation == OP_MULTIPLY && (is_zero(a) || is_zero(b));
    if (hidden || isnan(value) || !(a->varies || b->varies))
        return (Series){.terms = constant(e, value)};
    if (a->flaw || b->flaw)
        return flawed(e, value, a->flaw ? a->flaw : b->flaw);
    return apply(e, &info, a, b, value);
}

static const char *flaw_of(const Expander *e, const Series *series)
{
    for (size_t i = 0; i < series->terms.count && !series->flaw; i++) {
        const Term *term = &series->terms.terms[i];
        if (!isfinite(term->coefficient))
            return term->monomial.degree == 0
                       ? "its value is not finite"
                       : arena_format(e->arena, "a derivative of order %u is not finite",
                                      term->monomial.degree);
    }
    return series->flaw;
}

typedef struct Request {
    Expander expander;
    Arena *lasting;
    const Node *roots;
    const Variables *names;
    const char *what;
    Polynomial *results;
    Error *error;
} Request;

static Status expand(Arena *scratch, void *context)
{
    Request *request = context;
    Expander *e = &request->expander;
    e->arena = scratch;
    size_t length = 0;
    const Node *order = graph_walk(e->model->graph, request->roots, request->names->count, &length);
    Series *known = NEW(scratch, Series, length);
    for (size_t i = 0; i < length; i++) {
        known[i] = series_of(e, order[i], known);
        if (e->work > MOST_WORK)
            return error_set(
                request->error, STATUS_UNSUITABLE,
                "the Taylor series of order %zu has too many terms for this model; lower the order",
                e->plan->order);
    }
    for (size_t i = 0; i < request->names->count; i++) {
        const Series *series = &known[graph_walk_position(e->model->graph, request->roots[i])];
        const char *flaw = flaw_of(e, series);
        if (flaw)
            return error_set(request->error, STATUS_UNSUITABLE,
                             "%s '%s' has no Taylor series of order %zu at the operating point: %s; choose "
                             "another operating_point, or write a smooth expression",
                             request->what, request->names->items[i].name, e->plan->order, flaw);
        size_t count = series->terms.count;
        request->results[i] =
            (Polynomial){count, count ? COPY(request->lasting, series->terms.terms, count) : NULL};
    }
    return STATUS_OK;
}

Status power_series_expand(Arena *arena, const Model *model, const Point *point, const SeriesPlan *plan,
                           const Node *roots, const Variables *names, const char *what, Polynomial *results,
                           Warnings *warnings, Error *error)
{
    Request request = {{.model = model, .point = point, .plan = plan, .warnings = warnings},
                       arena,
                       roots,
                       names,
                       what,
                       results,
                       error};
    Status status = arena_run_nested(arena, expand, &request);
    if (status == STATUS_NO_MEMORY)
        error_set(error, status, "the Taylor series of order %zu needs too much memory; lower the order",
                  plan->order);
    return status;
}
