#include "engine/model/simulate/sliding.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"

#include <float.h>

enum { MOST_SLIDES = 64 };

typedef struct SlidingWork {
    const Model *model;
    Evaluator *evaluator;
    const Surfaces *surfaces;
    Trial *trial;
    double *modes;
    Function *arguments; /* with their slopes by the states */
    size_t *row_starts;
    Lu **factors;               /* for each number of slides */
    double *base, *differences; /* f, and d_j row by row */
    double *matrix, *shares;
    double *moved, *rates, *moved_rates;
} SlidingWork;

Sliding sliding_new(Arena *arena, const Model *locked, Evaluator *evaluator, const Surfaces *surfaces,
                    Trial *trial, double *modes)
{
    size_t nx = locked->states.count, capacity = 0;
    Node *arguments = NEW(arena, Node, surfaces->count);
    for (size_t j = 0; j < surfaces->count; j++) {
        arguments[j] = surfaces->items[j].jumps ? surfaces->items[j].locked_argument : NODE_ZERO;
        capacity += graph_uses(locked->graph, arguments[j], KIND_STATE) && capacity < MOST_SLIDES;
    }
    if (!capacity)
        return (Sliding){0};
    size_t width = nx > locked->outputs.count ? nx : locked->outputs.count;
    SlidingWork *w = NEW(arena, SlidingWork, 1);
    *w = (SlidingWork){.model = locked,
                       .evaluator = evaluator,
                       .surfaces = surfaces,
                       .trial = trial,
                       .modes = modes,
                       .arguments = function_new(arena, locked,
                                                 &(FunctionPlan){.nodes = arguments,
                                                                 .count = surfaces->count,
                                                                 .variables = locked->states.nodes,
                                                                 .variable_count = nx}),
                       .row_starts = NEW(arena, size_t, surfaces->count + 1),
                       .factors = NEW(arena, Lu *, capacity + 1),
                       .base = dense_new(arena, width, 1),
                       .differences = dense_new(arena, capacity, width),
                       .matrix = dense_new(arena, capacity, capacity),
                       .shares = dense_new(arena, capacity, 1),
                       .moved = dense_new(arena, nx, 1),
                       .rates = dense_new(arena, nx, 1),
                       .moved_rates = dense_new(arena, nx, 1)};
    for (size_t k = 0; k < w->arguments->jacobian.count; k++)
        w->row_starts[w->arguments->jacobian.row[k] + 1]++;
    for (size_t j = 0; j < surfaces->count; j++)
        w->row_starts[j + 1] += w->row_starts[j];
    for (size_t count = 1; count <= capacity; count++)
        w->factors[count] = lu_new(arena, count);
    return (Sliding){.slides = NEW(arena, Slide, capacity), .capacity = capacity, .work = w};
}

/* (dg/dx) direction */
static double along(const SlidingWork *w, size_t surface, const double *direction)
{
    double sum = 0;
    for (size_t k = w->row_starts[surface]; k < w->row_starts[surface + 1]; k++)
        sum += w->arguments->slopes[k] * direction[w->arguments->jacobian.column[k]];
    return sum;
}

static bool moves_with_time(const Sliding *sliding)
{
    const SlidingWork *w = sliding->work;
    bool is_forced = w->trial->forcing->update || w->trial->history;
    unsigned kinds = KIND_TIME | (is_forced ? KIND_INPUT | KIND_PARAMETER : 0);
    for (size_t i = 0; i < sliding->count; i++)
        if (graph_uses(w->model->graph, w->surfaces->items[sliding->slides[i].surface].argument, kinds))
            return true;
    return false;
}

/* The partial derivative of g by t, from a parabola through three times of the stretch: signals are not in
 * the graph. */
static void find_time_slopes(const Sliding *sliding, double t, const double *x, double *slopes)
{
    const SlidingWork *w = sliding->work;
    const Stretch *stretch = &w->trial->stretch;
    double spacing = 1e-4 * fmin(w->trial->step > 0 ? w->trial->step : INFINITY, stretch->to - stretch->from);
    dense_fill(sliding->count, 0, slopes);
    if (spacing <= 256 * DBL_EPSILON * fabs(stretch->to) || !moves_with_time(sliding))
        return;
    double middle = fmin(fmax(t, stretch->from + 2 * spacing), stretch->to - 2 * spacing);
    spacing = (middle + spacing) - middle;
    double offset = (t - middle) / spacing, weights[] = {offset - 0.5, -2 * offset, offset + 0.5};
    for (size_t k = 0; k < 3; k++) {
        function_at(w->arguments, trial_at(w->trial, middle + ((double)k - 1) * spacing, x));
        for (size_t i = 0; i < sliding->count; i++)
            slopes[i] += weights[k] * w->arguments->values[sliding->slides[i].surface] / spacing;
    }
}

static void evaluate(const SlidingWork *w, bool of_outputs, double *values)
{
    if (of_outputs)
        evaluator_outputs(w->evaluator, &w->trial->point, values);
    else
        trial_rates(w->trial, w->evaluator, w->model->states.count, values);
}

/* The modes are left as they were, since the conditions of events read them. */
static void evaluate_sides(const Sliding *sliding, bool of_outputs, size_t n)
{
    const SlidingWork *w = sliding->work;
    double kept[MOST_SLIDES];
    for (size_t j = 0; j < sliding->count; j++) {
        kept[j] = w->modes[sliding->slides[j].surface];
        w->modes[sliding->slides[j].surface] = sliding->slides[j].below;
    }
    evaluate(w, of_outputs, w->base);
    for (size_t j = 0; j < sliding->count; j++) {
        const Slide *slide = &sliding->slides[j];
        w->modes[slide->surface] = slide->above;
        evaluate(w, of_outputs, w->differences + j * n);
        w->modes[slide->surface] = slide->below;
        dense_axpy(n, -1, w->base, w->differences + j * n);
    }
    for (size_t j = 0; j < sliding->count; j++)
        w->modes[sliding->slides[j].surface] = kept[j];
}

/* What cancels to rounding is zero, so that a mass that sticks does not creep. */
static void blend(const Sliding *sliding, size_t n, double *values)
{
    const SlidingWork *w = sliding->work;
    for (size_t i = 0; i < n; i++) {
        double sum = w->base[i], size = fabs(sum);
        for (size_t j = 0; j < sliding->count; j++) {
            sum += sliding->slides[j].share * w->differences[j * n + i];
            size += fabs(w->differences[j * n + i]);
        }
        values[i] = fabs(sum) < 8 * DBL_EPSILON * size ? 0 : sum;
    }
}

void sliding_rates(Sliding *sliding, double t, const double *x, double *rates)
{
    const SlidingWork *w = sliding->work;
    size_t nx = w->model->states.count, count = sliding->count;
    find_time_slopes(sliding, t, x, w->shares);
    function_at(w->arguments, trial_at(w->trial, t, x));
    evaluate_sides(sliding, false, nx);
    for (size_t i = 0; i < count; i++) {
        size_t surface = sliding->slides[i].surface;
        w->shares[i] = -(w->shares[i] + along(w, surface, w->base));
        for (size_t j = 0; j < count; j++)
            w->matrix[i * count + j] = along(w, surface, w->differences + j * nx);
        sliding->slides[i].pull = w->matrix[i * count + i];
    }
    if (lu_factor(w->factors[count], w->matrix) == STATUS_OK)
        lu_solve(w->factors[count], w->shares);
    else
        dense_fill(count, NAN, w->shares);
    for (size_t i = 0; i < count; i++)
        sliding->slides[i].share = w->shares[i];
    if (rates)
        blend(sliding, nx, rates);
}

void sliding_jacobian(Sliding *sliding, double t, const double *x, double *jacobian)
{
    const SlidingWork *w = sliding->work;
    size_t nx = w->model->states.count;
    double largest = dense_max_norm(nx, x), least_size = largest > 0 ? 1e-3 * largest : 1;
    sliding_rates(sliding, t, x, w->rates);
    dense_copy(nx, x, w->moved);
    for (size_t j = 0; j < nx; j++) {
        w->moved[j] += sqrt(DBL_EPSILON) * fmax(fabs(x[j]), least_size);
        sliding_rates(sliding, t, w->moved, w->moved_rates);
        for (size_t i = 0; i < nx; i++)
            jacobian[i * nx + j] = (w->moved_rates[i] - w->rates[i]) / (w->moved[j] - x[j]);
        w->moved[j] = x[j];
    }
}

void sliding_outputs(Sliding *sliding, double *outputs)
{
    size_t ny = sliding->work->model->outputs.count;
    evaluate_sides(sliding, true, ny);
    blend(sliding, ny, outputs);
}

size_t sliding_state(const Sliding *sliding)
{
    const SlidingWork *w = sliding->work;
    size_t last = sliding->count - 1, surface = sliding->slides[last].surface, state = 0;
    const double *difference = w->differences + last * w->model->states.count;
    double largest = 0;
    for (size_t k = w->row_starts[surface]; k < w->row_starts[surface + 1]; k++) {
        size_t i = w->arguments->jacobian.column[k];
        double effect = fabs(w->arguments->slopes[k] * difference[i]);
        state = effect > largest ? i : state;
        largest = fmax(largest, effect);
    }
    return state;
}
