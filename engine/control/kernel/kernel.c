#include "engine/control/kernel/kernel.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/model/evaluator.h"
#include "engine/spec/limits.h"

#include <math.h>

enum {
    FEWEST_LAGS = 20,
    FEWEST_SAMPLES = 600,
    SAMPLES_PER_UNKNOWN = 5,
    MOST_CHOSEN_LAGS = 3000,
    LONGEST_SETTLING = 3000,
    MOST_STATES_FOR_POLES = 150,
};

/* What is left of a pulse at the last lag. A fitted kernel has larger errors than a longer tail would mend.
 */
static const double FITTED_TAIL = 5e-3, LINEAR_TAIL = 1e-4;
/* A last lag above this share of the largest means that the kernel is cut short. */
static const double NOTABLE_TAIL = 0.05;

bool kernel_of_system(Arena *arena, const LinearSystem *sampled, double share, size_t fewest, size_t most,
                      Convolution *model)
{
    size_t n = sampled->states, m = sampled->inputs, p = sampled->outputs;
    *model = convolution_new(arena, most, p, m);
    double *states = COPY(arena, sampled->b, n * m), *next = dense_new(arena, n, m),
           *peaks = dense_new(arena, n, m);
    bool settled = false;
    for (model->lags = 0; model->lags < most && (!settled || model->lags < fewest); model->lags++) {
        dense_multiply(p, n, m, sampled->c, states, convolution_tap(model, model->lags, 0, 0));
        dense_multiply(n, n, m, sampled->a, states, next);
        double rounding = 1e-15 * dense_max_norm(n * m, peaks);
        settled = true;
        for (size_t k = 0; k < n * m; k++) {
            peaks[k] = fmax(peaks[k], fabs(states[k]));
            states[k] = next[k];
            settled &= fabs(states[k]) <= share * peaks[k] + rounding;
        }
    }
    return settled;
}

static Status refuse_unsettled(Error *error, const char *how)
{
    return error_set(
        error, STATUS_UNSUITABLE,
        "a convolution model needs a plant that settles by itself, but at the operating point this "
        "one %s; use lqr or nmpc, or choose another operating_point",
        how);
}

static Status check_poles(Arena *arena, const LinearSystem *system, double step, Error *error)
{
    /* A pole this close to the axis, per sample, is on it. */
    const double margin = 1e-9;
    Roots poles;
    Status status = linear_system_poles_in_s(arena, system, &poles, error);
    if (!status && poles.count && poles.real[0] * step > -margin) {
        LinearSystem minimal = linear_system_minimal(arena, system);
        status = linear_system_poles_in_s(arena, &minimal, &poles, error);
    }
    if (status || !poles.count || poles.real[0] * step <= -margin)
        return status;
    return refuse_unsettled(error,
                            poles.real[0] * step > margin
                                ? arena_format(arena, "is unstable, with a pole at %.4g", poles.real[0])
                            : fabs(poles.imaginary[0]) * step > 1e-6 ? "oscillates without damping"
                                                                     : "is integrating");
}

static void note_rest_inputs(const KernelPlan *plan, const Point *rest, Convolution *model)
{
    for (size_t j = 0; j < plan->inputs.count; j++)
        model->rest_inputs[j] = *port_value(plan->model, rest, &plan->inputs.items[j]);
}

static Status linearise(Arena *arena, const KernelPlan *plan, const Point *rest, Convolution *model,
                        Error *error)
{
    LinearSystem system, sampled;
    Status status = ports_linearise(arena, plan->model, rest, &plan->inputs, &plan->outputs, &system, error);
    if (!status && system.states <= MOST_STATES_FOR_POLES)
        status = check_poles(arena, &system, plan->step, error);
    if (!status)
        status = linear_system_sample_delayed(arena, &system, plan->step, NULL, NULL, &sampled, NULL, error);
    if (status)
        return status;
    size_t longest = kernel_most_lags(plan, 1);
    if (system.states > MOST_STATES_FOR_POLES &&
        !kernel_of_system(arena, &sampled, 0.5, 1, least(LONGEST_SETTLING, longest), model))
        return refuse_unsettled(error, "is unstable, integrating or far slower than it is sampled");
    kernel_of_system(arena, &sampled, LINEAR_TAIL, plan->lags ? plan->lags : FEWEST_LAGS,
                     plan->lags ? plan->lags : least(MOST_CHOSEN_LAGS, longest), model);
    note_rest_inputs(plan, rest, model);
    for (size_t i = 0; i < plan->outputs.count; i++)
        model->rest_outputs[i] = model_evaluate(
            plan->model, plan->model->outputs.nodes[port_index(plan->model, &plan->outputs.items[i])], rest);
    return STATUS_OK;
}

/* By its poles, or for a large model by a pulse that has to fade. */
static Status require_settling(Arena *arena, const KernelPlan *plan, const Bench *bench, Error *error)
{
    LinearSystem system;
    if (plan->model->states.count <= MOST_STATES_FOR_POLES &&
        !ports_linearise(arena, plan->model, &bench->rest, &plan->inputs, &plan->outputs, &system, NULL))
        return check_poles(arena, &system, plan->step, error);
    size_t samples = 0;
    Status status =
        bench_settle(arena, bench, plan->excitation.amplitudes, 0.5, LONGEST_SETTLING, &samples, error);
    if (!status && samples > LONGEST_SETTLING)
        return refuse_unsettled(error, "is unstable, integrating or far slower than it is sampled");
    return status;
}

/* A plant that remembers for more samples than can be fitted is excited at a longer step, of `stride`
 * samples. */
typedef struct Memory {
    size_t lags, stride; /* the lags are of the longer step */
    bool is_complete;    /* the plant is known to settle within them */
} Memory;

static Status choose_memory(Arena *arena, const KernelPlan *plan, const Bench *bench, Memory *memory,
                            Error *error)
{
    size_t m = plan->inputs.count, samples = plan->excitation.samples, settling = 0;
    size_t fittable =
        least((samples ? least(samples / 2, MOST_CHOSEN_UNKNOWNS) : MOST_CHOSEN_UNKNOWNS) / m,
              kernel_most_lags(plan, samples ? samples : SAMPLES_PER_UNKNOWN * MOST_CHOSEN_UNKNOWNS));
    fittable += fittable == 0;
    size_t storable = least(MOST_CHOSEN_LAGS, LIMIT_KERNEL_TAPS / (m * plan->outputs.count));
    size_t most = samples || storable < fittable ? fittable : storable / fittable * fittable;
    Status status =
        bench_settle(arena, bench, plan->excitation.amplitudes, FITTED_TAIL, most, &settling, error);
    size_t lags = least(settling < FEWEST_LAGS ? FEWEST_LAGS : settling, most),
           stride = (lags + fittable - 1) / fittable;
    *memory = (Memory){(lags + stride - 1) / stride, stride, settling <= most};
    return status;
}

/* Spreads each tap over `stride` lags, which interpolates the step responses. */
static Convolution refine(Arena *arena, const Convolution *coarse, size_t stride)
{
    size_t size = coarse->outputs * coarse->inputs;
    Convolution fine = *coarse;
    fine.lags *= stride;
    fine.taps = dense_new(arena, fine.lags, size);
    for (size_t lag = 0; lag < fine.lags; lag++)
        dense_axpy(size, 1 / (double)stride, coarse->taps + lag / stride * size, fine.taps + lag * size);
    return fine;
}

static Status identify(Arena *arena, const KernelPlan *plan, const Point *rest, KernelModel *kernel,
                       Error *error)
{
    Bench bench = {plan->model, *rest, plan->step, &plan->inputs, &plan->outputs, plan->projection};
    Memory memory = {plan->lags, 1, false};
    Status status = require_settling(arena, plan, &bench, error);
    if (!status && !plan->lags)
        status = choose_memory(arena, plan, &bench, &memory, error);
    if (status)
        return status;
    Excitation excitation = plan->excitation;
    size_t enough = SAMPLES_PER_UNKNOWN * memory.lags * plan->inputs.count;
    if (!excitation.samples)
        excitation.samples = enough > FEWEST_SAMPLES ? enough : FEWEST_SAMPLES;
    bench.step *= (double)memory.stride;
    Trace trace;
    status = bench_excite(arena, &bench, &excitation, &trace, error);
    if (status)
        return status;
    Convolution model = convolution_new(arena, memory.lags, plan->outputs.count, plan->inputs.count);
    note_rest_inputs(plan, rest, &model);
    dense_copy(model.outputs, trace.outputs, model.rest_outputs);
    status = convolution_fit(arena, &(FitProblem){&trace, 1, false}, &model, error);
    *kernel = (KernelModel){refine(arena, &model, memory.stride), .is_complete = memory.is_complete,
                            .excited_samples = excitation.samples, .excited_step = bench.step};
    return status;
}

/* Parameters are left out: a weak disturbance shows a tail from fitting error alone. */
static void warn_of_short_kernel(const KernelPlan *plan, const Convolution *model, Warnings *warnings)
{
    const BlockSide *outputs = &plan->block_outputs;
    for (size_t j = 0; plan->lags != 1 && j < model->inputs; j++) {
        double largest = 0, last = 0;
        for (size_t lag = 0; lag < model->lags; lag++) {
            last = 0;
            for (size_t k = 0; k < outputs->count; k++)
                last = fmax(last, fabs(*convolution_tap(model, lag, outputs->indices[k], j)) *
                                      sqrt(outputs->weights[k]));
            largest = fmax(largest, last);
        }
        const Port *port = &plan->inputs.items[j];
        if (port->kind == KIND_INPUT && last > NOTABLE_TAIL * largest)
            warn(warnings, "kernel_too_short", port->name, NAN,
                 "after its %zu lags, the kernel of '%s' is still at %.0f%% of its largest entry: it is too "
                 "short, "
                 "or noisy. Use more lags or a longer step, or else more samples or smaller amplitudes",
                 model->lags, port->name, 100 * last / largest);
    }
}

Status kernel_build(Arena *arena, const KernelPlan *plan, const Point *rest, KernelModel *kernel,
                    Warnings *warnings, Error *error)
{
    *kernel = (KernelModel){0};
    Status status = plan->traces ? log_fit(arena, plan, &kernel->full, &kernel->smoothing, warnings, error)
                    : plan->source == SOURCE_SVD_KL ? identify(arena, plan, rest, kernel, error)
                                                    : linearise(arena, plan, rest, &kernel->full, error);
    if (!status)
        status = reduction_new(arena, &kernel->full, &plan->block_outputs, &plan->block_inputs,
                               &kernel->reduction, error);
    if (status)
        return status;
    if (plan->source != SOURCE_RELINEARISED && !kernel->is_complete && !kernel->smoothing.order)
        warn_of_short_kernel(plan, &kernel->full, warnings);
    kernel->reduced = convolution_copy(arena, &kernel->full);
    if (plan->rank || plan->source == SOURCE_SVD_KL) {
        kernel->rank = plan->rank ? least(plan->rank, kernel->reduction.count)
                                  : reduction_choose_rank(&kernel->reduction, plan->energy);
        reduction_rebuild(&kernel->reduction, kernel->rank, &kernel->reduced);
    }
    return STATUS_OK;
}

Status kernel_write(Arena *arena, const KernelPlan *plan, const KernelModel *kernel, json_t *object,
                    Error *error)
{
    const Convolution *model = &kernel->reduced;
    json_put_text(object, "source", kernel_source_names[plan->source]);
    json_put_number(object, "step", plan->step);
    json_put_number(object, "lags", (double)model->lags);
    if (kernel->excited_samples) {
        json_put_number(json_put_object(object, "excitation"), "samples", (double)kernel->excited_samples);
        json_put_number(json_put_object(object, "excitation"), "step", kernel->excited_step);
    }
    if (kernel->smoothing.order) {
        json_t *smoothing = json_put_object(object, "smoothing");
        json_put_number(smoothing, "order", (double)kernel->smoothing.order);
        json_put_number(smoothing, "time_constant", kernel->smoothing.time_constant * plan->step);
    }
    json_object_set_new(object, "inputs", ports_json(&plan->inputs, NULL, model->inputs));
    json_object_set_new(object, "outputs", ports_json(&plan->outputs, NULL, model->outputs));
    json_t *nominal = json_put_object(object, "nominal");
    for (size_t j = 0; j < model->inputs; j++)
        json_put_number(nominal, plan->inputs.items[j].name, model->rest_inputs[j]);
    double *taps = dense_new(arena, model->lags, 1);
    for (size_t i = 0; i < model->outputs; i++) {
        json_put_number(nominal, plan->outputs.items[i].name, model->rest_outputs[i]);
        json_t *row = json_put_object(json_put_object(object, "kernel"), plan->outputs.items[i].name);
        for (size_t j = 0; j < model->inputs; j++) {
            dense_copy_block(model->lags, 1, convolution_tap(model, 0, i, j), model->outputs * model->inputs,
                             taps, 1);
            json_object_set_new(row, plan->inputs.items[j].name, json_from_vector(taps, model->lags));
        }
    }
    json_object_set_new(object, "gain",
                        json_from_matrix(convolution_gain(arena, model), model->outputs, model->inputs));
    json_t *reduction = json_put_object(object, "reduction");
    json_object_set_new(reduction, "outputs",
                        ports_json(&plan->outputs, plan->block_outputs.indices, plan->block_outputs.count));
    json_object_set_new(reduction, "inputs",
                        ports_json(&plan->inputs, plan->block_inputs.indices, plan->block_inputs.count));
    json_put_number(reduction, "rank", (double)(kernel->rank ? kernel->rank : kernel->reduction.count));
    return reduction_write(arena, &kernel->reduction, reduction, error);
}
