/* The `reduce` study: find a convolution model, reduce it, and try it on samples that it has not seen. */
#include "engine/study/reduce/options.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/model/equilibrium/operating_point.h"
#include "engine/model/grid.h"
#include "engine/study/profiles.h"
#include "engine/study/reduce/validation.h"

enum { MOST_POSITIONS = 200 };

static size_t rows_to_fit(const Trace *log)
{
    return log->rows - log->rows / 4;
}

/* Leaves the plan the first three quarters of each log. */
static const Trace *hold_out(Arena *arena, KernelPlan *plan)
{
    const Trace *whole = plan->traces;
    plan->traces = COPY(arena, whole, plan->trace_count);
    for (size_t k = 0; k < plan->trace_count; k++)
        plan->traces[k].rows = rows_to_fit(&whole[k]);
    return whole;
}

/* What was held out, after as many earlier rows as the kernel needs to predict its first. */
static const Trace *held_out(Arena *arena, const KernelPlan *plan, const Trace *whole, size_t lags)
{
    Trace *ends = COPY(arena, whole, plan->trace_count);
    for (size_t k = 0; k < plan->trace_count; k++) {
        size_t fitted = rows_to_fit(&whole[k]), first = fitted > lags ? fitted - lags : 0;
        ends[k].rows -= first;
        ends[k].warm_up = fitted - first;
        ends[k].before = first ? NULL : whole[k].before;
        ends[k].inputs += first * plan->inputs.count;
        ends[k].outputs += first * plan->outputs.count;
    }
    return ends;
}

/* Moves the kernel's point of rest to the plant's. One from logs keeps its own offset, right or wrong; one
 * from a model predicts departures from the plant's outputs, as it does in a controller. */
static void move_rest(Arena *arena, const KernelPlan *plan, const Bench *bench, const Trace *trace,
                      Convolution *model)
{
    double *shift = dense_new(arena, model->inputs, 1);
    for (size_t j = 0; j < model->inputs; j++)
        shift[j] = *port_value(bench->model, &bench->rest, &plan->inputs.items[j]) - model->rest_inputs[j];
    dense_axpy(model->inputs, 1, shift, model->rest_inputs);
    if (plan->traces)
        dense_apply_add(model->outputs, model->inputs, convolution_gain(arena, model), shift,
                        model->rest_outputs);
    else
        dense_copy(model->outputs, trace->outputs, model->rest_outputs);
}

static Status excite_plant(StudyRun *study, const ReduceOptions *options, KernelModel *kernel, Trace *trace)
{
    const Scenario *scenario = &study->experiment->scenario;
    const KernelPlan *plan = &options->plan;
    Bench bench = {scenario->plant.model, .step = plan->step, &plan->inputs, &plan->outputs,
                   plan->projection};
    Status status = operating_point_find(study->arena, bench.model, &scenario->operating_point, &bench.rest,
                                         study->error);
    if (!status)
        status = bench_excite(study->arena, &bench, &options->excitation, trace, study->error);
    /* The reduced kernel shares the full one's point of rest. */
    if (!status)
        move_rest(study->arena, plan, &bench, trace, &kernel->full);
    return status;
}

static void write_basis(Arena *arena, const KernelPlan *plan, json_t *object)
{
    const Grid *grid = plan->model->grid;
    const Projection *projection = plan->projection;
    size_t count = grid->cells < MOST_POSITIONS ? grid->cells : MOST_POSITIONS;
    double *z = dense_new(arena, count, 1), *basis = dense_new(arena, projection->count, count);
    for (size_t k = 0; k < count; k++) {
        size_t cell = spread_evenly(k, count, grid->cells);
        z[k] = grid_position(grid, cell);
        dense_copy_block(projection->count, 1, projection->basis + cell, grid->cells, basis + k, count);
    }
    json_put_text(object, "name", plan->model->fields.items[projection->field].name);
    json_object_set_new(object, "z", json_from_vector(z, count));
    json_object_set_new(object, "basis", json_from_matrix(basis, projection->count, count));
}

static Status run(StudyRun *study, const void *target)
{
    const ReduceOptions *options = target;
    KernelPlan plan = options->plan;
    const Trace *whole =
        options->traces || options->excitation.samples ? NULL : hold_out(study->arena, &plan);
    Point rest = {0};
    KernelModel kernel;
    Status status =
        plan.traces ? STATUS_OK
                    : operating_point_find(study->arena, plan.model,
                                           &study->experiment->scenario.operating_point, &rest, study->error);
    if (!status)
        status = kernel_build(study->arena, &plan, &rest, &kernel, study->warnings, study->error);
    if (!status)
        status = kernel_write(study->arena, &plan, &kernel, study->result, study->error);
    if (!status)
        status = study_progress(study, 0.6);
    if (status)
        return status;
    if (plan.projection)
        write_basis(study->arena, &plan, json_put_object(study->result, "field"));

    Trace fresh;
    Validation validation = {&plan, &kernel, options->traces, options->validate.logs.count,
                             options->offset_of_output};
    if (whole) {
        validation.traces = held_out(study->arena, &plan, whole, kernel.full.lags);
        validation.count = plan.trace_count;
    } else if (!options->traces) {
        status = excite_plant(study, options, &kernel, &fresh);
        validation.traces = &fresh;
        validation.count = 1;
    }
    return status ? status : validation_report(study, &validation);
}

const StudyType reduce_study = {
    .options = {"reduce",
                "A small linear convolution model of the plant or of logs, by SVD and Karhunen-Loève modes.",
                &option_object, .members = reduce_options, .size = sizeof(ReduceOptions)},
    .takes = FEATURE_FIELDS | FEATURE_ALGEBRAIC,
    .may_lack_plant = true,
    .check = reduce_check,
    .run = run,
};
