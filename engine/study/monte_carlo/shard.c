/* The runs of one shard: in lanes if the loop is open, else one after another. */
#include "engine/study/monte_carlo/monte_carlo.h"

#include "engine/loop/ensemble.h"

#include <assert.h>

/* A lane's step costs about a fifteenth of a lone run's, so a run that takes this many times the steps of the
 * nominal one is better off alone, where a stiff method can help it. */
enum { STEP_ALLOWANCE = 20, FEWEST_FOR_LANES = 4 };

typedef struct Shard {
    StudyRun *study;
    Tally tally;
    Sampler *sampler;
    size_t first, end;
    Draw draws[LANES];
    Point start;
    Warnings *warnings;
    json_t *result;
    double *scores;
    Ensemble *ensemble; /* NULL where lanes do not pay */
    double *gathered;   /* [column][SORT_COLUMNS samples][SUMMARIES_BATCH] */

    /* The runs in hand. */
    size_t run, count, slot, sample;
    Status stopped;
} Shard;

static Status report_progress(Shard *shard, size_t sample)
{
    double done =
        (double)(shard->run - shard->first) + (double)(shard->count * sample) / (double)shard->tally.samples;
    return shard->stopped = study_progress(shard->study, done / (double)(shard->end - shard->first));
}

static double *cell(const Shard *shard, size_t column, size_t sample)
{
    return summaries_cell(shard->tally.series, column * shard->tally.samples + sample, shard->slot);
}

static Status keep_row(void *context, const double *row)
{
    Shard *shard = context;
    for (size_t c = 0; c < shard->tally.columns.count; c++)
        *cell(shard, c, shard->sample) = row[shard->tally.columns.items[c]];
    return report_progress(shard, shard->sample++);
}

static Status run_alone(Shard *shard, const Draw *draw)
{
    Tally *tally = &shard->tally;
    Error error;
    shard->count = 1;
    shard->sample = 0;
    warnings_clear(shard->warnings);
    draw_start(draw, tally->scenario->plant.model, &shard->start, shard->warnings);
    loop_start(tally->loop, draw->seed, &shard->start, shard->warnings);
    Status status = loop_run(tally->loop, keep_row, shard, &error);
    if (shard->stopped)
        return shard->stopped;
    if (status) {
        for (size_t k = 0; k < tally->columns.count * tally->samples; k++)
            *summaries_cell(tally->series, k, shard->slot) = NAN;
        tally_add_failure(tally, shard->run, status, &error);
        return STATUS_OK;
    }
    loop_report(tally->loop);
    json_object_clear(shard->result);
    loop_score(tally->loop, shard->result);
    for (size_t k = 0; k < tally->options->scores.count; k++)
        shard->scores[k] = score_value(&tally->options->scores.items[k], shard->result);
    tally_add(tally, shard->run, shard->scores, shard->warnings);
    return STATUS_OK;
}

/* Values are gathered until they fill the rows of a group of cells, which are then written in one pass. */
static Status keep_lanes(void *context, size_t sample)
{
    static_assert(LANES <= (int)SUMMARIES_BATCH, "the lanes are one batch");
    Shard *shard = context;
    const Tally *tally = &shard->tally;
    for (size_t c = 0; c < tally->columns.count; c++) {
        size_t at = c * tally->samples + sample, place = at % SORT_COLUMNS,
               earlier = place < sample ? place : sample;
        double *gathered = shard->gathered + (c * SORT_COLUMNS + place) * SUMMARIES_BATCH;
        ensemble_column(shard->ensemble, tally->columns.items[c], shard->count, gathered);
        summaries_expect(tally->series, at, shard->slot, shard->count);
        if (place + 1 == SORT_COLUMNS || sample + 1 == tally->samples)
            summaries_put(tally->series, at - earlier, earlier + 1, shard->slot, shard->count,
                          gathered - earlier * SUMMARIES_BATCH);
    }
    return report_progress(shard, sample);
}

static Status run_batch(Shard *shard, size_t count)
{
    shard->count = count;
    shard->slot = summaries_add(shard->tally.series, count);
    for (size_t k = 0; k < count; k++)
        sampler_draw(shard->sampler, shard->run + k, &shard->draws[k]);
    Status status =
        shard->ensemble ? ensemble_run(shard->ensemble, shard->draws, count, keep_lanes, shard) : STATUS_OK;
    size_t alone = 0;
    for (size_t k = 0; !status && k < count; k++, shard->run++, shard->slot++) {
        const Warnings *warnings = NULL;
        if (shard->ensemble && ensemble_finish(shard->ensemble, k, shard->scores, &warnings)) {
            tally_add(&shard->tally, shard->run, shard->scores, warnings);
        } else {
            status = run_alone(shard, &shard->draws[k]);
            alone++;
        }
    }
    if (2 * alone > count)
        shard->ensemble = NULL;
    return status;
}

static Status pass_row(void *context, const double *row)
{
    (void)row;
    return report_progress(context, 0);
}

/* Under error control, the nominal run shows how many steps are reasonable. */
static void try_lanes(Shard *shard)
{
    const Tally *tally = &shard->tally;
    size_t step_limit = 0;
    if (!tally->scenario->time->substeps) {
        loop_start(tally->loop, tally->scenario->seed, NULL, NULL);
        loop_run(tally->loop, pass_row, shard, NULL);
        const Simulator *simulator = loop_process(tally->loop)->simulator;
        const OdeRecord *record = simulator_record(simulator);
        if (!isnan(simulator_chatter(simulator).time))
            return;
        step_limit = STEP_ALLOWANCE * (record->steps + tally->samples + 50);
    }
    shard->gathered = NEW(shard->study->arena, double, tally->columns.count *SORT_COLUMNS *SUMMARIES_BATCH);
    shard->ensemble = ensemble_new(shard->study->arena, tally->scenario, &tally->options->scores, step_limit);
}

Status monte_carlo_shard(StudyRun *study, const void *target, size_t index, Buffer *part)
{
    const MonteCarlo *options = target;
    Arena *arena = study->arena;
    const Scenario *scenario = &study->experiment->scenario;
    size_t first = index * options->runs_a_shard, end = first + options->runs_a_shard;
    Shard shard = {.study = study,
                   .sampler = sampler_new(arena, scenario, options->sampling, options->runs),
                   .first = first,
                   .end = end < options->runs ? end : options->runs,
                   .start = point_copy(arena, scenario->plant.model, &scenario->plant.model->start),
                   .warnings = warnings_new(arena),
                   .result = arena_keep(arena, json_object()),
                   .scores = NEW(arena, double, options->scores.count),
                   .run = first};
    Status status = tally_new(study, options, shard.end - first, &shard.tally);
    if (status)
        return status;
    for (size_t k = 0; k < LANES; k++)
        shard.draws[k] = draw_new(arena, scenario);
    if (monte_carlo_uses_lanes(study->experiment) && shard.end - first >= FEWEST_FOR_LANES)
        try_lanes(&shard);
    for (status = shard.stopped; !status && shard.run < shard.end;)
        status = run_batch(&shard, shard.end - shard.run < LANES ? shard.end - shard.run : LANES);
    if (!status)
        tally_write(&shard.tally, part);
    return status;
}
