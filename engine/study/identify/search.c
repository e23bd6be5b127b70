#include "engine/study/identify/search.h"

#include "engine/math/dense.h"
#include "engine/math/statistics/random.h"
#include "engine/model/simulate/sensitivity.h"
#include "engine/model/simulate/surfaces.h"
#include "engine/study/identify/record.h"
#include "engine/study/identify/record_slopes.h"

#include <string.h>

/* A trial that takes this many times the steps of the best point so far has strayed somewhere hopeless. */
enum { STRAY_FACTOR = 50, STRAY_STEPS = 200000 };
enum { USUAL_EVALUATIONS = 30 };
/* What a further descent must gain to replace the one before. */
static const double WORTHWHILE_GAIN = 1e-4;
/* A descent that leaves this share of the readings' variance unexplained may be in a false minimum. */
static const double SUSPECT_SHARE = 0.1;
/* And this share of it is the error of integration. */
static const double NEGLIGIBLE_SHARE = 1e-12;
/* The next descent then sees 1/32 of each record at first, and twice as much at each stage. */
enum { FIRST_FRACTION = 32, STAGE_EVALUATIONS = 12, ROWS_AN_UNKNOWN = 3 };

typedef struct Searcher {
    StudyRun *study;
    const Problem *problem;
    double *lower, *upper, *typical, *state_sizes, *slopes;
    RecordSlopes *run;
    Simulator *simulator;
    Squares sums;
    size_t steps;
    size_t fraction; /* of each record's scored rows, only the first 1/fraction count */
    /* Beyond these an evaluation is given up. */
    double most_squares;
    size_t most_steps;
    bool has_failed; /* some trial could not be simulated */
} Searcher;

double *problem_guesses(Arena *arena, const Problem *problem)
{
    double *guesses = dense_new(arena, problem->unknowns.count, 1);
    for (size_t u = 0; u < problem->unknowns.count; u++)
        guesses[u] = problem->unknowns.items[u].guess;
    return guesses;
}

/* A value keeps its sign, and is drawn evenly on a logarithmic scale; zero is moved by its typical size. */
static double *draw_start(Arena *arena, const Problem *problem, size_t start)
{
    double *values = problem_guesses(arena, problem);
    for (size_t u = 0; start && u < problem->unknowns.count; u++) {
        const Unknown *unknown = &problem->unknowns.items[u];
        double share = random_uniform(random_stream(problem->scenario->seed, unknown->name), start);
        double guess = unknown->guess, reach = unknown->typical * (problem->spread - 1);
        double low =
            fmax(guess != 0 ? fmin(guess * problem->spread, guess / problem->spread) : -reach, unknown->min);
        double high =
            fmin(guess != 0 ? fmax(guess * problem->spread, guess / problem->spread) : reach, unknown->max);
        values[u] = guess != 0 ? low * pow(high / low, share) : low + share * (high - low);
    }
    return values;
}

static Status note_sizes(void *context, size_t row, const Point *point, const double *outputs)
{
    (void)row;
    (void)outputs;
    Searcher *searcher = context;
    for (size_t i = 0; i < searcher->problem->model->states.count; i++)
        searcher->state_sizes[i] = fmax(searcher->state_sizes[i], fabs(point->states[i]));
    return STATUS_OK;
}

/* Integration errors are judged against these. Returns false if the model cannot be simulated from `values`.
 */
static bool measure_states(Searcher *searcher, const double *values)
{
    const Problem *problem = searcher->problem;
    SimulatorSettings settings = record_settings(problem);
    Simulator *simulator = searcher->simulator =
        simulator_new(searcher->study->arena, problem->model, &settings);
    for (size_t r = 0; r < problem->records.count && !problem->records.items[r].validates; r++)
        if (record_simulate(searcher->study, problem, r, values, simulator, note_sizes, searcher))
            return false;
    for (size_t i = 0; i < problem->model->states.count; i++) {
        /* A start that runs away says nothing of the sizes at the fit, and errors would go unseen. */
        double first = fabs(problem->model->start.states[i]), *size = &searcher->state_sizes[i];
        *size = *size == 0 ? 1e-3 : fmin(*size, 1e3 * (first > 0 ? first : 1));
    }
    return true;
}

static void add_row(Searcher *searcher, const Record *record, size_t row)
{

    for (size_t k = 0; k < record->readings.count; k++) {
        const FitChannel *reading = &record->readings.items[k];
        double weight = sqrt(searcher->problem->weights[reading->symbol.index]);
        if (weight == 0 || isnan(reading->values[row]))
            continue;
        double value = record_slopes_output(searcher->run, reading->symbol.index, searcher->slopes);
        dense_scale(searcher->sums.size, weight, searcher->slopes);
        squares_add(&searcher->sums, weight * (value - reading->values[row]), searcher->slopes);
    }
}

static bool add_record(Searcher *searcher, size_t index, const double *values)
{
    const Record *record = &searcher->problem->records.items[index];
    RecordSlopes *run = searcher->run;
    record_slopes_start(run, index, values);
    size_t scored = (record->rows - record->first_scored) / searcher->fraction,
           least = ROWS_AN_UNKNOWN * searcher->sums.size;
    size_t end = record->first_scored + (scored > least ? scored : least);
    for (size_t row = 0; row < record->rows && row < end; row++) {
        bool is_scored = row >= record->first_scored;
        if ((row && !record_slopes_advance(run, row)) || (is_scored && !record_slopes_observe(run))) {
            searcher->has_failed = true;
            return false;
        }
        if (is_scored)
            add_row(searcher, record, row);
        if (!(searcher->sums.squares <= searcher->most_squares) ||
            searcher->steps + record_slopes_steps(run) > searcher->most_steps)
            return false;
    }
    searcher->steps += record_slopes_steps(run);
    return true;
}

static void evaluate(Searcher *searcher, const double *values)
{
    const Problem *problem = searcher->problem;
    squares_clear(&searcher->sums);
    searcher->steps = 0;
    for (size_t r = 0; r < problem->records.count && !problem->records.items[r].validates; r++) {
        if (!add_record(searcher, r, values)) {
            searcher->sums.squares = NAN;
            return;
        }
    }
    searcher->most_squares = searcher->sums.squares;
    searcher->most_steps = STRAY_FACTOR * searcher->steps + STRAY_STEPS;
}

/* Counts its evaluations in `search`, and leaves the rest of it alone. */
static Status descend(Searcher *searcher, const double *from, FitSearch *search, LeastSquaresResult *result)
{
    const Problem *problem = searcher->problem;
    size_t most = problem->evaluations;
    if (searcher->fraction > 1 && most > STAGE_EVALUATIONS)
        most = STAGE_EVALUATIONS;
    LeastSquares *solver = least_squares_new(searcher->study->arena, problem->unknowns.count, searcher->lower,
                                             searcher->upper, searcher->typical, most);
    searcher->most_squares = INFINITY;
    searcher->most_steps = SIZE_MAX;
    least_squares_start(solver, from);
    do {
        double done = (double)search->evaluations++;
        Status status = study_progress(searcher->study, done / (done + USUAL_EVALUATIONS));
        if (status)
            return status;
        evaluate(searcher, least_squares_trial(solver));
    } while (least_squares_step(solver, &searcher->sums));
    *result = least_squares_result(solver);
    return STATUS_OK;
}

/* Descends on the first 1/fraction of the records, on twice that, and so on to the whole. Over a short
 * stretch an oscillation cannot fall out of step, nor an unstable model run away. */
static Status improve(Searcher *searcher, const double *from, size_t fraction, FitSearch *search)
{
    LeastSquaresResult result = {.status = STATUS_NOT_FINITE, .point = from};
    for (searcher->fraction = fraction; searcher->fraction; searcher->fraction /= 2) {
        Status status = descend(searcher, result.point, search, &result);
        if (status || result.status == STATUS_NOT_FINITE)
            return status;
    }
    if (result.sums->squares < (1 - WORTHWHILE_GAIN) * search->sums.squares)
        *search = (FitSearch){result.status, search->evaluations,
                              COPY(searcher->study->arena, result.point, result.sums->size), *result.sums};
    return STATUS_OK;
}

/* The sum of squares that each output's own mean would leave. */
static double squares_about_means(const Problem *problem)
{
    double sum = 0;
    for (size_t r = 0; r < problem->records.count && !problem->records.items[r].validates; r++) {
        const Record *record = &problem->records.items[r];
        for (size_t k = 0; k < record->readings.count; k++) {
            const FitChannel *reading = &record->readings.items[k];
            FitScore score = {0};
            for (size_t row = record->first_scored; row < record->rows; row++)
                if (!isnan(reading->values[row]))
                    score_add(&score, reading->values[row], 0);
            sum += problem->weights[reading->symbol.index] * score.spread;
        }
    }
    return sum;
}

typedef struct Recount {
    const Problem *problem;
    const Record *record;
    double squares;
} Recount;

static Status recount_row(void *context, size_t row, const Point *point, const double *outputs)
{
    (void)point;
    Recount *recount = context;
    const Record *record = recount->record;
    for (size_t k = 0; row >= record->first_scored && k < record->readings.count; k++) {
        size_t output = record->readings.items[k].symbol.index;
        double error = outputs[output] - record->readings.items[k].values[row];
        recount->squares += isnan(error) ? 0 : recount->problem->weights[output] * error * error;
    }
    return STATUS_OK;
}

/* The variational equations fail at an infinite slope, such as that of x^0.5 at 0 or of a conical tank as it
 * runs empty. And their integration locates no kinks, so it may pass over a narrow ridge. */
static bool needs_differences(Searcher *searcher, const FitSearch *search)
{
    const Problem *problem = searcher->problem;
    const Model *model = problem->model;
    bool is_bounded = false;
    for (size_t i = 0; i < model->states.count; i++)
        is_bounded |= isfinite(model->states.items[i].min) || isfinite(model->states.items[i].max);
    if (search->status == STATUS_NOT_FINITE || (searcher->has_failed && is_bounded))
        return true;
    if (!surfaces_find(searcher->study->arena, model, (NodeList){0}, false).count)
        return false;
    Recount recount = {.problem = problem};
    for (size_t r = 0; r < problem->records.count && !problem->records.items[r].validates; r++) {
        recount.record = &problem->records.items[r];
        if (record_simulate(searcher->study, problem, r, search->values, searcher->simulator, recount_row,
                            &recount))
            return true;
    }
    return fabs(recount.squares - search->sums.squares) >
           WORTHWHILE_GAIN * recount.squares + NEGLIGIBLE_SHARE * squares_about_means(problem);
}

Status search_run(StudyRun *study, const Problem *problem, size_t start, FitSearch *search)
{
    Arena *arena = study->arena;
    size_t count = problem->unknowns.count;
    Searcher searcher = {study,
                         problem,
                         dense_new(arena, count, 1),
                         dense_new(arena, count, 1),
                         dense_new(arena, count, 1),
                         dense_new(arena, problem->model->states.count, 1),
                         dense_new(arena, count, 1),
                         .sums = squares_new(arena, count)};
    for (size_t u = 0; u < count; u++) {
        searcher.lower[u] = problem->unknowns.items[u].min;
        searcher.upper[u] = problem->unknowns.items[u].max;
        searcher.typical[u] = problem->unknowns.items[u].typical;
    }
    *search = (FitSearch){STATUS_NOT_FINITE, 0, draw_start(arena, problem, start), squares_new(arena, count)};
    search->sums.squares = INFINITY;
    if (!measure_states(&searcher, search->values))
        return STATUS_OK;
    const double *first = search->values;
    bool is_variational = sensitivity_is_variational(arena, problem->model);
    searcher.run = record_slopes_new(arena, problem, searcher.state_sizes, !is_variational);
    Status status = improve(&searcher, first, 1, search);
    if (!status && search->sums.squares > SUSPECT_SHARE * squares_about_means(problem))
        status = improve(&searcher, first, FIRST_FRACTION, search);
    if (status || !is_variational || !needs_differences(&searcher, search))
        return status;
    searcher.run = record_slopes_new(arena, problem, searcher.state_sizes, true);
    search->sums.squares = INFINITY;
    return improve(&searcher, search->values, 1, search);
}

enum { PART_STATUS, PART_EVALUATIONS, PART_SQUARES, PART_VALUES };

void search_write(const FitSearch *search, Buffer *part)
{
    size_t count = search->sums.size;
    double head[PART_VALUES] = {search->status, (double)search->evaluations, search->sums.squares};
    buffer_append(part, head, sizeof head);
    buffer_append(part, search->values, count * sizeof(double));
    buffer_append(part, search->sums.normal, count * count * sizeof(double));
}

Status search_read(StudyRun *study, const Problem *problem, const Buffer *part, FitSearch *search)
{
    size_t count = problem->unknowns.count, length = PART_VALUES + count + count * count;
    if (part->size != length * sizeof(double))
        return error_set(study->error, STATUS_INVALID, "a stored part of the fit is damaged");
    double *numbers = arena_copy(study->arena, part->data, length, sizeof(double));
    *search = (FitSearch){(Status)numbers[PART_STATUS],
                          (size_t)numbers[PART_EVALUATIONS],
                          numbers + PART_VALUES,
                          {count, numbers[PART_SQUARES], .normal = numbers + PART_VALUES + count}};
    return STATUS_OK;
}
