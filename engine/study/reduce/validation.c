#include "engine/study/reduce/validation.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"

/* Per output, means over the samples that can be predicted. */
typedef struct Misses {
    double *relative, *squares;
} Misses;

static Misses find_misses(Arena *arena, const Validation *v, const Convolution *model, double *predicted)
{
    size_t p = model->outputs, scored = 0;
    Misses misses = {dense_new(arena, p, 1), dense_new(arena, p, 1)};
    for (const Trace *trace = v->traces; trace < v->traces + v->count; trace++) {
        size_t first = convolution_first_row(v->kernel->full.lags, trace);
        convolution_simulate(model, trace, predicted);
        for (size_t k = first * p; k < trace->rows * p; k++) {
            double miss = predicted[k] - trace->outputs[k];
            misses.relative[k % p] += fabs(miss / (trace->outputs[k] + v->offsets[k % p]));
            misses.squares[k % p] += miss * miss;
        }
        scored += trace->rows - first;
    }
    dense_scale(p, 1 / (double)scored, misses.relative);
    dense_scale(p, 1 / (double)scored, misses.squares);
    return misses;
}

/* A NULL key appends to the list by rank. */
static void put(json_t *entry, const char *measure, const char *key, double value)
{
    json_t *values = json_put_object(entry, measure);
    if (key)
        json_put_number(values, key, value);
    else
        json_array_append_new(json_put_array(values, "by_rank"), json_from_number(value));
}

/* The coefficients of a field are orthonormal, so their squares add up to the mean square over its cells. */
static void write_misses(const Validation *v, const Misses *misses, const char *key, json_t *object)
{
    const KernelPlan *plan = v->plan;
    double over_field = v->traces->unprojected;
    for (size_t i = 0; i < plan->outputs.count; i++) {
        if (plan->outputs.items[i].kind == KIND_FIELD) {
            over_field += misses->squares[i];
            continue;
        }
        json_t *entry = json_put_object(object, plan->outputs.items[i].name);
        put(entry, "percent", key, 100 * misses->relative[i]);
        put(entry, "rms", key, sqrt(misses->squares[i]));
    }
    if (plan->projection)
        put(json_put_object(object, plan->model->fields.items[plan->projection->field].name), "rms", key,
            sqrt(over_field));
}

static void warn_of_useless_model(StudyRun *study, const Validation *v, const Misses *none,
                                  const Misses *model)
{
    for (size_t i = 0; i < v->plan->outputs.count; i++) {
        const Port *port = &v->plan->outputs.items[i];
        double rounding = pow(1e-7 * v->kernel->full.rest_outputs[i], 2);
        if (port->kind == KIND_OUTPUT && model->squares[i] > none->squares[i] + rounding)
            warn(study->warnings, "model_no_better", port->name, NAN,
                 "the kernel predicts '%s' worse than its nominal value does: %.3g against %.3g rms",
                 port->name, sqrt(model->squares[i]), sqrt(none->squares[i]));
    }
}

static Status write_errors(StudyRun *study, const Validation *v, double *predicted)
{
    const KernelModel *kernel = v->kernel;
    json_t *object = json_put_object(study->result, "validation");
    Convolution trial = convolution_copy(study->arena, &kernel->full), nothing = kernel->full;
    nothing.lags = 0;
    Misses none = find_misses(study->arena, v, &nothing, predicted);
    Misses model = find_misses(study->arena, v, &kernel->reduced, predicted);
    Misses full = find_misses(study->arena, v, &kernel->full, predicted);
    write_misses(v, &none, "no_model", object);
    write_misses(v, &model, "model", object);
    write_misses(v, &full, "full", object);
    warn_of_useless_model(study, v, &none, &model);
    Status status = STATUS_OK;
    for (size_t rank = 1, count = reduction_listed(&kernel->reduction); !status && rank <= count; rank++) {
        reduction_rebuild(&kernel->reduction, rank, &trial);
        Misses misses = find_misses(study->arena, v, &trial, predicted);
        write_misses(v, &misses, NULL, object);
        status = study_progress(study, 0.8 + 0.2 * (double)rank / (double)count);
    }
    return status;
}

static Status write_columns(StudyRun *study, const KernelPlan *plan)
{
    static const char *const labels[] = {"", "model", "full", "nominal"};
    Column *columns = NULL;
    size_t count = 0;
    APPEND(study->arena, columns, count,
           (Column){.name = "t", .unit = plan->model ? plan->model->time_unit : ""});
    for (const Port *port = plan->inputs.items; port < plan->inputs.items + plan->inputs.count; port++)
        APPEND(study->arena, columns, count, (Column){.name = port->name, .unit = port->unit});
    for (size_t s = 0; s < COUNT_OF(labels); s++)
        for (const Port *port = plan->outputs.items; port < plan->outputs.items + plan->outputs.count; port++)
            APPEND(
                study->arena, columns, count,
                column_of_part(study->arena, port->name, s ? ROLE_MODEL : ROLE_VALUE, labels[s], port->unit));
    return study_columns(study, columns, count);
}

/* Traces follow one another in time. A prediction whose causes are not in the trace is left out. */
static Status write_series(StudyRun *study, const Validation *v, double *reduced, double *full)
{
    const KernelModel *kernel = v->kernel;
    size_t m = kernel->full.inputs, p = kernel->full.outputs, sample = 0;
    double *row = dense_new(study->arena, 1 + m + 4 * p, 1), *outputs = row + 1 + m;
    Clock clock = clock_new(v->plan->step, LIMIT_SAMPLES);
    dense_copy(p, kernel->full.rest_outputs, outputs + 3 * p);
    Status status = write_columns(study, v->plan);
    for (const Trace *trace = v->traces; !status && trace < v->traces + v->count; trace++) {
        convolution_simulate(&kernel->reduced, trace, reduced);
        convolution_simulate(&kernel->full, trace, full);
        for (size_t k = 0; !status && k < trace->rows; k++) {
            row[0] = clock_time(&clock, sample++);
            dense_copy(m, trace->inputs + k * m, row + 1);
            dense_copy(p, trace->outputs + k * p, outputs);
            dense_copy(p, reduced + k * p, outputs + p);
            dense_copy(p, full + k * p, outputs + 2 * p);
            if (!trace->before && k < kernel->full.lags)
                dense_fill(2 * p, NAN, outputs + p);
            status = study_row(study, row);
        }
    }
    return status;
}

Status validation_report(StudyRun *study, const Validation *v)
{
    size_t longest = 0, lags = v->kernel->full.lags, scored = 0;
    for (const Trace *trace = v->traces; trace < v->traces + v->count; trace++) {
        longest = trace->rows > longest ? trace->rows : longest;
        scored += trace->rows - convolution_first_row(lags, trace);
    }
    if (!scored)
        return error_set(
            study->error, STATUS_UNSUITABLE,
            "the validation's %zu rows are no more than the kernel's %zu lags, so none can be predicted",
            longest, lags);
    double *first = dense_new(study->arena, longest, v->plan->outputs.count);
    double *second = dense_new(study->arena, longest, v->plan->outputs.count);
    json_put_number(study->result, "validated_samples", (double)scored);
    Status status = write_errors(study, v, first);
    return status ? status : write_series(study, v, first, second);
}
