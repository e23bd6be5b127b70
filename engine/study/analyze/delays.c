/* A linearised model with delays. With z for what is delayed and w for the delayed values, it is a system
 * from (u, w) to (y, z), closed by w = E z with E = diag(exp(-s T)). So G = Gyu + Gyw E (I - Gzw E)^-1 Gzu.
 */
#include "engine/study/analyze/analysis.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/model/linearise.h"
#include "engine/model/transform/delay_free.h"

#include <complex.h>

/* Pade's approximation of this order is accurate while the pole times the delay is smaller than the order. */
enum { PADE_ORDER = 16 };

/* The model from (u, w) to (y, z), and its point. */
static const Model *open_delays(Arena *arena, const Model *model, NodeList delays, Point *point)
{
    size_t ny = model->outputs.count, nu = model->inputs.count, total = ny + delays.count;
    Model wide = *model;
    wide.outputs =
        (Variables){.count = total, .items = NEW(arena, Variable, total), .nodes = NEW(arena, Node, total)};
    const Node *inputs = model_add_inputs(arena, &wide, delays.count);
    dense_copy(nu, point->inputs, wide.start.inputs);
    for (size_t i = 0; i < total; i++) {
        Node node =
            i < ny ? model->outputs.nodes[i] : graph_node(model->graph, delays.items[i - ny]).operands[0];
        wide.outputs.nodes[i] = node;
        wide.outputs.items[i] =
            i < ny ? model->outputs.items[i] : (Variable){.name = model_name_in(model, node, ~0u)};
        if (i >= ny)
            wide.start.inputs[nu + i - ny] = model_evaluate(model, node, point);
    }
    point->inputs = wide.start.inputs;
    return model_substitute(arena, &wide, delays.items, inputs, delays.count);
}

static Status linearise_part(const Analysis *a, const Model *model, const Point *point, size_t extra,
                             LinearSystem *system)
{
    Arena *arena = a->study->arena;
    size_t m = a->system.inputs, p = a->system.outputs;
    size_t *inputs = NEW(arena, size_t, m + extra), *outputs = NEW(arena, size_t, p + extra);
    bool *needed = NEW(arena, bool, model->outputs.count);
    for (size_t j = 0; j < m + extra; j++)
        inputs[j] = j < m ? a->inputs[j] : a->model->inputs.count + j - m;
    for (size_t i = 0; i < p + extra; i++)
        needed[outputs[i] = i < p ? a->outputs[i] : a->model->outputs.count + i - p] = true;
    LinearModel linear;
    Status status = linear_model_new(arena, model, point, NULL, needed, &linear, a->study->error);
    if (!status)
        *system = linear_system_select(arena, &linear.system, m + extra, inputs, p + extra, outputs);
    return status;
}

/* Sets lengths[outputs x inputs] to 0 where an input reaches an output, and else to infinity. */
static double *find_links(Arena *arena, const LinearSystem *s)
{
    size_t n = s->states, *queue = NEW(arena, size_t, n);
    double *lengths = dense_new(arena, s->outputs, s->inputs);
    for (size_t j = 0; j < s->inputs; j++) {
        bool *reached = NEW(arena, bool, n);
        size_t count = 0;
        for (size_t k = 0; k <= count; k++)
            for (size_t i = 0; i < n; i++)
                if (!reached[i] && (k ? s->a[i * n + queue[k - 1]] : s->b[i * s->inputs + j]) != 0)
                    reached[queue[count++] = i] = true;
        for (size_t i = 0; i < s->outputs; i++) {
            bool links = s->d[i * s->inputs + j] != 0;
            for (size_t k = 0; k < count; k++)
                links |= s->c[i * n + queue[k]] != 0;
            lengths[i * s->inputs + j] = links ? 0 : INFINITY;
        }
    }
    return lengths;
}

/* Floyd and Warshall's shortest paths, through the delays. */
static void find_shortest(Arena *arena, Delays *d)
{
    size_t width = d->open.inputs, m = width - d->count, p = d->open.outputs - d->count;
    double *lengths = d->shortest = find_links(arena, &d->open);
    for (size_t k = 0; k < d->count; k++)
        for (size_t at = 0; at < d->open.outputs * width; at++)
            lengths[at] = fmin(lengths[at], lengths[at / width * width + m + k] + d->times[k] +
                                                lengths[(p + k) * width + at % width]);
}

static Status approximate(Analysis *a, const Point *point, const Model **model)
{
    Arena *arena = a->study->arena;
    Model resting = *a->model;
    resting.start = *point;
    DelayFree result = model_delay_free(
        arena, &resting,
        &(DelayFreePlan){.most_order = PADE_ORDER, .moves_inputs = true, .moves_outputs = true});
    if (!result.model || result.model->states.count > LIMIT_LINEAR_STATES)
        return error_set(a->study->error, STATUS_UNSUITABLE,
                         "analyze takes up to %d states, and with %d for each delay inside it, or one per "
                         "period, this model has more",
                         LIMIT_LINEAR_STATES, PADE_ORDER);
    *model = COPY(arena, result.model, 1);
    a->delays->are_inside = result.replacements.count > 0;
    return linearise_part(a, *model, &(*model)->start, 0, &a->delays->approximate);
}

static void warn_of_fast_waves(const Analysis *a, double longest)
{
    Roots poles;
    if (a->system.period > 0 || linear_system_poles(a->study->arena, &a->delays->open, &poles, NULL))
        return;
    for (size_t i = 0; i < poles.count; i++)
        if (poles.imaginary[i] * longest > PADE_ORDER && poles.imaginary[i] > fabs(poles.real[i]))
            warn(a->study->warnings, "delay_approximated", NULL, NAN,
                 "the plant oscillates at %.3g, too fast for the approximation of its delay of %g, so "
                 "`poles` and "
                 "`stable` may be wrong; the frequency response is exact",
                 poles.imaginary[i], longest);
}

Status analysis_add_delays(Analysis *a, const Point *point, const Model **shown)
{
    Arena *arena = a->study->arena;
    NodeList delays = model_delays(arena, a->model);
    if (!delays.count)
        return STATUS_OK;
    Delays *d = a->delays = NEW(arena, Delays, 1);
    *d = (Delays){.count = delays.count,
                  .times = NEW(arena, double, delays.count),
                  .prompt = a->system,
                  .lu = lu_new(arena, 2 * delays.count)};
    double period = a->model->period, longest_in_loop = 0;
    for (size_t k = 0; k < d->count; k++) {
        double time =
            model_evaluate(a->model, graph_node(a->model->graph, delays.items[k]).operands[1], point);
        d->times[k] = period > 0 ? period * ceil(time / period - 1e-9) : time;
    }
    Point wide = *point;
    const Model *open = open_delays(arena, a->model, delays, &wide), *approximation = NULL;
    Status status = linearise_part(a, open, &wide, d->count, &d->open);
    if (status || (status = approximate(a, point, &approximation)))
        return status;
    find_shortest(arena, d);
    for (size_t k = 0; k < d->count; k++) {
        bool in_loop = isfinite(d->shortest[(a->system.outputs + k) * d->open.inputs + a->system.inputs + k]);
        longest_in_loop = in_loop ? fmax(longest_in_loop, d->times[k]) : longest_in_loop;
        json_array_append_new(json_put_array(a->study->result, "delays"),
                              json_pack("{s:s, s:f, s:b}", "of",
                                        open->outputs.items[a->model->outputs.count + k].name, "time",
                                        d->times[k], "in_loop", in_loop));
    }
    d->are_in_loop = longest_in_loop > 0;
    if (d->are_in_loop) {
        a->system = d->approximate;
        *shown = approximation;
        warn_of_fast_waves(a, longest_in_loop);
    }
    return STATUS_OK;
}

double delays_shortest(const Delays *d, size_t channel)
{
    size_t m = d->open.inputs - d->count;
    double length = d->shortest[channel / m * d->open.inputs + channel % m];
    return isfinite(length) ? length : 0;
}

/* (I - Gzw E) z = Gzu is solved as a real system of twice the size. */
void delays_close(const Delays *d, double frequency, const double *const open[2], double *const closed[2])
{
    size_t k = d->count, width = d->open.inputs, m = width - k, p = d->open.outputs - k;
    double matrix[4 * MOST_ANALYSED_DELAYS * MOST_ANALYSED_DELAYS], z[2 * MOST_ANALYSED_DELAYS];
    double complex lags[MOST_ANALYSED_DELAYS];
    for (size_t c = 0; c < k; c++)
        lags[c] = cexp(-I * frequency * d->times[c]);
    for (size_t r = 0; r < k; r++) {
        for (size_t c = 0; c < k; c++) {
            size_t at = (p + r) * width + m + c;
            double complex entry = (r == c) - CMPLX(open[0][at], open[1][at]) * lags[c];
            matrix[r * 2 * k + c] = matrix[(k + r) * 2 * k + k + c] = creal(entry);
            matrix[(k + r) * 2 * k + c] = cimag(entry);
            matrix[r * 2 * k + k + c] = -cimag(entry);
        }
    }
    bool is_regular = lu_factor(d->lu, matrix) == STATUS_OK;
    for (size_t j = 0; j < m; j++) {
        for (size_t r = 0; r < 2 * k; r++)
            z[r] = is_regular ? open[r / k][(p + r % k) * width + j] : NAN;
        if (is_regular)
            lu_solve(d->lu, z);
        for (size_t i = 0; i < p; i++) {
            double complex sum = CMPLX(open[0][i * width + j], open[1][i * width + j]);
            for (size_t c = 0; c < k; c++)
                sum += CMPLX(open[0][i * width + m + c], open[1][i * width + m + c]) * lags[c] *
                       CMPLX(z[c], z[k + c]);
            sum *= cexp(I * frequency * delays_shortest(d, i * m + j));
            closed[0][i * m + j] = creal(sum);
            closed[1][i * m + j] = cimag(sum);
        }
    }
}
