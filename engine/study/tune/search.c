/* The search of a tuning, by NLopt: DIRECT-L over the whole box, then Nelder-Mead from the best point,
 * started afresh until it finds nothing better. Neither needs a smooth metric, and neither draws random
 * numbers.
 *
 * Each point depends on the runs before it. To use idle workers all the same, the search is replayed with
 * made-up metrics for the run in hand, and the points that it then asks for are offered to them. The real
 * search takes over an outcome only when it asks for that very point, so its path is always the same. */
#include "engine/study/tune/tune.h"

#include "engine/base/json.h"
#include "engine/base/pointer.h"
#include "engine/math/dense.h"
#include "engine/spec/limits.h"

#include <nlopt.h>
#include <string.h>

/* In shares of a range. */
static const double FIRST_SIMPLEX = 0.15, LATER_SIMPLEX = 0.02, SMALLEST_MOVE = 1e-4, NEAR_END = 1e-3;
static const double SMALLEST_GAIN = 1e-6;
/* A point that was tried before costs no run, so the optimiser may ask this many times as often. */
enum { CALLS_A_RUN = 10 };
/* A longer search takes too long to replay. */
enum { MOST_REPLAYED_RUNS = 2000 };

/* What a replay assumes of the runs that have not been made, the likeliest first. */
typedef enum Guess { GUESS_NEARLY_BEST, GUESS_WORST, GUESS_BEST, GUESS_COUNT } Guess;

typedef struct Searcher {
    StudyRun *study;
    const Tune *tune;
    size_t n;
    double *tried, *metrics; /* a row of values and a metric for each run; NAN if it failed */
    size_t runs, allowed, failed, unsettled, best;
    double scale;
    json_t *path, *best_entry;
    nlopt_opt optimiser;
    Status status;

    struct Searcher *replays;    /* one for each Guess; NULL without helpers */
    const struct Searcher *real; /* NULL unless this is a replay */
    Guess guess;
    size_t last_run; /* of a replay */
} Searcher;

static bool search_from_start(Searcher *s);

/* NAN, with the reason, if the run has no value for a term. */
static double metric_of(Searcher *s, const json_t *result, Error *error)
{
    double sum = 0;
    for (const Summand *term = s->tune->terms; term < s->tune->terms + s->tune->metric.count; term++) {
        const json_t *found = term->score ? NULL : json_at(result, term->pointer);
        double value = term->score             ? score_value(term->score, result)
                       : json_is_number(found) ? json_number_value(found)
                                               : NAN;
        if (!term->score && !json_is_number(found) && !json_is_null(found) && s->best == SIZE_MAX)
            s->status = error_set(s->study->error, STATUS_INVALID, "the result of a run has no number at %s",
                                  term->pointer);
        sum += term->weight * value;
        if (!isfinite(sum)) {
            error_set(error, STATUS_NOT_FINITE, "the run has no value for %s", term->name);
            return NAN;
        }
    }
    return sum;
}

/* A run of a Monte Carlo study that fails would otherwise make the others' metrics look good. */
static double judge(Searcher *s, const Outcome *outcome, json_t *step)
{
    Error error = {"some of its Monte Carlo runs failed"};
    bool complete = json_number_value(json_at(outcome->result, "/failures/count")) == 0;
    double metric = outcome->result && complete ? metric_of(s, outcome->result, &error) : NAN;
    if (isnan(metric))
        json_put_text(step, "error",
                      outcome->error ? json_string_value(json_object_get(outcome->error, "message"))
                                     : error.message);
    return metric;
}

static void keep_as_best(Searcher *s, const json_t *step, const Outcome *outcome, json_t *definition)
{
    s->best = s->runs;
    json_object_clear(s->best_entry);
    json_put_number(s->best_entry, "evaluation", (double)s->runs);
    json_object_update(s->best_entry, (json_t *)step);
    json_object_set(s->best_entry, "warnings", outcome->warnings);
    json_object_update_missing(s->best_entry, outcome->result);
    json_object_set(s->best_entry, "definition", definition);
}

/* Returns the variant's definition, and unless `named` is NULL its values. Both are new references. */
static json_t *variant_at(const Searcher *s, const double *point, json_t **named)
{
    json_t *values[LIMIT_VARIED];
    for (size_t k = 0; k < s->n; k++)
        values[k] = json_from_number(point[k]);
    json_t *definition = variation_definition(&s->tune->variation, values);
    if (named)
        *named = variation_values(&s->tune->variation, values);
    for (size_t k = 0; k < s->n; k++)
        json_decref(values[k]);
    return definition;
}

static double guessed_metric(const Searcher *replay)
{
    if (replay->guess == GUESS_WORST || replay->best == SIZE_MAX)
        return NAN;
    double best = replay->metrics[replay->best];
    return best + (replay->guess == GUESS_BEST ? -1e-9 : 1e-9) * fabs(best);
}

static double replay_once(Searcher *replay, const double *point)
{
    size_t run = replay->runs++;
    double metric = run < replay->real->runs ? replay->real->metrics[run] : guessed_metric(replay);
    replay->metrics[run] = metric;
    dense_copy(replay->n, point, replay->tried + run * replay->n);
    if (!isnan(metric) && (replay->best == SIZE_MAX || metric < replay->metrics[replay->best]))
        replay->best = run;
    if (run == replay->last_run)
        replay->status = STATUS_CANCELLED;
    return metric;
}

/* Offers up to `count` points that may follow the run in hand: first the next one of each replay. */
static void offer_next_points(Searcher *s, size_t count)
{
    for (Guess guess = 0; guess < GUESS_COUNT; guess++) {
        Searcher *replay = &s->replays[guess];
        *replay = (Searcher){.tune = s->tune,
                             .n = s->n,
                             .tried = replay->tried,
                             .metrics = replay->metrics,
                             .best = SIZE_MAX,
                             .real = s,
                             .guess = guess,
                             .last_run = s->runs + count};
        if (guess == 0 || count > 1)
            search_from_start(replay);
    }
    const double *points[MOST_OFFERS];
    json_t *definitions = json_array();
    for (size_t k = 0, found = 0; k < count * GUESS_COUNT && found < count; k++) {
        const Searcher *replay = &s->replays[k % GUESS_COUNT];
        size_t run = s->runs + 1 + k / GUESS_COUNT;
        if (run >= replay->runs)
            continue;
        points[found] = replay->tried + run * s->n;
        size_t first = 0;
        while (memcmp(points[first], points[found], s->n * sizeof(double)) != 0)
            first++;
        if (first == found)
            json_array_append_new(definitions, variant_at(s, points[found++], NULL));
    }
    const RunHelpers *helpers = s->study->host->helpers;
    helpers->offer(helpers->context, definitions);
    json_decref(definitions);
}

static Status get_outcome(Searcher *s, const json_t *definition, Outcome *outcome)
{
    double share = 1 / (double)s->tune->budget;
    VariantRun run = {.study = s->study, .from = (double)s->runs * share, .share = share};
    const RunHelpers *helpers = s->replays ? s->study->host->helpers : NULL;
    size_t idle = 0;
    if (helpers && helpers->claim(helpers->context, definition, outcome, &idle))
        return variation_finish(&run, outcome);
    if (idle > 0 && s->runs < MOST_REPLAYED_RUNS)
        offer_next_points(s, idle);
    return variation_run(&run, definition, outcome);
}

static double run_once(Searcher *s, const double *point)
{
    if (s->real)
        return replay_once(s, point);
    json_t *values = NULL, *definition = variant_at(s, point, &values);
    json_t *step = json_pack("{s:o}", "values", values);
    Outcome outcome;
    s->status = get_outcome(s, definition, &outcome);
    double metric = s->metrics[s->runs] = s->status ? NAN : judge(s, &outcome, step);
    json_put_number(step, "value", metric);
    if (!isnan(metric) && (s->best == SIZE_MAX || metric < s->metrics[s->best]))
        keep_as_best(s, step, &outcome, definition);
    json_put_number(step, "best", s->best == SIZE_MAX ? NAN : s->metrics[s->best]);
    json_array_append_new(s->path, step);
    s->failed += isnan(metric);
    s->unsettled += !s->status && warnings_have(outcome.warnings, "not_settled");
    dense_copy(s->n, point, s->tried + s->runs++ * s->n);

    outcome_release(&outcome);
    json_decref(definition);
    return metric;
}

/* Squeezed into (-1, 1), so that a failure can be worse than any metric and still be finite. */
static double squeezed(Searcher *s, double metric)
{
    if (isnan(metric))
        return 2;
    if (s->scale == 0)
        s->scale = fabs(metric);
    return metric == 0 ? 0 : metric / (fabs(metric) + s->scale);
}

static double objective(unsigned n, const double *position, double *gradient, void *context)
{
    (void)gradient;
    Searcher *s = context;
    double point[LIMIT_VARIED] = {0};
    for (size_t k = 0; k < n; k++) {
        const Knob *knob = &s->tune->vary.items[k];
        point[k] =
            position[k] == knob_position(knob, knob->start) ? knob->start : knob_value(knob, position[k]);
    }
    /* A replay knows which new point comes next. */
    bool is_next = s->real && s->runs < s->real->runs &&
                   memcmp(s->real->tried + s->runs * n, point, n * sizeof *point) == 0;
    for (size_t run = is_next ? 0 : s->runs; run-- > 0;)
        if (memcmp(s->tried + run * n, point, n * sizeof *point) == 0)
            return squeezed(s, s->metrics[run]);
    if (s->status || s->runs >= s->allowed) {
        nlopt_force_stop(s->optimiser);
        return squeezed(s, NAN);
    }
    return squeezed(s, run_once(s, point));
}

/* Starts from the best point so far. Returns whether it stopped of its own accord. */
static bool search(Searcher *s, nlopt_algorithm algorithm, size_t allowed, double simplex)
{
    double position[LIMIT_VARIED], steps[LIMIT_VARIED], lowest = 0;
    for (size_t k = 0; k < s->n; k++) {
        const Knob *knob = &s->tune->vary.items[k];
        double value = s->best == SIZE_MAX ? knob->start : s->tried[s->best * s->n + k];
        position[k] = knob_position(knob, value);
        steps[k] = fmax(
            simplex,
            knob->whole ? fabs(knob_position(knob, value + (value < knob->max ? 1 : -1)) - position[k]) : 0);
    }
    s->allowed = allowed;
    s->optimiser = nlopt_create(algorithm, (unsigned)s->n);
    nlopt_result result = NLOPT_OUT_OF_MEMORY;
    if (s->optimiser) {
        nlopt_set_min_objective(s->optimiser, objective, s);
        nlopt_set_lower_bounds1(s->optimiser, 0);
        nlopt_set_upper_bounds1(s->optimiser, 1);
        nlopt_set_initial_step(s->optimiser, steps);
        nlopt_set_xtol_abs1(s->optimiser, algorithm == NLOPT_LN_NELDERMEAD ? SMALLEST_MOVE : 0);
        nlopt_set_maxeval(s->optimiser, (int)(CALLS_A_RUN * allowed));
        result = nlopt_optimize(s->optimiser, position, &lowest);
        nlopt_destroy(s->optimiser);
    }
    if (result == NLOPT_OUT_OF_MEMORY)
        s->status = STATUS_NO_MEMORY;
    return result != NLOPT_FORCED_STOP && !s->status;
}

static bool refine(Searcher *s)
{
    for (double simplex = FIRST_SIMPLEX; !s->status; simplex = LATER_SIMPLEX) {
        double before = s->best == SIZE_MAX ? INFINITY : s->metrics[s->best];
        bool settled = search(s, NLOPT_LN_NELDERMEAD, s->tune->budget, simplex);
        /* A first round that settled counts, even if the budget ends the second. */
        if (s->best == SIZE_MAX || (!settled && simplex == FIRST_SIMPLEX))
            return false;
        bool gained = s->metrics[s->best] < before - SMALLEST_GAIN * fabs(s->metrics[s->best]);
        if (!gained || !settled)
            return !gained;
    }
    return false;
}

/* Returns whether it converged. */
static bool search_from_start(Searcher *s)
{
    const Tune *tune = s->tune;
    double start[LIMIT_VARIED];
    for (size_t k = 0; k < s->n; k++)
        start[k] = tune->vary.items[k].start;
    squeezed(s, run_once(s, start));
    if (!s->status && tune->search == SEARCH_GLOBAL && tune->budget >= 3)
        search(s, NLOPT_GN_DIRECT_L, tune->budget / 3, FIRST_SIMPLEX);
    return refine(s);
}

static Searcher *new_replays(Arena *arena, const Tune *tune)
{
    Searcher *replays = NEW(arena, Searcher, GUESS_COUNT);
    for (size_t k = 0; k < GUESS_COUNT; k++)
        replays[k] = (Searcher){.tried = dense_new(arena, tune->budget, tune->vary.count),
                                .metrics = NEW(arena, double, tune->budget)};
    return replays;
}

static void warn_of_findings(const Searcher *s, bool converged)
{
    Warnings *warnings = s->study->warnings;
    if (!converged)
        warn(warnings, "budget_spent", NULL, NAN,
             "the search had not settled after %zu runs; a larger budget may find a better point", s->runs);
    if (s->failed)
        warn(warnings, "runs_failed", NULL, NAN,
             "%zu of %zu runs failed or had no value for the metric; the path says why", s->failed, s->runs);
    bool flat = s->runs > 1;
    for (size_t run = 0; run < s->runs; run++)
        flat &= s->metrics[run] == s->metrics[s->best];
    if (flat)
        warn(warnings, "metric_flat", NULL, NAN,
             "the metric was the same in every run, so nothing was tuned");
    for (size_t k = 0; !flat && k < s->n; k++) {
        double value = s->tried[s->best * s->n + k], position = knob_position(&s->tune->vary.items[k], value);
        if (position < NEAR_END || position > 1 - NEAR_END)
            warn(warnings, "at_range_end", s->tune->vary.keys[k], NAN,
                 "the best value of %s, %g, is at the end of its range; a wider one may do better",
                 s->tune->vary.keys[k], value);
    }
    const json_t *own = json_object_get(s->best_entry, "warnings");
    for (size_t i = 0; i < json_array_size(own); i++) {
        const json_t *warning = json_array_get(own, i);
        warn(warnings, json_string_value(json_object_get(warning, "code")),
             json_string_value(json_object_get(warning, "variable")), NAN, "in the best run: %s",
             json_string_value(json_object_get(warning, "message")));
    }
}

Status tune_run(StudyRun *study, const void *options)
{
    const Tune *tune = options;
    size_t n = tune->vary.count;
    Searcher s = {study,
                  tune,
                  n,
                  dense_new(study->arena, tune->budget, n),
                  NEW(study->arena, double, tune->budget),
                  .best = SIZE_MAX,
                  .path = arena_keep(study->arena, json_array()),
                  .best_entry = arena_keep(study->arena, json_object())};
    if (study->host && study->host->helpers)
        s.replays = new_replays(study->arena, tune);
    bool converged = search_from_start(&s);
    if (s.status)
        return s.status;
    if (s.best == SIZE_MAX)
        return error_set(study->error, STATUS_NOT_CONVERGED,
                         "none of %zu runs gave the metric a value; in the first, %s", s.runs,
                         json_string_value(json_at(s.path, "/0/error")));
    json_put_number(study->result, "evaluations", (double)s.runs);
    json_put_number(study->result, "failed", (double)s.failed);
    json_put_number(study->result, "not_settled", (double)s.unsettled);
    json_object_set_new(study->result, "converged", json_boolean(converged));
    json_object_set(study->result, "start", json_array_get(s.path, 0));
    json_object_set(study->result, "best", s.best_entry);
    json_object_set(study->result, "path", s.path);
    warn_of_findings(&s, converged);
    return STATUS_OK;
}
