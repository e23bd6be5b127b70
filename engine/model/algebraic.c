#include "engine/model/algebraic.h"

#include "engine/graph/elimination.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/math/matching.h"
#include "engine/spec/limits.h"

#include <math.h>
#include <stdlib.h>

/* A formula may pass a bound by this share of its size, since rounding does. */
static const double BOUND_SLACK = 1e-9;

/* Unknowns that must be solved together. */
typedef struct AlgebraicGroup {
    size_t count;
    const Algebraic **equations; /* in written order, for messages */
    Node *unknowns, *residuals, *solutions;
    RootRange *ranges;
    Jacobian jacobian;
    Implicit *implicit; /* NULL if it is linear */
} AlgebraicGroup;

typedef struct Solver {
    Arena *arena;
    Graph *graph;
    const Algebraic *equations;
    size_t count;
    Node *unknowns, *solutions;
    size_t *position_of_output;
    Incidence *reads; /* also where the slope is zero, as in a comparison */
} Solver;

/* "the equation of 'a'", or "the equations of 'a', 'b' and 'c'". */
static const char *describe(Arena *arena, const Algebraic *const *equations, size_t count)
{
    enum { NAMES_SHOWN = 8 };
    const char *text =
        arena_format(arena, "the equation%s of '%s'", count > 1 ? "s" : "", equations[0]->name);
    for (size_t i = 1; i < count && i < NAMES_SHOWN; i++)
        text = arena_format(arena, "%s%s '%s'", text, i + 1 == count ? " and" : ",", equations[i]->name);
    return count > NAMES_SHOWN ? arena_format(arena, "%s and %zu more", text, count - NAMES_SHOWN) : text;
}

static void find_reads(Solver *s)
{
    for (size_t i = 0; i < s->count; i++) {
        size_t length = 0;
        const Node *order = graph_walk(s->graph, &s->equations[i].residual, 1, &length);
        for (size_t k = 0; k < length; k++) {
            Symbol symbol = graph_node(s->graph, order[k]).symbol;
            if (symbol.kind == KIND_OUTPUT)
                APPEND(s->arena, s->reads[i].unknowns, s->reads[i].count,
                       s->position_of_output[symbol.index]);
        }
    }
}

static bool refuse_structure(const Solver *s, const bool *at_fault)
{
    const Algebraic **faulty = NULL;
    size_t count = 0;
    for (size_t i = 0; i < s->count; i++)
        if (at_fault[i])
            APPEND(s->arena, faulty, count, &s->equations[i]);
    if (!faulty)
        return false;
    const char *fault = count == 1 ? "depends on no algebraic variable"
                                   : arena_format(s->arena, "depend on only %zu algebraic variable%s",
                                                  count - 1, count == 2 ? "" : "s");
    return refuse(
        faulty[count - 1]->place,
        "%s %s, so the system is singular or has an index above 1. Replace a constraint on states with "
        "its derivative in time, or remove a state",
        describe(s->arena, faulty, count), fault);
}

static bool match(const Solver *s, size_t *equation_of)
{
    Node *residuals = NEW(s->arena, Node, s->count);
    for (size_t i = 0; i < s->count; i++)
        residuals[i] = s->equations[i].residual;
    Jacobian jacobian = graph_jacobian(s->arena, s->graph, residuals, s->count, s->unknowns, s->count);
    Incidence *slopes = NEW(s->arena, Incidence, s->count);
    for (size_t k = jacobian.count; k-- > 0;)
        slopes[jacobian.row[k]] = (Incidence){jacobian.column + k, slopes[jacobian.row[k]].count + 1};
    bool *at_fault = NEW(s->arena, bool, s->count);
    return matching_find(s->count, slopes, equation_of, at_fault) || refuse_structure(s, at_fault);
}

/* An equation with the solutions so far in it. */
static Node known_parts_in(const Solver *s, size_t equation)
{
    const Incidence *reads = &s->reads[equation];
    Node *from = NEW(s->arena, Node, reads->count), *to = NEW(s->arena, Node, reads->count);
    for (size_t k = 0; k < reads->count; k++) {
        from[k] = s->unknowns[reads->unknowns[k]];
        to[k] = s->solutions[reads->unknowns[k]];
    }
    Node residual = s->equations[equation].residual;
    graph_substitute(s->graph, &residual, 1, from, to, reads->count, &residual);
    return residual;
}

static int compare_positions(const void *a, const void *b)
{
    const Algebraic *first = *(const Algebraic *const *)a, *second = *(const Algebraic *const *)b;
    return (first > second) - (first < second);
}

static AlgebraicGroup gather(const Solver *s, const size_t *members, size_t n, const size_t *equation_of)
{
    Arena *arena = s->arena;
    AlgebraicGroup group = {.count = n,
                            .equations = NEW(arena, const Algebraic *, n),
                            .unknowns = NEW(arena, Node, n),
                            .residuals = NEW(arena, Node, n),
                            .solutions = NEW(arena, Node, n),
                            .ranges = NEW(arena, RootRange, n)};
    for (size_t k = 0; k < n; k++) {
        group.equations[k] = &s->equations[equation_of[members[k]]];
        group.unknowns[k] = s->unknowns[members[k]];
        group.ranges[k] = s->equations[members[k]].range;
        group.residuals[k] = known_parts_in(s, equation_of[members[k]]);
    }
    qsort(group.equations, n, sizeof(const Algebraic *), compare_positions);
    group.jacobian = graph_jacobian(arena, s->graph, group.residuals, n, group.unknowns, n);
    return group;
}

typedef enum Form { FORM_LINEAR, FORM_NONLINEAR, FORM_DELAYED } Form;

static Form form_of(Graph *graph, const AlgebraicGroup *group)
{
    Form form = FORM_LINEAR;
    for (size_t k = 0; k < group->jacobian.count; k++)
        if (graph_uses(graph, group->jacobian.entries[k], KIND_OUTPUT))
            form = FORM_NONLINEAR;
    size_t length = 0;
    const Node *order = graph_walk(graph, group->residuals, group->count, &length);
    for (size_t i = 0; i < length; i++) {
        NodeInfo info = graph_node(graph, order[i]);
        if (!(info.kinds & KIND_OUTPUT))
            continue;
        if (info.operation == OP_DELAY)
            return FORM_DELAYED;
        /* The slopes do not show these. */
        if (operation_jumps(info.operation) || info.operation == OP_EQUAL ||
            (info.operation == OP_SELECT && graph_uses(graph, info.operands[0], KIND_OUTPUT)))
            form = FORM_NONLINEAR;
    }
    return form;
}

/* The value, or NaN outside its range. */
static Node within(Graph *graph, Node value, const RootRange *range)
{
    Node none = graph_constant(graph, NAN), result = value;
    double size = range->guess != 0 ? fabs(range->guess) : 1;
    if (isfinite(range->min)) {
        Node low = graph_constant(graph, range->min - BOUND_SLACK * (size + fabs(range->min)));
        result = graph_select(graph, graph_binary(graph, OP_LESS, value, low), none, result);
    }
    if (isfinite(range->max)) {
        Node high = graph_constant(graph, range->max + BOUND_SLACK * (size + fabs(range->max)));
        result = graph_select(graph, graph_binary(graph, OP_LESS, high, value), none, result);
    }
    return result;
}

/* z = -J^-1 g(0) */
static void solve_linear(const Solver *s, AlgebraicGroup *group)
{
    size_t n = group->count;
    Node *z = group->solutions;
    graph_substitute(s->graph, group->residuals, n, group->unknowns, NEW(s->arena, Node, n), n, z);
    graph_solve_linear(s->graph, n, jacobian_dense(s->arena, &group->jacobian), 1, z);
    for (size_t k = 0; k < n; k++)
        z[k] = within(s->graph, graph_unary(s->graph, OP_NEGATE, z[k]), &group->ranges[k]);
}

static bool solve_group(const Solver *s, AlgebraicGroup *group)
{
    Place place = group->equations[0]->place;
    if (group->count > LIMIT_COUPLED_EQUATIONS)
        return refuse(place, "%s must be solved together; the limit for that is %d",
                      describe(s->arena, group->equations, group->count), LIMIT_COUPLED_EQUATIONS);
    Form form = form_of(s->graph, group);
    if (form == FORM_DELAYED)
        return refuse(place, "%s close%s a loop through a delay with no state in it; add a lag to the loop",
                      describe(s->arena, group->equations, group->count), group->count == 1 ? "s" : "");
    if (form == FORM_LINEAR)
        solve_linear(s, group);
    else
        group->implicit = implicit_new(s->arena, s->graph, group->unknowns, group->ranges, group->residuals,
                                       group->count, group->solutions);
    return true;
}

bool algebraic_solve(Arena *arena, Model *model, const Algebraic *equations, size_t count, Node *solutions)
{
    Solver s = {.arena = arena,
                .graph = model->graph,
                .equations = equations,
                .count = count,
                .unknowns = NEW(arena, Node, count),
                .solutions = solutions,
                .position_of_output = NEW(arena, size_t, model->outputs.count),
                .reads = NEW(arena, Incidence, count)};
    for (size_t i = 0; i < count; i++) {
        solutions[i] = s.unknowns[i] = equations[i].unknown;
        s.position_of_output[graph_node(s.graph, s.unknowns[i]).symbol.index] = i;
    }
    find_reads(&s);
    size_t *equation_of = NEW(arena, size_t, count);
    if (!match(&s, equation_of))
        return false;
    Blocks blocks = matching_blocks(arena, count, s.reads, equation_of);
    for (size_t k = 0; k < blocks.count; k++) {
        const size_t *members = blocks.unknowns + blocks.starts[k];
        AlgebraicGroup group = gather(&s, members, blocks.starts[k + 1] - blocks.starts[k], equation_of);
        if (!solve_group(&s, &group))
            return false;
        for (size_t i = 0; i < group.count; i++)
            solutions[members[i]] = group.solutions[i];
        APPEND(arena, model->algebraic, model->algebraic_count, group);
    }
    return true;
}

/* Whether the slopes are regular where the unknowns are `distance` times their size from `roots`. */
static bool is_regular(Arena *arena, const Model *model, const AlgebraicGroup *group, const double *roots,
                       double distance)
{
    const Jacobian *jacobian = &group->jacobian;
    size_t n = group->count;
    Node *values = NEW(arena, Node, n), *entries = NEW(arena, Node, jacobian->count);
    for (size_t i = 0; i < n; i++) {
        double shift = distance * (roots[i] != 0 ? fabs(roots[i]) : 1) * (1.5 + sin(1 + (double)i));
        values[i] = graph_constant(model->graph, roots[i] + shift);
    }
    graph_substitute(model->graph, jacobian->entries, jacobian->count, group->unknowns, values, n, entries);
    double *matrix = dense_new(arena, n, n), *right_side = NEW(arena, double, n);
    for (size_t k = 0; k < jacobian->count; k++)
        matrix[jacobian->row[k] * n + jacobian->column[k]] = model_evaluate(model, entries[k], &model->start);
    return n == 1 ? isnormal(*matrix)
                  : linalg_solve(arena, n, matrix, 1, right_side, right_side, NULL) == STATUS_OK;
}

static bool check_group(Arena *arena, const Model *model, const AlgebraicGroup *group)
{
    size_t n = group->count;
    double *roots = NEW(arena, double, n);
    for (size_t i = 0; i < n; i++)
        roots[i] = model_evaluate(model, group->solutions[i], &model->start);
    bool is_found = dense_all_finite(n, roots);
    if (is_found && group->implicit)
        implicit_anchor(group->implicit);
    for (size_t i = 0; !is_found && i < n; i++)
        roots[i] = group->ranges[i].guess;
    /* A root may be single though the slopes vanish there, as that of q*abs(q) = 0 is. */
    bool is_singular = !is_regular(arena, model, group, roots, 0) &&
                       !is_regular(arena, model, group, roots, 1e-3) &&
                       !is_regular(arena, model, group, roots, -1e-3);
    if (is_found && !is_singular)
        return true;
    const char *names = describe(arena, group->equations, n);
    if (is_singular)
        return refuse(group->equations[0]->place,
                      "%s %s singular at the start, so there is no single solution", names,
                      n == 1 ? "is" : "are");
    return refuse(
        group->equations[0]->place,
        "no solution of %s was found at the start; check the initial values, and guess, min and max", names);
}

bool algebraic_check_start(Arena *arena, const Model *model)
{
    for (size_t k = 0; k < model->algebraic_count; k++)
        if (!check_group(arena, model, &model->algebraic[k]))
            return false;
    return true;
}

const char *algebraic_name_in(const Model *model, Node node)
{
    size_t length = 0;
    graph_walk(model->graph, &node, 1, &length);
    for (size_t k = model->algebraic_count; k-- > 0;) {
        const AlgebraicGroup *group = &model->algebraic[k];
        for (size_t i = 0; i < group->count; i++) {
            bool can_fail =
                group->implicit || isfinite(group->ranges[i].min) || isfinite(group->ranges[i].max);
            if (can_fail && graph_walk_position(model->graph, group->solutions[i]) != SIZE_MAX)
                return group->equations[i]->name;
        }
    }
    return NULL;
}

const Model *model_following_roots(Arena *arena, const Model *model)
{
    Branch **branches = NULL;
    for (size_t count = 0; graph_implicit_at(model->graph, count);)
        APPEND(arena, branches, count, branch_new(arena, graph_implicit_at(model->graph, count)));
    if (!branches)
        return model;
    Model *copy = COPY(arena, model, 1);
    copy->branches = branches;
    return copy;
}

void model_forget_roots(const Model *model)
{
    for (size_t k = 0; model->branches && graph_implicit_at(model->graph, k); k++)
        model->branches[k]->is_known = false;
}
