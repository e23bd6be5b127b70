/* The `process_model` study: gain, lags, lead and dead time from each input of a log to each output. */
#include "engine/math/dense.h"
#include "engine/study/process_model/report.h"
#include "engine/study/process_model/structure.h"

#include <stdlib.h>

/* A longer lag, in lengths of the log, is an integrator by any test. */
static const double LONGEST_LAG = 100;

static InputSteps steps_of(Arena *arena, const Record *record, const double *values, double before)
{
    InputSteps steps = {.times = dense_new(arena, record->rows, 1),
                        .levels = dense_new(arena, record->rows, 1)};
    double low = before, high = before;
    for (size_t row = 0; row < record->rows; row++) {
        if (row && (values[row] == values[row - 1] || record->times[row] == record->times[record->rows - 1]))
            continue;
        steps.times[steps.count] = record->times[row];
        steps.levels[steps.count++] = values[row];
        low = fmin(low, values[row]);
        high = fmax(high, values[row]);
    }
    steps.range = high - low;
    steps.never_rests = 2 * steps.count > record->rows && record->rows > 20;
    return steps;
}

/* Sets `assumed` for each input whose value before the log is only taken to be its first. */
static Status read_inputs(StudyRun *study, ProcessModel *model, bool *assumed)
{
    const ProcessProblem *problem = model->problem;
    const Record *record = &model->record;
    size_t acting = 0, switched_on = 0, last_on = 0;
    for (size_t j = 0; j < problem->inputs.count; j++) {
        const FitChannel *driver = &record->drivers.items[j];
        double before = process_model_before(problem, j);
        assumed[j] = isnan(before);
        if (assumed[j])
            before = record->dataset
                         ? driver->values[0]
                         : study->experiment->scenario.plant.model->start.inputs[driver->symbol.index];
        model->before[j] = before;
        model->inputs[j] = steps_of(study->arena, record, driver->values, before);
        model->acts[j] = model->inputs[j].range > 0;
        acting += model->acts[j];
        if (assumed[j] && before != 0) {
            switched_on++;
            last_on = j;
        }
    }
    if (acting)
        return STATUS_OK;
    if (switched_on != 1 || !record->dataset)
        return error_set(
            study->error, STATUS_UNSUITABLE,
            "no input changes in the log, so it says nothing about the process. If the step came just "
            "before the first row, give the earlier value under 'before'");
    /* Many logs of a step test start with the step. */
    model->inputs[last_on].range = fabs(model->before[last_on]);
    model->before[last_on] = 0;
    model->acts[last_on] = true;
    assumed[last_on] = false;
    warn(study->warnings, "not_identifiable", problem->inputs.items[last_on], NAN,
         "no input changes in the log, so '%s' is taken to have stepped from 0 at the first row. The gains "
         "are "
         "right only if it did; give its earlier value under 'before'",
         problem->inputs.items[last_on]);
    return STATUS_OK;
}

static int compare_numbers(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median_interval(Arena *arena, size_t count, const double *times)
{
    double *intervals = dense_new(arena, count, 1);
    size_t used = 0;
    for (size_t i = 1; i < count; i++)
        if (times[i] > times[i - 1])
            intervals[used++] = times[i] - times[i - 1];
    qsort(intervals, used, sizeof *intervals, compare_numbers);
    return intervals[used / 2];
}

static Status read_output(StudyRun *study, const ProcessModel *model, size_t i, StepTest *test)
{
    const Record *record = &model->record;
    const double *values = record->readings.items[i].values;
    *test = (StepTest){.arena = study->arena,
                       .input_count = record->drivers.count,
                       .inputs = model->inputs,
                       .times = dense_new(study->arena, record->rows, 1),
                       .readings = dense_new(study->arena, record->rows, 1)};
    for (size_t row = record->first_scored; row < record->rows; row++) {
        if (isnan(values[row]))
            continue;
        test->times[test->count] = record->times[row];
        test->readings[test->count++] = values[row];
        test->mean += (values[row] - test->mean) / (double)test->count;
    }
    for (size_t k = 0; k < test->count; k++)
        test->readings[k] -= test->mean;
    test->deviation = sqrt(dense_dot(test->count, test->readings, test->readings) / (double)test->count);
    test->interval = median_interval(study->arena, test->count, test->times);
    if (!(test->deviation > 0 && test->interval > 0))
        return error_set(study->error, STATUS_UNSUITABLE,
                         "'%s' never changes over time, so no model can be fitted to it",
                         model->problem->outputs.items[i]);
    test->duration = test->times[test->count - 1];
    test->interval = fmax(test->interval, 1e-7 * test->duration);
    test->longest_lag = LONGEST_LAG * test->duration;
    return STATUS_OK;
}

/* The best fit among those that have moved an input's value before the log, or NULL. */
static const OutputFit *find_restless(const ProcessModel *model, const bool *assumed)
{
    const OutputFit *best = NULL;
    for (const OutputFit *output = model->outputs; output < model->outputs + model->problem->outputs.count;
         output++)
        for (size_t j = 0; j < model->problem->inputs.count; j++)
            if (assumed[j] && output->fit.channels[j].is_restless &&
                (!best || process_fit_percent(output) > process_fit_percent(best)))
                best = output;
    return best;
}

static void adopt_start(StudyRun *study, ProcessModel *model, const OutputFit *output, bool *assumed)
{
    for (size_t j = 0; j < model->problem->inputs.count; j++) {
        const char *name = model->problem->inputs.items[j];
        if (!assumed[j] || !output->fit.channels[j].is_restless)
            continue;
        assumed[j] = false;
        model->before[j] = output->fit.channels[j].values[VALUE_BEFORE];
        warn(study->warnings, "not_at_rest", name, NAN,
             "the process is not at rest in the first row. The model starts at rest with '%s' at %.4g, as "
             "the response suggests, not at %.4g; if you know that value, give it under 'before'",
             name, model->before[j], model->inputs[j].levels[0]);
    }
}

/* An input has one value before the log for all outputs. The output that shows it best sets it, and the
 * others are fitted again. */
static Status fit_outputs(StudyRun *study, ProcessModel *model, bool *assumed)
{
    size_t count = model->problem->outputs.count;
    StructureSearch search = {.study = study,
                              .structure = (Structure)model->problem->structure,
                              .before = model->before,
                              .may_fit_before = assumed,
                              .acts = model->acts};
    const OutputFit *settled = NULL;
    do {
        for (size_t i = 0; i < count; i++) {
            OutputFit *output = &model->outputs[i];
            if (output == settled)
                continue;
            search.progress = fmax(search.progress, (double)i / (double)count);
            Status status = structure_find(&search, &output->test, &output->fit);
            if (!status)
                status = fit_errors(&output->test, &output->fit, &output->errors, study->error);
            if (status)
                return status;
        }
        settled = find_restless(model, assumed);
        if (settled)
            adopt_start(study, model, settled, assumed);
    } while (settled);
    return STATUS_OK;
}

static Status run(StudyRun *study, const void *options)
{
    const ProcessProblem *problem = options;
    ProcessModel model = {.problem = problem,
                          .outputs = NEW(study->arena, OutputFit, problem->outputs.count)};
    bool assumed[LIMIT_PROCESS_INPUTS] = {0};
    Status status = process_model_record(study, problem, &model.record);
    if (!status)
        status = read_inputs(study, &model, assumed);
    for (size_t i = 0; i < problem->outputs.count && !status; i++)
        status = read_output(study, &model, i, &model.outputs[i].test);
    if (!status)
        status = fit_outputs(study, &model, assumed);
    if (status)
        return status;
    process_model_warn(study, &model);
    return process_model_report(study, &model);
}

const StudyType process_model_study = {
    .options = {"process_model",
                "Fits gain, lags, lead and dead time to a log, without equations or starting values.",
                &option_object, .members = process_model_members, .size = sizeof(ProcessProblem)},
    .takes = ALL_FEATURES,
    .may_lack_plant = true,
    .check = process_model_check,
    .run = run,
};
