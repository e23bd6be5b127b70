#include "engine/study/process_model/report.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"

#include <ctype.h>
#include <string.h>

enum { NAME_BYTES = 40 };

double process_fit_percent(const OutputFit *output)
{
    return 100 * (1 - sqrt(output->fit.squares / (double)output->test.count) / output->test.deviation);
}

static bool is_taken(const char *name, const char *const *earlier, size_t count)
{
    static const char *const reserved[] = {"s", "t", "z", "pi", "exp", "and", "or", "not"};
    for (size_t i = 0; i < COUNT_OF(reserved) + count; i++)
        if (!strcmp(name, i < count ? earlier[i] : reserved[i - count]))
            return true;
    return false;
}

/* "Heater 1 (%)" becomes Heater_1. `letter` names a heading without a letter to start with. */
static const char *legal_name(Arena *arena, const char *heading, char letter, const char *const *earlier,
                              size_t count)
{
    char stem[NAME_BYTES + 3] = "";
    size_t size = 0, end = strlen(heading);
    for (size_t i = 1; end && strchr(")]", heading[end - 1]) && i < end; i++)
        if (heading[i] == '(' || (heading[i] == '[' && !isdigit((unsigned char)heading[i + 1])))
            end = i;
    for (size_t i = 0; i < end && size < NAME_BYTES; i++) {
        bool is_kept = isalnum((unsigned char)heading[i]);
        if (is_kept && !size && isdigit((unsigned char)heading[i]))
            stem[size++] = letter;
        if (is_kept || (size && stem[size - 1] != '_'))
            stem[size++] = is_kept ? heading[i] : '_';
    }
    size -= size && stem[size - 1] == '_';
    const char *first =
                   size ? arena_format(arena, "%.*s", (int)size, stem) : arena_format(arena, "%c", letter),
               *name = first;
    for (int copy = 2; is_taken(name, earlier, count); copy++)
        name = arena_format(arena, "%s_%d", first, copy);
    return name;
}

typedef struct LagPair {
    size_t count;
    double values[2], errors[2];
} LagPair;

/* T = lag (1 +- sqrt(1 - ratio)) / 2, or lag sqrt(ratio) / 2 for a complex pair. The root's slope is infinite
 * where the lags are equal, so its secant over one standard error takes its place. */
static LagPair lags_of(const ProcessChannel *channel, const double (*covariance)[VALUE_COUNT])
{
    double lag = channel->values[VALUE_LAG], ratio = channel->values[VALUE_RATIO];
    double lag_variance = covariance[VALUE_LAG][VALUE_LAG],
           ratio_variance = covariance[VALUE_RATIO][VALUE_RATIO];
    if (!channel_has(channel, VALUE_RATIO))
        return (LagPair){channel_has(channel, VALUE_LAG), {lag}, {sqrt(lag_variance)}};
    bool swings = channel->shape == SHAPE_UNDERDAMPED;
    double root = sqrt(swings ? ratio : 1 - ratio);
    double root_slope = swings ? 0.5 / root : -1 / (root + sqrt(root * root + sqrt(ratio_variance)) + 1e-150);
    LagPair pair = {.count = 2};
    for (size_t k = 0; k < 2; k++) {
        double sign = k && !swings ? -1 : 1, by_lag = (!swings + sign * root) / 2,
               by_ratio = sign * lag * root_slope / 2;
        pair.values[k] = lag * by_lag;
        pair.errors[k] = sqrt(fabs(by_lag * by_lag * lag_variance + by_ratio * by_ratio * ratio_variance +
                                   2 * by_lag * by_ratio * covariance[VALUE_LAG][VALUE_RATIO]));
    }
    return pair;
}

static const char *transfer_of(Arena *arena, const ProcessChannel *channel, const LagPair *lags)
{
    const double *values = channel->values;
    if (channel->shape == SHAPE_NONE)
        return "0";
    const char *above = arena_format(arena, "%.7g", values[VALUE_GAIN]),
               *below = channel_integrates(channel) ? "s" : "";
    if (channel->has_lead)
        above = arena_format(arena, "%s*(%.7g*s+1)", above, values[VALUE_LEAD]);
    if (values[VALUE_DELAY] > 0)
        above = arena_format(arena, "%s*exp(-%.7g*s)", above, values[VALUE_DELAY]);
    if (channel->shape == SHAPE_UNDERDAMPED)
        return arena_format(arena, "%s/(%.7g*s^2+%.7g*s+1)", above, lags->values[0] * lags->values[0],
                            values[VALUE_LAG]);
    for (size_t k = 0; k < lags->count; k++)
        below = arena_format(arena, "%s%s(%.7g*s+1)", below, *below ? "*" : "", lags->values[k]);
    return arena_format(arena, lags->count + channel_integrates(channel) > 1 ? "%s/(%s)" : "%s/%s", above,
                        below);
}

/* The span of what input `j` alone does to the output over the log. */
double process_effect(const OutputFit *output, size_t j)
{
    const StepTest *test = &output->test;
    ProcessFit alone = {0};
    alone.channels[j] = output->fit.channels[j];
    double *response = dense_new(test->arena, test->count, 1), low = 0, high = 0;
    fit_respond(test, &alone, test->count, test->times, response);
    for (size_t i = 0; i < test->count; i++) {
        low = fmin(low, response[i]);
        high = fmax(high, response[i]);
    }
    return high - low;
}

/* Returns the transfer function. */
static const char *write_channel(Arena *arena, const OutputFit *output, size_t j, json_t *json)
{
    static const char *const structures[] = {[SHAPE_NONE] = "none",
                                             [SHAPE_FIRST_ORDER] = "first_order",
                                             [SHAPE_SECOND_ORDER] = "second_order",
                                             [SHAPE_UNDERDAMPED] = "underdamped",
                                             [SHAPE_INTEGRATOR] = "integrating",
                                             [SHAPE_INTEGRATOR_LAG] = "integrating"};
    static const char *const keys[VALUE_COUNT] = {
        [VALUE_GAIN] = "gain", [VALUE_DELAY] = "delay", [VALUE_LEAD] = "lead"};
    const ProcessChannel *channel = &output->fit.channels[j];
    const double(*covariance)[VALUE_COUNT] = output->errors.covariance[j];
    LagPair lags = lags_of(channel, covariance);
    json_t *errors = arena_keep(arena, json_object());
    json_put_text(json, "structure", structures[channel->shape]);
    for (ChannelValue v = 0; v < VALUE_COUNT; v++) {
        if (!keys[v])
            continue;
        json_put_number(json, keys[v], channel_has(channel, v) ? channel->values[v] : 0);
        json_put_number(errors, keys[v], channel_has(channel, v) ? sqrt(covariance[v][v]) : NAN);
    }
    json_object_set_new(json, "lags", json_from_vector(lags.values, lags.count));
    json_object_set_new(errors, "lags", json_from_vector(lags.errors, lags.count));
    if (channel->shape == SHAPE_UNDERDAMPED) {
        double damping = 1 / sqrt(channel->values[VALUE_RATIO]);
        json_put_number(json, "damping", damping);
        json_put_number(errors, "damping", pow(damping, 3) / 2 * sqrt(covariance[VALUE_RATIO][VALUE_RATIO]));
    }
    json_object_set(json, "std_error", errors);
    json_put_number(json, "effect", process_effect(output, j));
    const char *transfer = transfer_of(arena, channel, &lags);
    json_put_text(json, "transfer", transfer);
    return transfer;
}

static void write_variable(json_t *variable, double initial, const char *unit, const char *heading,
                           const char *name)
{
    json_put_number(variable, "initial", initial);
    if (*unit && strlen(unit) <= 100)
        json_put_text(variable, "unit", unit);
    if (strcmp(heading, name) != 0)
        json_put_text(variable, "description", heading);
}

static void write_output(StudyRun *study, const ProcessModel *model, size_t i, const char *const *names,
                         json_t *plant)
{
    const ProcessProblem *problem = model->problem;
    const OutputFit *output = &model->outputs[i];
    size_t inputs = problem->inputs.count;
    const char *heading = problem->outputs.items[i], *sum = NULL;
    json_t *channels = json_put_object(json_put_object(study->result, "channels"), heading);
    for (size_t j = 0; j < inputs; j++) {
        const char *part =
            write_channel(study->arena, output, j, json_put_object(channels, problem->inputs.items[j]));
        if (output->fit.channels[j].shape == SHAPE_NONE)
            continue;
        sum = sum ? arena_format(study->arena, "%s %c %s*%s", sum, *part == '-' ? '-' : '+',
                                 part + (*part == '-'), names[j])
                  : arena_format(study->arena, "%s*%s", part, names[j]);
    }
    json_put_number(json_put_object(study->result, "fit_percent"), heading, process_fit_percent(output));
    json_put_number(json_put_object(study->result, "rmse"), heading,
                    sqrt(output->fit.squares / (double)output->test.count));
    json_t *entry = json_put_object(json_put_object(plant, sum ? "transfer" : "outputs"), names[inputs + i]);
    double initial = output->test.mean + output->fit.offset;
    write_variable(entry, initial, problem->units[inputs + i], heading, names[inputs + i]);
    json_put_text(entry, "expression", sum ? sum : arena_format(study->arena, "%.10g", initial));
    if (!sum)
        json_object_del(entry, "initial");
}

static Status write_series(StudyRun *study, const ProcessModel *model, const char *const *names)
{
    static const SeriesRole roles[] = {ROLE_VALUE, ROLE_MEASURED, ROLE_RESIDUAL};
    const ProcessProblem *problem = model->problem;
    const Record *record = &model->record;
    size_t inputs = problem->inputs.count, outputs = problem->outputs.count, count = 0;
    Column *columns = NEW(study->arena, Column, 1 + inputs + 3 * outputs);
    double *fitted = dense_new(study->arena, outputs, record->rows),
           *row = dense_new(study->arena, 1 + inputs + 3 * outputs, 1);
    columns[count++] = column_of(study->arena, "t", ROLE_VALUE, problem->time_unit);
    for (size_t i = 0; i < outputs; i++) {
        fit_respond(&model->outputs[i].test, &model->outputs[i].fit, record->rows, record->times,
                    fitted + i * record->rows);
        for (size_t r = 0; r < COUNT_OF(roles); r++)
            columns[count++] =
                column_of(study->arena, names[inputs + i], roles[r], problem->units[inputs + i]);
    }
    for (size_t j = 0; j < inputs; j++)
        columns[count++] = column_of(study->arena, names[j], ROLE_VALUE, problem->units[j]);
    Status status = study_columns(study, columns, count);
    for (size_t k = 0; k < record->rows && !status; k++) {
        double *cell = row;
        *cell++ = record->times[k];
        for (size_t i = 0; i < outputs; i++, cell += 3) {
            cell[0] = model->outputs[i].test.mean + fitted[i * record->rows + k];
            cell[1] = record->readings.items[i].values[k];
            cell[2] = k < record->first_scored ? NAN : cell[1] - cell[0];
        }
        for (size_t j = 0; j < inputs; j++)
            *cell++ = record->drivers.items[j].values[k];
        status = study_row(study, row);
    }
    return status;
}

Status process_model_report(StudyRun *study, const ProcessModel *model)
{
    const ProcessProblem *problem = model->problem;
    size_t inputs = problem->inputs.count, count = inputs + problem->outputs.count;
    const char **names = NEW(study->arena, const char *, count);
    json_t *plant = arena_keep(study->arena, json_object()), *legal = arena_keep(study->arena, json_object());
    if (*problem->time_unit && strlen(problem->time_unit) <= 100)
        json_put_text(plant, "time_unit", problem->time_unit);
    for (size_t k = 0; k < count; k++) {
        const char *heading = k < inputs ? problem->inputs.items[k] : problem->outputs.items[k - inputs];
        names[k] = legal_name(study->arena, heading, k < inputs ? 'u' : 'y', names, k);
        json_put_text(legal, heading, names[k]);
        if (k < inputs)
            write_variable(json_put_object(json_put_object(plant, "inputs"), names[k]), model->before[k],
                           problem->units[k], heading, names[k]);
    }
    for (size_t i = 0; i < problem->outputs.count; i++)
        write_output(study, model, i, names, plant);
    json_put_number(study->result, "interval", model->outputs[0].test.interval);
    json_object_set(study->result, "names", legal);
    json_object_set(study->result, "model", plant);
    return write_series(study, model, names);
}
