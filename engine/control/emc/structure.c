/* "Is this zero?" is decided on numbers, at a few points around the initial state. The graph cannot tell: in
 * an output chosen to raise its relative degree, the inputs' effects cancel only when they are added up. */
#include "engine/control/emc/structure.h"

#include "engine/control/emc/decoupling.h"
#include "engine/math/dense.h"
#include "engine/math/statistics/random.h"
#include "engine/model/evaluator.h"

#include <string.h>

/* Each probe tries an input at other values than the rest, so a dead zone of a thousandth of its range shows.
 */
enum { PROBES = 8, INPUT_VALUES = 128 };
static const double PROBE_REACH = 0.1; /* of a variable's span */
/* A sum is zero below this share of the magnitudes of its terms. */
static const double CANCELLED = 1e-9;
/* A rate is straight if it misses its tangent by less than this share of the rise. */
static const double STRAIGHT = 1e-6;

typedef struct Finder {
    Arena *arena;
    Place place;
    EmcPlant *plant;
    Graph *graph;
    Node *inputs; /* the driven ones */
    Point probes[PROBES];
} Finder;

/* The derivatives of m functions of the states. */
typedef struct Lie {
    Node *along_drift; /* [m], with the derivative by time */
    Node *effects;     /* [m x m] along G, and after them the sums of their terms' magnitudes */
} Lie;

/* A driven input's value `share` of the way through its range. Where it has no limit, the ends are far out,
 * so that a saturation written into the model shows. */
static double input_at(const EmcPlant *plant, size_t l, double share)
{
    size_t k = plant->n + l;
    double low = plant->low[k], high = plant->high[k], offset = 2 * share - 1;
    if (isfinite(high - low))
        return low + share * (high - low);
    double middle = isfinite(low)    ? low + plant->span[k]
                    : isfinite(high) ? high - plant->span[k]
                                     : plant->span[k];
    return clip(middle + offset * pow(1e6, fabs(offset)) * plant->span[k], low, high);
}

static Point probe_at(const Finder *f, const Point *surroundings, size_t index)
{
    const EmcPlant *plant = f->plant;
    const Model *model = plant->model;
    RandomStream stream = random_stream(index, "emc probes");
    Point point = point_copy(f->arena, model, surroundings);
    point.time = plant->problem->design_horizon * (double)index / PROBES;
    for (size_t i = 0; i < plant->n; i++)
        point.states[i] += PROBE_REACH * plant->span[i] * (2 * random_uniform(stream, i) - 1);
    emc_guard(plant, point.states, point.states);
    for (size_t j = 0; j < model->inputs.count; j++) {
        const Variable *input = &model->inputs.items[j];
        double nudge =
            variable_scale(input, point.inputs[j]) * (2 * random_uniform(stream, plant->n + j) - 1);
        point.inputs[j] = clip(point.inputs[j] + PROBE_REACH * nudge, input->min, input->max);
    }
    for (size_t l = 0; l < plant->m; l++)
        point.inputs[plant->problem->driven[l]] = input_at(plant, l, 0.5);
    return point;
}

/* The first rate that leaves its tangent, or changes its slope by another input, when input `l` moves by
 * `change`. `before` and `after` hold the rates and then the entries of G. */
static size_t bent_rate(const Finder *f, size_t l, double change, const double *before, const double *after)
{
    const Jacobian *g = &f->plant->effect;
    size_t n = f->plant->n, e = 0;
    for (size_t i = 0; i < n; i++) {
        double rise = 0, noise = CANCELLED * fabs(before[i]);
        bool bent = false;
        for (; e < g->count && g->row[e] == i; e++) {
            if (g->column[e] == l)
                rise = before[n + e] * change;
            else
                bent |= fabs(after[n + e] - before[n + e]) > STRAIGHT * fabs(before[n + e]);
        }
        bent |= !(fabs(after[i] - before[i] - rise) <= STRAIGHT * fabs(rise) + noise);
        if (bent && isfinite(before[i]))
            return i;
    }
    return SIZE_MAX;
}

static size_t find_bent_rate(Finder *f, Tape *tape, size_t l, double *before)
{
    const EmcPlant *plant = f->plant;
    size_t bent = SIZE_MAX;
    for (Point *probe = f->probes; probe < f->probes + PROBES && bent == SIZE_MAX; probe++) {
        double *input = &probe->inputs[plant->problem->driven[l]], middle = *input;
        dense_copy(plant->n + plant->effect.count, model_tape_at(tape, plant->model, probe), before);
        double offset = (double)(probe - f->probes) / PROBES;
        for (size_t k = 0; k <= INPUT_VALUES && bent == SIZE_MAX; k++) {
            *input = input_at(plant, l, fmin(((double)k + offset) / INPUT_VALUES, 1));
            bent = bent_rate(f, l, *input - middle, before, model_tape_at(tape, plant->model, probe));
        }
        *input = middle;
    }
    return bent;
}

static bool require_affine(Finder *f)
{
    const EmcPlant *plant = f->plant;
    size_t n = plant->n, count = n + plant->effect.count;
    Node *nodes = NEW(f->arena, Node, count);
    memcpy(nodes, plant->model->rates, n * sizeof *nodes);
    for (size_t e = 0; e < plant->effect.count; e++)
        nodes[n + e] = plant->effect.entries[e];
    Tape *tape = model_tape_new(f->arena, plant->model, nodes, count, 1, false);
    double *before = NEW(f->arena, double, count);
    bool fine = true;
    for (size_t l = 0; l < plant->m; l++) {
        size_t bent = find_bent_rate(f, tape, l, before);
        if (bent != SIZE_MAX)
            fine = refuse(f->place,
                          "the model is not control-affine: the input '%s' does not enter the rate of '%s' "
                          "linearly over its range. Use nmpc, or give controller.model equations that are "
                          "linear in it. If only a clip or a dead zone bends the rate, narrow the range "
                          "under /actuators to a straight piece",
                          emc_unknown(plant, n + l)->name, emc_unknown(plant, bent)->name);
    }
    return fine;
}

/* Takes the driven inputs out of f0 and G. The slopes are those in mid-range, clear of kinks at the limits.
 */
static void split_rates(Finder *f)
{
    EmcPlant *plant = f->plant;
    Node *bases = NEW(f->arena, Node, plant->m), *middles = NEW(f->arena, Node, plant->m);
    for (size_t l = 0; l < plant->m; l++) {
        bases[l] = graph_constant(f->graph, plant->base[l]);
        middles[l] = graph_constant(f->graph, input_at(plant, l, 0.5));
    }
    plant->drift = NEW(f->arena, Node, plant->n);
    graph_substitute(f->graph, plant->model->rates, plant->n, f->inputs, bases, plant->m, plant->drift);
    Jacobian *g = &plant->effect;
    graph_substitute(f->graph, g->entries, g->count, f->inputs, middles, plant->m, g->entries);
}

static Lie differentiate(const Finder *f, const Node *functions)
{
    const EmcPlant *plant = f->plant;
    Graph *graph = f->graph;
    size_t n = plant->n, m = plant->m;
    Node time = graph_variable(graph, KIND_TIME, 0), *g = jacobian_dense(f->arena, &plant->effect);
    Jacobian slopes = graph_jacobian(f->arena, graph, functions, m, plant->model->states.nodes, n);
    Lie lie = {NEW(f->arena, Node, m), NEW(f->arena, Node, 2 * m * m)};
    for (size_t j = 0; j < m; j++)
        lie.along_drift[j] = graph_derivative(f->arena, graph, functions[j], time);
    for (size_t e = 0; e < slopes.count; e++) {
        size_t j = slopes.row[e], i = slopes.column[e];
        lie.along_drift[j] =
            graph_add(graph, lie.along_drift[j], graph_multiply(graph, slopes.entries[e], plant->drift[i]));
        for (size_t l = 0; l < m; l++) {
            Node term = graph_multiply(graph, slopes.entries[e], g[i * m + l]),
                 *sum = &lie.effects[j * m + l];
            sum[0] = graph_add(graph, sum[0], term);
            sum[m * m] = graph_add(graph, sum[m * m], graph_unary(graph, OP_ABS, term));
        }
    }
    return lie;
}

/* Gives `degree` to the outputs that have none yet and on whose derivative `lie` an input acts. */
static void assign_degree(const Finder *f, const Lie *lie, size_t degree)
{
    EmcPlant *plant = f->plant;
    size_t m = plant->m;
    Tape *tape = model_tape_new(f->arena, plant->model, lie->effects, 2 * m * m, 1, false);
    for (size_t p = 0; p < PROBES; p++) {
        const double *sums = model_tape_at(tape, plant->model, &f->probes[p]), *magnitudes = sums + m * m;
        for (size_t k = 0; k < m * m; k++) {
            EmcOutput *output = &plant->outputs[k / m];
            if ((output->degree && output->degree < degree) || !(fabs(sums[k]) > CANCELLED * magnitudes[k]))
                continue;
            output->degree = degree;
            output->top = lie->along_drift[k / m];
            plant->decoupling[k] = lie->effects[k];
        }
    }
}

static bool require_finite_output(const Finder *f, const EmcOutput *output, const Point *surroundings)
{
    Point start = point_copy(f->arena, f->plant->model, surroundings);
    emc_guard(f->plant, start.states, start.states);
    return isfinite(model_evaluate(f->plant->model, output->node, &start)) ||
           refuse(output->place, "the output '%s' is not a finite number at the initial state", output->name);
}

static bool find_degrees(const Finder *f, const Point *surroundings)
{
    EmcPlant *plant = f->plant;
    plant->decoupling = NEW(f->arena, Node, plant->m * plant->m);
    Lie first = differentiate(f, emc_output_nodes(f->arena, plant));
    assign_degree(f, &first, 1);
    Node *speeds = NEW(f->arena, Node, plant->m);
    for (size_t j = 0; j < plant->m; j++)
        speeds[j] = plant->outputs[j].speed = plant->outputs[j].degree ? NODE_ZERO : first.along_drift[j];
    Lie second = differentiate(f, speeds);
    assign_degree(f, &second, 2);

    bool fine = true;
    for (const EmcOutput *output = plant->outputs; output < plant->outputs + plant->m; output++)
        if (!require_finite_output(f, output, surroundings))
            fine = false;
        else if (!output->degree)
            fine = refuse(
                output->place,
                "the relative degree of '%s' exceeds 2: near the initial state, no driven input acts on "
                "its first or second derivative. Set controller.choose_outputs, name something nearer to the "
                "inputs under controller.outputs, or use lqr or nmpc",
                output->name);
    return fine;
}

bool emc_find_structure(Place place, EmcPlant *plant, const Point *surroundings)
{
    Arena *arena = place.reader->arena;
    const Model *model = plant->model;
    Finder f = {.arena = arena, .place = place, .plant = plant, .graph = model->graph};
    f.inputs = NEW(arena, Node, plant->m);
    for (size_t l = 0; l < plant->m; l++)
        f.inputs[l] = model->inputs.nodes[plant->problem->driven[l]];
    for (size_t p = 0; p < PROBES; p++)
        f.probes[p] = probe_at(&f, surroundings, p);
    plant->effect = graph_jacobian(arena, f.graph, model->rates, plant->n, f.inputs, plant->m);
    if (!require_affine(&f))
        return false;
    split_rates(&f);
    return find_degrees(&f, surroundings);
}

void emc_initial_decoupling(Arena *arena, const EmcPlant *plant, const Point *surroundings, double *b,
                            double *d)
{
    size_t m = plant->m;
    Point start = point_copy(arena, plant->model, surroundings);
    emc_guard(plant, start.states, start.states);
    for (size_t j = 0; j < m; j++) {
        for (size_t l = 0; l < m; l++)
            d[j * m + l] = model_evaluate(plant->model, plant->decoupling[j * m + l], &start);
        b[j] = model_evaluate(plant->model, plant->outputs[j].top, &start) -
               dense_dot(m, d + j * m, plant->base);
    }
}

/* What to say of the first input that has no effect, if there is one. */
static const char *idle_input_remark(Arena *arena, const EmcPlant *plant, const double *d)
{
    for (size_t l = 0; l < plant->m; l++) {
        bool idle = true;
        for (size_t j = 0; j < plant->m; j++)
            idle &= d[j * plant->m + l] * plant->input_scales[l] == 0;
        if (idle)
            return arena_format(arena, ", and the input '%s' acts directly on no output",
                                emc_unknown(plant, plant->n + l)->name);
    }
    return "";
}

bool emc_require_decoupling(Place place, EmcPlant *plant, const Point *surroundings)
{
    Arena *arena = place.reader->arena;
    size_t m = plant->m;
    double *b = NEW(arena, double, m), *d = dense_new(arena, m, m), *ranges = NEW(arena, double, m);
    emc_initial_decoupling(arena, plant, surroundings, b, d);
    for (size_t j = 0; j < m; j++) {
        ranges[j] = plant->high[plant->n + j] - plant->low[plant->n + j];
        if (!isfinite(b[j]) || !dense_all_finite(m, d + j * m))
            return refuse(plant->outputs[j].place,
                          "the derivatives of the output '%s' are not finite at the initial state",
                          plant->outputs[j].name);
    }
    decoupler_choose_scales(arena, m, d, ranges, plant->input_scales);
    size_t j = decoupler_factor(decoupler_new(arena, m, plant->input_scales), d);
    return j == SIZE_MAX ||
           refuse(plant->outputs[j].place,
                  "the decoupling matrix is singular at the initial state: the inputs cannot move '%s'%s%s. "
                  "Choose other outputs or inputs, or another initial state",
                  plant->outputs[j].name,
                  dense_max_norm(m, d + j * m) > 0 && j > 0 ? " apart from the other outputs" : "",
                  idle_input_remark(arena, plant, d));
}
