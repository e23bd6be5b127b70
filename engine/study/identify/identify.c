/* The `identify` study: bounded least squares on the error of a free-running simulation. Each start is a
 * shard. */
#include "engine/base/json.h"
#include "engine/study/identify/record.h"
#include "engine/study/identify/report.h"

/* Searches whose sums of squares differ by less than this share have found the same minimum. */
static const double SAME_MINIMUM = 1e-3;

static size_t count_shards(const Experiment *experiment, const void *options)
{
    (void)experiment;
    size_t starts = ((const IdentifyOptions *)options)->problem.starts;
    return starts > 1 ? starts : 0;
}

static Status prepare(StudyRun *study, const Problem *problem)
{
    return problem->records.items[0].dataset ? STATUS_OK : record_fill(study, &problem->records.items[0]);
}

static Status run_shard(StudyRun *study, const void *options, size_t shard, Buffer *part)
{
    const Problem *problem = &((const IdentifyOptions *)options)->problem;
    FitSearch search;
    Status status = prepare(study, problem);
    if (!status)
        status = search_run(study, problem, shard, &search);
    if (!status)
        search_write(&search, part);
    return status;
}

static Status gather(StudyRun *study, const Problem *problem, FitSearch *searches)
{
    if (problem->starts == 1)
        return search_run(study, problem, 0, searches);
    for (size_t start = 0; start < problem->starts; start++) {
        const Buffer *part = NULL;
        Status status = study_part(study, start, &part);
        if (!status)
            status = search_read(study, problem, part, &searches[start]);
        if (status)
            return status;
    }
    return STATUS_OK;
}

static Status ignore_row(void *context, size_t row, const Point *point, const double *outputs)
{
    (void)context, (void)row, (void)point, (void)outputs;
    return STATUS_OK;
}

static Status explain_failure(StudyRun *study, const Problem *problem)
{
    SimulatorSettings settings = record_settings(problem);
    Simulator *simulator = simulator_new(study->arena, problem->model, &settings);
    const double *guesses = problem_guesses(study->arena, problem);
    for (size_t r = 0; r < problem->records.count && !problem->records.items[r].validates; r++) {
        Status status = record_simulate(study, problem, r, guesses, simulator, ignore_row, NULL);
        if (status)
            return error_set(study->error, status,
                             "the model cannot be simulated from any start. Over record %zu, %s", r + 1,
                             arena_format(study->arena, "%s", study->error->message));
    }
    return error_set(
        study->error, STATUS_NOT_FINITE,
        "the errors or their derivatives are not finite at any start; start nearer to the answer");
}

static void report_starts(StudyRun *study, const Problem *problem, const FitSearch *searches,
                          const FitSearch *best)
{
    size_t agreeing = 0;
    double scale = 0;
    for (size_t u = 0; u < problem->unknowns.count; u++)
        scale = fmax(scale,
                     best->sums.normal[u * problem->unknowns.count + u] * best->values[u] * best->values[u]);
    /* Without noise, the sums of squares are integration error, and differ by any factor. */
    double margin = SAME_MINIMUM * best->sums.squares + 1e-12 * scale;
    for (const FitSearch *search = searches; search < searches + problem->starts; search++) {
        agreeing += search->sums.squares <= best->sums.squares + margin;
        json_array_append_new(json_put_array(study->result, "starts"),
                              json_pack("{s:o, s:I, s:b}", "cost", json_from_number(search->sums.squares),
                                        "evaluations", (json_int_t)search->evaluations, "converged",
                                        search->status == STATUS_OK));
    }
    if (best->status)
        warn(study->warnings, "not_converged", NULL, NAN,
             "the best search was still improving after %zu simulations; raise 'evaluations', or start from "
             "its values",
             best->evaluations);
    else if (agreeing == 1 && problem->starts > 1)
        warn(study->warnings, "local_minima", NULL, NAN,
             "only one of the %zu starts reached the best fit, so there may be a better one; raise 'starts'",
             problem->starts);
}

static Status run(StudyRun *study, const void *options)
{
    const Problem *problem = &((const IdentifyOptions *)options)->problem;
    FitSearch *searches = NEW(study->arena, FitSearch, problem->starts);
    Status status = prepare(study, problem);
    if (!status)
        status = gather(study, problem, searches);
    if (status)
        return status;
    const FitSearch *best = searches;
    for (size_t start = 1; start < problem->starts; start++)
        if (searches[start].sums.squares < best->sums.squares)
            best = &searches[start];
    if (!isfinite(best->sums.squares))
        return explain_failure(study, problem);
    status = report_estimates(study, problem, best);
    if (!status)
        status = report_records(study, problem, best->values);
    if (status)
        return status;
    report_starts(study, problem, searches, best);
    report_model(study, problem, best->values);

    return STATUS_OK;
}

const StudyType identify_study = {
    .options = {"identify", "Fits parameters and initial states to logged data.", &option_object,
                .members = identify_members, .size = sizeof(IdentifyOptions)},
    .takes = ALL_FEATURES & ~FEATURE_FIELDS,
    .check = identify_check,
    .run = run,
    .shard_count = count_shards,
    .run_shard = run_shard,
};
