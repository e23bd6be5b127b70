/* Constant disturbances can be told apart if [A Bd; C Cd] has independent columns, so each is put where it
 * adds the most to those. */
#include "engine/control/estimate/disturbances.h"

#include "engine/math/dense.h"

/* A column that leaves less than this of itself outside the others is among them. */
static const double INDEPENDENT = 1e-5;
/* How welcome a place is, beside the rate of a state that is measured. An output comes last, because a bias
 * there says nothing of what the plant will do next. */
static const double OF_OTHER_RATE = 0.4, OF_OUTPUT = 0.01, OF_DELAY = 0.001;

/* An orthonormal basis. Its coordinates are the rates, then the measured outputs. */
typedef struct Span {
    size_t size, count;
    double *vectors;
} Span;

static double *next_vector(const Span *span)
{
    return span->vectors + span->count * span->size;
}

/* Removes the span's part from the vector at next_vector(), and returns the share of it that is left. */
static double outside_share(const Span *span)
{
    double *vector = next_vector(span), before = dense_norm(span->size, vector);
    for (int pass = 0; pass < 2; pass++)
        for (const double *known = span->vectors; known < vector; known += span->size)
            dense_axpy(span->size, -dense_dot(span->size, known, vector), known, vector);
    return before > 0 ? dense_norm(span->size, vector) / before : 0;
}

/* Takes that vector in, if it is independent. */
static void extend(Span *span)
{
    if (outside_share(span) <= INDEPENDENT)
        return;
    dense_scale(span->size, 1 / dense_norm(span->size, next_vector(span)), next_vector(span));
    span->count++;
}

static double try_coordinate(const Span *span, size_t coordinate)
{
    dense_fill(span->size, 0, next_vector(span));
    next_vector(span)[coordinate] = 1;
    return outside_share(span);
}

/* [rates + measured outputs x parameters], or zeros if the slopes are not finite. */
static double *parameter_slopes(Arena *arena, const Scales *scales, const SymbolList *parameters,
                                const size_t *outputs, size_t output_count)
{
    const Model *model = scales->problem->model;
    size_t nx = model->states.count, nu = model->inputs.count, np = parameters->count;
    double *slopes = dense_new(arena, nx + output_count, np);
    LinearModel linear;
    if (!np || linear_model_new(arena, model, &scales->linear.point, parameters, scales->problem->measured,
                                &linear, NULL))
        return slopes;
    dense_copy_block(nx, np, linear_system_as_rates(arena, &linear.system).b + nu, nu + np, slopes, np);
    for (size_t k = 0; k < output_count; k++)
        dense_copy(np, linear.system.d + outputs[k] * (nu + np) + nu, slopes + (nx + k) * np);
    return slopes;
}

static Span span_of_unknowns(Arena *arena, const Scales *scales, const SymbolList *parameters,
                             const size_t *outputs, size_t output_count)
{
    const LinearSystem rates = linear_system_as_rates(arena, &scales->linear.system), *system = &rates;
    size_t nx = system->states, np = parameters->count, size = nx + output_count;
    double *rows = dense_new(arena, size, nx),
           *further = parameter_slopes(arena, scales, parameters, outputs, output_count),
           slowest = 1 / (scales->settling_samples * scales->problem->clock.step);
    for (size_t i = 0; i < size; i++) {
        const double *slopes = i < nx ? system->a + i * nx : system->c + outputs[i - nx] * nx;
        for (size_t j = 0; j < nx; j++)
            rows[i * nx + j] = slopes[j] * scales->state_scales[j];
        double unit = fmax(dense_max_norm(nx, rows + i * nx), i < nx ? slowest * scales->state_scales[i] : 0);
        dense_scale(nx, unit > 0 ? 1 / unit : 0, rows + i * nx);
        dense_scale(np, unit > 0 ? 1 / unit : 0, further + i * np);
    }
    Span span = {size, 0, dense_new(arena, size + 1, size)};
    for (size_t j = 0; j < nx + np; j++) {
        dense_copy_block(size, 1, j < nx ? rows + j : further + j - nx, j < nx ? nx : np, next_vector(&span),
                         1);
        extend(&span);
    }
    return span;
}

/* The states after the written ones stand for delays, and a disturbance there is learnt very slowly. They
 * come into question only if the output shows no other. */
static size_t states_in_question(const Scales *scales, const double *slopes)
{
    const Model *written = scales->problem->written;
    bool shows_written = written && dense_max_norm(written->states.count, slopes) > 0;
    return shows_written ? written->states.count : scales->linear.system.states;
}

static size_t state_shown_by(const Scales *scales, size_t output)
{
    size_t nx = scales->linear.system.states, best = 0;
    const double *slopes = scales->linear.system.c + output * nx;
    for (size_t j = 1, count = states_in_question(scales, slopes); j < count; j++)
        if (fabs(slopes[j]) * scales->state_scales[j] > fabs(slopes[best]) * scales->state_scales[best])
            best = j;
    return best;
}

Disturbance *disturbances_choose(Arena *arena, const Scales *scales, const SymbolList *parameters,
                                 size_t *count)
{
    const ControlProblem *problem = scales->problem;
    size_t nx = problem->model->states.count, *outputs = NULL, output_count = 0;
    for (size_t i = 0; i < problem->model->outputs.count; i++)
        if (problem->measured[i])
            APPEND(arena, outputs, output_count, i);
    Span span = span_of_unknowns(arena, scales, parameters, outputs, output_count);

    double *preferences = NEW(arena, double, span.size);
    for (size_t i = 0; i < span.size; i++)
        preferences[i] = i < nx ? OF_OTHER_RATE : OF_OUTPUT;
    for (size_t i = problem->written ? problem->written->states.count : nx; i < nx; i++)
        preferences[i] = OF_DELAY;
    for (size_t k = 0; nx && k < output_count; k++)
        preferences[state_shown_by(scales, outputs[k])] = 1;

    Disturbance *chosen = NEW(arena, Disturbance, output_count);
    for (*count = 0; *count + parameters->count < output_count; ++*count) {
        size_t best = 0;
        double best_merit = 0;
        for (size_t i = 0; i < span.size; i++) {
            double share = try_coordinate(&span, i), merit = share > INDEPENDENT ? share * preferences[i] : 0;
            best = merit > best_merit ? i : best;
            best_merit = fmax(merit, best_merit);
        }
        try_coordinate(&span, best);
        extend(&span);
        chosen[*count].symbol =
            best < nx ? (Symbol){KIND_STATE, best} : (Symbol){KIND_OUTPUT, outputs[best - nx]};
    }
    return chosen;
}

void disturbances_add(Arena *arena, Model *model, Disturbance *disturbances, size_t count)
{
    model->rates = COPY(arena, model->rates, model->states.count);
    model->outputs.nodes = COPY(arena, model->outputs.nodes, model->outputs.count);
    for (Disturbance *disturbance = disturbances; disturbance < disturbances + count; disturbance++) {
        bool on_rate = disturbance->symbol.kind == KIND_STATE;
        const Variable *variable = model_variable(model, disturbance->symbol);
        disturbance->parameter = model->parameters.count;
        const char *unit = on_rate && *variable->unit
                               ? arena_format(arena, "%s/%s", variable->unit, model->time_unit)
                               : variable->unit;
        disturbance->column =
            column_of(arena, variable->name, on_rate ? ROLE_DISTURBANCE_ESTIMATE : ROLE_BIAS_ESTIMATE, unit);
        Node parameter = model_add_parameter(arena, model, disturbance->column.name, 0);
        model->parameters.items[disturbance->parameter].unit = unit;
        Node *sum = (on_rate ? model->rates : model->outputs.nodes) + disturbance->symbol.index;
        *sum = graph_add(model->graph, *sum, parameter);
    }
}
