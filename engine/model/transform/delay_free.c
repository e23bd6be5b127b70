/* Each node n gets a lead, and its image stands for n(t + lead). An input's lead is minus the delay that is
 * taken out of it, a delay adds its time, and any other operation has the least lead of its operands. States
 * that are no outputs take the lead of their rates. An operand with more lead than its user has to be held
 * back by the difference, and only that needs new states. */
#include "engine/model/transform/delay_free.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/model/grid.h"
#include "engine/spec/limits.h"

/* A delay that is shorter than this share of the step is dropped, rather than make the model stiff. */
static const double NEGLIGIBLE_SHARE = 1e-3;

typedef struct Vertex {
    Node node, image;
    NodeInfo info;
    size_t operands[3];
    size_t rate;     /* of a state that may be shifted in time, or else SIZE_MAX */
    double delay;    /* that it adds */
    double distance; /* the least delay from it to an output or a state that stays in time */
    double lead;     /* infinite if it never changes */
} Vertex;

typedef struct HeldBack {
    Node signal, result;
    double time;
} HeldBack;

typedef struct Shifter {
    Arena *arena;
    const Model *model;
    const DelayFreePlan *plan;
    Graph *graph;
    Vertex *vertices;
    size_t length, rate_count;
    size_t *roots; /* the rates, then the outputs */
    double rounding;
    LIST_OF(HeldBack) held;
    NodeList rates, sources; /* of the new states; each starts at the value of its source */
    LIST_OF(const char *) names;
    bool is_too_large;
    DelayFree result;
} Shifter;

static double time_of(const Shifter *s, Node time)
{
    double value = model_evaluate(s->model, time, &s->model->start), period = s->model->period;
    return period > 0 ? period * ceil(value / period - 1e-9) : value;
}

static void read_graph(Shifter *s)
{
    const Model *model = s->model;
    NodeList roots = model_expressions(s->arena, model);
    s->rate_count = roots.count - model->outputs.count;
    s->roots = NEW(s->arena, size_t, roots.count);
    const Node *order = graph_walk(s->graph, roots.items, roots.count, &s->length);
    s->vertices = NEW(s->arena, Vertex, s->length);
    for (size_t r = 0; r < roots.count; r++)
        s->roots[r] = graph_walk_position(s->graph, roots.items[r]);
    bool *is_shown = NEW(s->arena, bool, model->states.count);
    for (size_t i = 0; i < model->outputs.count; i++)
        if (model_state_of_output(model, i) != SIZE_MAX)
            is_shown[model_state_of_output(model, i)] = true;
    for (Vertex *v = s->vertices; v < s->vertices + s->length; v++) {
        Node node = order[v - s->vertices];
        *v = (Vertex){.node = node,
                      .info = graph_node(s->graph, node),
                      .rate = SIZE_MAX,
                      .distance = INFINITY,
                      .lead = INFINITY};
        for (size_t k = 0; k < operation_arity(v->info.operation); k++)
            v->operands[k] = graph_walk_position(s->graph, v->info.operands[k]);
        if (v->info.symbol.kind == KIND_STATE && !model->grid && !is_shown[v->info.symbol.index])
            v->rate = s->roots[v->info.symbol.index];
    }
    for (Vertex *v = s->vertices; v < s->vertices + s->length; v++) {
        v->delay = v->info.operation == OP_DELAY ? time_of(s, v->info.operands[1]) : 0;
        s->rounding = fmax(s->rounding, 1e-10 * v->delay);
    }
}

/* The lead that each rate has to end up with: that of its state. */
static double *leads_of_rates(const Shifter *s, double of_shifted)
{
    double *leads = dense_new(s->arena, s->rate_count, 1);
    for (const Vertex *v = s->vertices; v < s->vertices + s->length; v++)
        if (v->rate != SIZE_MAX)
            leads[v->info.symbol.index] = isnan(of_shifted) ? v->lead : of_shifted;
    return leads;
}

static bool lower(double *value, double candidate)
{
    bool is_less = candidate < *value;
    *value = is_less ? candidate : *value;
    return is_less;
}

/* A list of arguments is no signal, so it cannot be held back. It stays in time. */
static bool stays_in_time(const Vertex *v)
{
    return v->info.operation == OP_ARGUMENT;
}

static void find_distances(Shifter *s)
{
    const Model *model = s->model;
    const double *of_rates = leads_of_rates(s, INFINITY);
    for (size_t r = 0; r < s->rate_count; r++)
        lower(&s->vertices[s->roots[r]].distance, of_rates[r]);
    for (size_t i = 0; i < model->outputs.count; i++)
        if (!s->plan->may_lead || !s->plan->may_lead[i] ||
            graph_uses(s->graph, model->outputs.nodes[i], KIND_STATE))
            s->vertices[s->roots[s->rate_count + i]].distance = 0;
    for (bool changed = true; changed;) {
        changed = false;
        for (Vertex *v = s->vertices + s->length; v-- > s->vertices;) {
            double distance = stays_in_time(v) ? 0 : v->distance + v->delay;
            for (size_t k = 0; k < operation_arity(v->info.operation); k++)
                lower(&s->vertices[v->operands[k]].distance, distance);
            changed |= v->rate != SIZE_MAX && lower(&s->vertices[v->rate].distance, distance);
        }
    }
    for (const Vertex *v = s->vertices; s->plan->moves_inputs && v < s->vertices + s->length; v++) {
        size_t j = v->info.symbol.index;
        if (v->info.symbol.kind == KIND_INPUT && isfinite(v->distance))
            s->result.input_delays[j] = v->distance;
    }
}

static double lead_of(const Shifter *s, const Vertex *v)
{
    Symbol symbol = v->info.symbol;
    if (v->rate != SIZE_MAX)
        return s->vertices[v->rate].lead;
    if (v->info.operation == OP_VARIABLE && symbol.kind != KIND_PARAMETER && symbol.kind != KIND_CELL)
        return symbol.kind == KIND_INPUT ? -s->result.input_delays[symbol.index] : 0;
    double lead = INFINITY;
    for (size_t k = 0; k < operation_arity(v->info.operation); k++)
        lower(&lead, s->vertices[v->operands[k]].lead + v->delay);
    /* A stencil is no single signal either, so no lead may reach one. */
    return isfinite(lead) && (stays_in_time(v) || s->model->grid) ? fmin(lead, 0) : lead;
}

static void find_leads(Shifter *s)
{
    for (bool changed = true; changed;) {
        changed = false;
        for (Vertex *v = s->vertices; v < s->vertices + s->length; v++)
            changed |= lower(&v->lead, lead_of(s, v));
    }
}

static Node new_state(const Shifter *s, size_t index)
{
    return graph_variable(s->graph, KIND_STATE, s->model->states.count + index);
}

static void add_state(Shifter *s, size_t number, Node rate, Node source)
{
    APPEND(s->arena, s->rates.items, s->rates.count, rate);
    APPEND(s->arena, s->sources.items, s->sources.count, source);
    APPEND(s->arena, s->names.items, s->names.count,
           arena_format(s->arena, "delay%zu.x%zu", s->held.count + 1, number));
}

/* The signal over the last `time`, as n Legendre polynomials with the coefficients m:
 *     time m_i' = (2i + 1) ((-1)^i (signal - sum over j <= i of (-1)^j m_j) - sum over j > i of m_j).
 * Their sum, its oldest value, is the approximation of Pade with degrees n - 1 and n. */
static Node add_pade_states(Shifter *s, Node signal, double time, size_t order)
{
    size_t first = s->rates.count;
    Node sum = NODE_ZERO, gap = signal;
    for (size_t i = 0; i < order; i++) {
        double sign = i % 2 ? -1 : 1;
        gap = graph_subtract(s->graph, gap, graph_scale(s->graph, sign, new_state(s, first + i)));
        Node rate = graph_scale(s->graph, sign, gap);
        for (size_t j = i + 1; j < order; j++)
            rate = graph_subtract(s->graph, rate, new_state(s, first + j));
        add_state(s, i + 1, graph_scale(s->graph, (double)(2 * i + 1) / time, rate), i ? NODE_ZERO : signal);
        sum = graph_add(s->graph, sum, new_state(s, first + i));
    }
    return sum;
}

static Node add_shift_states(Shifter *s, Node signal, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        Node state = new_state(s, s->rates.count);
        add_state(s, i + 1, model_rate_of_next(s->model, state, signal), signal);
        signal = state;
    }
    return signal;
}

/* The vertex's image at a lead that is at most its own. */
static Node image_at(Shifter *s, const Vertex *v, double lead)
{
    const DelayFreePlan *plan = s->plan;
    double time = v->lead - lead, period = s->model->period;
    if (!isfinite(time) || time <= s->rounding || (period == 0 && time < NEGLIGIBLE_SHARE * plan->step))
        return v->image;
    for (size_t k = 0; k < s->held.count; k++)
        if (s->held.items[k].signal == v->image && fabs(s->held.items[k].time - time) <= s->rounding)
            return s->held.items[k].result;
    double order =
        period > 0 ? round(time / period) : fmin(1 + ceil(time / plan->step), (double)plan->most_order);
    s->is_too_large |= (double)(s->model->states.count + s->rates.count) + order > LIMIT_STATES;
    if (s->is_too_large)
        return v->image;

    Node result = period > 0 ? add_shift_states(s, v->image, (size_t)order)
                             : add_pade_states(s, v->image, time, (size_t)order);
    APPEND(s->arena, s->held.items, s->held.count,
           (HeldBack){.signal = v->image, .result = result, .time = time});
    APPEND(s->arena, s->result.replacements.items, s->result.replacements.count,
           (Replacement){.name = model_name_in(s->model, v->node, KIND_STATE | KIND_INPUT | KIND_TIME),
                         .time = time,
                         .states = (size_t)order});
    return result;
}

static Node build_image(Shifter *s, const Vertex *v)
{
    size_t arity = operation_arity(v->info.operation);
    if (!arity)
        return v->node;
    Node operands[3] = {0};
    for (size_t k = 0; k < arity; k++)
        operands[k] = image_at(s, &s->vertices[v->operands[k]], v->lead - v->delay);
    return v->info.operation == OP_DELAY ? operands[0]
                                         : graph_apply(s->graph, v->info.operation, operands, v->info.table);
}

static Model *rebuild(Shifter *s)
{
    NodeList from = {0}, to = {0};
    for (Vertex *v = s->vertices; v < s->vertices + s->length; v++) {
        v->image = build_image(s, v);
        if (v->image == v->node)
            continue;
        APPEND(s->arena, from.items, from.count, v->node);
        APPEND(s->arena, to.items, to.count, v->image);
    }
    Model *copy = model_substitute(s->arena, s->model, from.items, to.items, to.count);
    const double *leads = leads_of_rates(s, NAN);
    for (size_t i = 0; i < s->rate_count && !s->model->grid; i++)
        copy->rates[i] = image_at(s, &s->vertices[s->roots[i]], leads[i]);
    for (size_t i = 0; i < copy->outputs.count; i++) {
        const Vertex *v = &s->vertices[s->roots[s->rate_count + i]];
        double lead = s->plan->moves_outputs ? v->lead : fmin(v->lead, 0);
        copy->outputs.nodes[i] = image_at(s, v, lead);
        s->result.output_delays[i] = isfinite(lead) && fabs(lead) > s->rounding ? lead : 0;
    }
    return copy;
}

static void append_states(const Shifter *s, Model *copy)
{
    const Model old = *copy;
    size_t own = old.states.count, count = own + s->rates.count;
    copy->states = (Variables){.count = count,
                               .items = NEW(s->arena, Variable, count),
                               .nodes = graph_variables(s->arena, s->graph, KIND_STATE, count)};
    copy->rates = NEW(s->arena, Node, count);
    copy->start.states = dense_new(s->arena, count, 1);
    for (size_t i = 0; i < own; i++) {
        copy->states.items[i] = old.states.items[i];
        copy->rates[i] = old.rates[i];
        copy->start.states[i] = old.start.states[i];
    }
    for (size_t k = 0; k < s->rates.count; k++) {
        double start = copy->start.states[own + k] = model_evaluate(copy, s->sources.items[k], &copy->start);
        copy->states.items[own + k] = (Variable){.name = s->names.items[k],
                                                 .unit = "",
                                                 .min = -INFINITY,
                                                 .max = INFINITY,
                                                 .initial = graph_constant(s->graph, start)};
        copy->rates[own + k] = s->rates.items[k];
    }
}

DelayFree model_delay_free(Arena *arena, const Model *model, const DelayFreePlan *plan)
{
    Model *eventless = COPY(arena, model, 1);
    eventless->event_count = 0;
    Shifter s = {.arena = arena,
                 .model = eventless,
                 .plan = plan,
                 .graph = model->graph,
                 .result = {.model = model->event_count ? eventless : model,
                            .input_delays = dense_new(arena, model->inputs.count, 1),
                            .output_delays = dense_new(arena, model->outputs.count, 1)}};
    if (!model_uses(eventless, KIND_DELAYED))
        return s.result;
    read_graph(&s);
    find_distances(&s);
    find_leads(&s);
    Model *copy = rebuild(&s);
    if (s.rates.count)
        append_states(&s, copy);
    s.result.model = s.is_too_large ? NULL : copy;
    return s.result;
}

static void put_delays(json_t *object, const Variables *variables, const double *delays)
{
    for (size_t k = 0; k < variables->count; k++)
        if (delays[k] > 0)
            json_put_number(object, variables->items[k].name, delays[k]);
}

void delay_free_describe(const Model *original, const DelayFree *result, json_t *object)
{
    if (model_uses(original, KIND_DELAYED)) {
        json_t *delays = json_put_object(object, "delays"), *list = json_put_array(delays, "inside");
        put_delays(json_put_object(delays, "inputs"), &original->inputs, result->input_delays);
        put_delays(json_put_object(delays, "outputs"), &original->outputs, result->output_delays);
        for (size_t k = 0; k < result->replacements.count; k++) {
            const Replacement *replacement = &result->replacements.items[k];
            json_array_append_new(list,
                                  json_pack("{s:s, s:f, s:I, s:b}", "of", replacement->name, "time",
                                            replacement->time, "states", (json_int_t)replacement->states,
                                            "approximated", !(original->period > 0)));
        }
    }
    delay_free_describe_modes(original, object);
}

void delay_free_describe_modes(const Model *original, json_t *object)
{
    if (!original->event_count)
        return;
    json_t *modes = json_put_array(object, "fixed_modes"), *events = json_put_array(object, "ignored_events");
    for (size_t i = 0; i < original->states.count; i++)
        if (original->rates[i] == NODE_ZERO)
            json_array_append_new(modes, json_from_text(original->states.items[i].name));
    for (size_t e = 0; e < original->event_count; e++)
        json_array_append_new(events, json_from_text(original->events[e].name));
}
