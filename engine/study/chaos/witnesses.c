#include "engine/study/chaos/witnesses.h"

#include "engine/loop/ensemble.h"
#include "engine/math/dense.h"

#include <math.h>
#include <string.h>

/* The runs are a Latin hypercube that fills one set of lanes. */
enum { RUNS = LANES, MOST_KEPT_SAMPLES = 101, STEPS_PER_SAMPLE = 20, SPARE_STEPS = 5000 };

/* More runs than lie outside the 5 to 95 % band. */
enum { NOTABLE_RUNS = RUNS / 10 + 1 };

struct Witnesses {
    StudyRun *study;
    const ChaosBasis *basis;
    SymbolList outputs;
    size_t last, spacing; /* kept are the last sample and every `spacing`-th before it */
    double *terms;        /* [term][run] */
    double *values;       /* [kept sample][output][run] */

    Scores scores;
    size_t *violating; /* per limit: the runs that break it */

    Ensemble *ensemble;
    size_t run, sample;
    Status stopped;
};

/* NULL if the sample is not kept. */
static double *values_at(const Witnesses *w, size_t sample, size_t k)
{
    size_t back = w->last - sample;
    return back % w->spacing ? NULL : w->values + (back / w->spacing * w->outputs.count + k) * RUNS;
}

/* The columns of a loop begin with the time and the outputs. */
static Status keep_lanes(void *context, size_t sample)
{
    Witnesses *w = context;
    for (size_t k = 0; k < w->outputs.count && values_at(w, sample, k); k++)
        ensemble_column(w->ensemble, 1 + w->outputs.items[k].index, RUNS, values_at(w, sample, k));
    return w->stopped = study_progress(w->study, 0);
}

static Status keep_row(void *context, const double *row)
{
    Witnesses *w = context;
    for (size_t k = 0; k < w->outputs.count && values_at(w, w->sample, k); k++)
        values_at(w, w->sample, k)[w->run] = row[1 + w->outputs.items[k].index];
    w->sample++;
    return w->stopped = study_progress(w->study, 0);
}

static void count_violations(Witnesses *w, const double *values)
{
    for (size_t k = 0; k < w->scores.count; k++) {
        const Score *score = &w->scores.items[k];
        if (score->limit != SIZE_MAX && strcmp(score->name, "max_excess") == 0)
            w->violating[score->limit] += values[k] > 0;
    }
}

static void run_alone(Witnesses *w, Loop *loop, const Draw *draw, Point *start, double *values)
{
    draw_start(draw, loop_process(loop)->model, start, NULL);
    loop_start(loop, draw->seed, start, NULL);
    w->sample = 0;
    Error error;
    loop_run(loop, keep_row, w, &error);
    json_t *result = json_object();
    loop_score(loop, result);
    for (size_t k = 0; k < w->scores.count; k++)
        values[k] = score_value(&w->scores.items[k], result);
    json_decref(result);
    for (; w->sample <= w->last; w->sample++)
        for (size_t k = 0; k < w->outputs.count && values_at(w, w->sample, k); k++)
            values_at(w, w->sample, k)[w->run] = NAN;
}

static void draw_all(Witnesses *w, Arena *arena, const Scenario *scenario, Draw *draws)
{
    const Uncertainty *uncertainty = &scenario->uncertainty;
    const Sampler *sampler = sampler_new(arena, scenario, SAMPLING_STRATIFIED, RUNS);
    double *germs = NEW(arena, double, uncertainty->count);
    for (size_t run = 0; run < RUNS; run++) {
        draws[run] = draw_new(arena, scenario);
        sampler_draw(sampler, run, &draws[run]);
        draws[run].seed = scenario->seed; /* the expansion sees the signals of this seed */
        for (size_t d = 0; d < uncertainty->count; d++)
            germs[d] =
                (draws[run].values.items[d] - uncertainty->items[d].centre) / uncertainty->items[d].spread;
        chaos_terms_at(w->basis, germs, w->terms + run, RUNS);
    }
}

Status witnesses_new(StudyRun *study, const Chaos *chaos, SymbolList outputs, Witnesses **witnesses)
{
    Arena *arena = study->arena;
    Scenario *scenario = COPY(arena, &study->experiment->scenario, 1);
    scenario->plant.model = &chaos->model;
    size_t last = scenario->time->clock.last, spacing = last / MOST_KEPT_SAMPLES + 1;
    Witnesses *w = *witnesses = NEW(arena, Witnesses, 1);
    *w = (Witnesses){.study = study,
                     .basis = &chaos->basis,
                     .outputs = outputs,
                     .last = last,
                     .spacing = spacing,
                     .terms = dense_new(arena, chaos->basis.terms, RUNS),
                     .values = dense_new(arena, (last / spacing + 1) * outputs.count, RUNS)};
    Draw *draws = NEW(arena, Draw, RUNS);
    draw_all(w, arena, scenario, draws);

    w->scores = scores_of(arena, scenario);
    w->violating = NEW(arena, size_t, scenario->limits.count);
    double *values = NEW(arena, double, w->scores.count);
    if (lanes_take(&chaos->model)) {
        w->ensemble = ensemble_new(arena, scenario, &w->scores, STEPS_PER_SAMPLE * last + SPARE_STEPS);
        ensemble_run(w->ensemble, draws, RUNS, keep_lanes, w);
    }
    Loop *loop = NULL;
    Point start = point_copy(arena, &chaos->model, &chaos->model.start);
    for (; w->run < RUNS && !w->stopped; w->run++) {
        const Warnings *warnings = NULL;
        if (!w->ensemble || !ensemble_finish(w->ensemble, w->run, values, &warnings)) {
            if (!loop && (w->stopped = loop_new(arena, scenario, NULL, NULL, &loop, study->error)))
                break;
            run_alone(w, loop, &draws[w->run], &start, values);
        }
        count_violations(w, values);
    }
    return w->stopped;
}

void witnesses_report(const Witnesses *w, Warnings *warnings)
{
    const Scenario *scenario = &w->study->experiment->scenario;
    for (size_t k = 0; k < scenario->limits.count; k++) {
        const char *name = scenario->limits.keys[k];
        if (w->violating[k] >= NOTABLE_RUNS && !warnings_name(warnings, "limit_violated", name))
            warn(warnings, "limit_violated", name, NAN,
                 "'%s' is outside its limits in %zu of %d runs of the model", name, w->violating[k], RUNS);
    }
}

double witnesses_error(const Witnesses *w, size_t sample, size_t k, const double *coefficients)
{
    const double *values = values_at(w, sample, k);
    if (!values)
        return 0;
    double errors[RUNS];
    dense_apply_transposed(w->basis->terms, RUNS, w->terms, coefficients, errors);
    dense_axpy(RUNS, -1, values, errors);
    return dense_all_finite(RUNS, errors) ? dense_norm(RUNS, errors) / sqrt(RUNS) : INFINITY;
}
