#include "engine/control/estimate/ekf.h"

#include "engine/control/estimate/disturbances.h"
#include "engine/math/dense.h"
#include "engine/math/lti/exponential.h"

/* Beyond this, the estimates would swamp the run's other series. */
enum { MOST_EXPOSED_STATES = 30 };

/* Over the time that the plant takes to settle, a disturbance wanders by this share of an output's scale. */
static const double WANDER = 0.2;
/* Without sensor noise, a disturbance's estimate closes this share of its error each sample, or less if the
 * plant is slow: about half as fast again as the default loop. */
static const double FASTEST_PACE = 0.25, PACE_OVER_SETTLING = 30;

typedef struct Channel {
    size_t output;
    double variance;
    double age;          /* of its reading, beyond the quickest sensor's */
    size_t chain, links; /* where its past values are in the filter's state, newest first */
} Channel;

/* The filter's state is the model's states, the disturbances, and the chains. */
struct Ekf {
    const History *history;
    Model model;
    Evaluator *evaluator;
    Exponential *exponential;
    Disturbance *disturbances;
    Channel *channels;
    size_t nx, disturbance_count, channel_count, size;
    size_t first_column, exposed_states;
    bool chains_are_empty;
    double *initial_variances, *process_variances;
    double *covariance, *scratch, *chains;
    double *a, *entries, *phi, *gamma;
    double *outputs, *c, *row, *gain, *correction;
};

static void list_channels(Arena *arena, Ekf *ekf)
{
    const History *history = ekf->history;
    ekf->size = ekf->nx + ekf->disturbance_count;
    for (size_t i = 0; i < ekf->model.outputs.count; i++) {
        if (!history->problem->measured[i])
            continue;
        double age = history->sensor_delays[i] - history->shortest_sensor_delay;
        APPEND(arena, ekf->channels, ekf->channel_count, (Channel){i, 0, age, ekf->size, (size_t)ceil(age)});
        ekf->size += (size_t)ceil(age);
    }
}

/* How much of the measured outputs' scales a unit of a disturbance is worth after one sample. */
static double effect_of(const Ekf *ekf, const Scales *scales, size_t d)
{
    const Disturbance *disturbance = &ekf->disturbances[d];
    if (disturbance->symbol.kind == KIND_OUTPUT)
        return 1 / scales->output_scales[disturbance->symbol.index];
    double effect = 0;
    for (size_t i = 0; i < ekf->nx; i++)
        effect = fmax(effect, fabs(ekf->gamma[i * ekf->disturbance_count + d]) / scales->state_scales[i]);
    return isnormal(effect) ? effect
                            : scales->problem->clock.step / scales->state_scales[disturbance->symbol.index];
}

static void tune(Ekf *ekf, const Scales *scales, double speed)
{
    const ControlProblem *problem = scales->problem;
    double samples = fmin(scales->settling_samples, 1e4),
           pace = fmin(FASTEST_PACE, PACE_OVER_SETTLING / samples);
    /* As shares of a scale, per sample. */
    double drift = WANDER / (samples * sqrt(samples)), jitter = drift / pace;
    exponential_hold(ekf->exponential, scales->linear.system.a, ekf->entries, problem->clock.step, ekf->phi,
                     ekf->gamma);

    for (size_t i = 0; i < ekf->nx; i++) {
        ekf->process_variances[i] = pow(0.1 * jitter * scales->state_scales[i], 2);
        ekf->initial_variances[i] = pow(0.1 * scales->state_scales[i], 2);
        if (control_output_of_state(problem, i) != SIZE_MAX)
            ekf->initial_variances[i] *= 1e4;
    }
    for (size_t d = 0; d < ekf->disturbance_count; d++) {
        Symbol symbol = ekf->disturbances[d].symbol;
        double size = speed * drift / effect_of(ekf, scales, d);
        if (symbol.kind == KIND_STATE)
            ekf->process_variances[symbol.index] *= 100;
        ekf->process_variances[ekf->nx + d] = size * size;
        ekf->initial_variances[ekf->nx + d] = size * size / pace;
    }
    for (Channel *channel = ekf->channels; channel < ekf->channels + ekf->channel_count; channel++) {
        const Sensor *sensor = &problem->sensors[channel->output];
        channel->variance = pow(sensor->noise, 2) + pow(sensor->quantum, 2) / 12 +
                            pow(0.3 * jitter * scales->output_scales[channel->output], 2);
    }
}

static void expose(Ekf *ekf, ControllerSetup *setup)
{
    const Model *model = &ekf->model;
    ekf->first_column = setup->exposed_count;
    ekf->exposed_states = ekf->nx <= MOST_EXPOSED_STATES ? ekf->nx : 0;
    for (size_t i = 0; i < ekf->exposed_states; i++)
        controller_expose(setup, column_of(setup->arena, model->states.items[i].name, ROLE_ESTIMATE,
                                           model->states.items[i].unit));
    for (size_t d = 0; d < ekf->disturbance_count; d++)
        controller_expose(setup, ekf->disturbances[d].column);
}

Ekf *ekf_new(const Scales *scales, const History *history, double speed, Model *model, ControllerSetup *setup)
{
    Arena *arena = setup->arena;
    size_t nx = model->states.count, ny = model->outputs.count, nd = 0;
    Disturbance *disturbances = disturbances_choose(arena, scales, &nd);
    disturbances_add(arena, model, disturbances, nd);
    Ekf *ekf = NEW(arena, Ekf, 1);
    *ekf = (Ekf){history,
                 *model,
                 .exponential = exponential_new(arena, nx, nd),
                 .disturbances = disturbances,
                 .nx = nx,
                 .disturbance_count = nd,
                 .a = dense_new(arena, nx, nx),
                 .entries = dense_new(arena, nx, nd),
                 .phi = dense_new(arena, nx, nx),
                 .gamma = dense_new(arena, nx, nd),
                 .outputs = dense_new(arena, ny, 1),
                 .c = dense_new(arena, ny, nx)};
    ekf->evaluator = evaluator_new(arena, &ekf->model);
    list_channels(arena, ekf);
    double **vectors[] = {
        &ekf->initial_variances, &ekf->process_variances, &ekf->chains, &ekf->row, &ekf->gain,
        &ekf->correction};
    for (size_t i = 0; i < COUNT_OF(vectors); i++)
        *vectors[i] = dense_new(arena, ekf->size, 1);
    ekf->covariance = dense_new(arena, ekf->size, ekf->size);
    ekf->scratch = dense_new(arena, ekf->size, ekf->size);
    for (size_t d = 0; d < nd; d++)
        if (disturbances[d].symbol.kind == KIND_STATE)
            ekf->entries[disturbances[d].symbol.index * nd + d] = 1;
    /* Once now, so that their tapes are not compiled in the middle of a run. */
    evaluator_rate_slopes(ekf->evaluator, &model->start, ekf->a, NULL);
    evaluator_output_slopes(ekf->evaluator, &model->start, ekf->c, NULL);
    tune(ekf, scales, speed);
    expose(ekf, setup);
    return ekf;
}

void ekf_reset(Ekf *ekf)
{
    dense_fill(ekf->size * ekf->size, 0, ekf->covariance);
    for (size_t i = 0; i < ekf->size; i++)
        ekf->covariance[i * (ekf->size + 1)] = ekf->initial_variances[i];
    ekf->chains_are_empty = true;
}

void ekf_restart(Ekf *ekf, Point *estimate)
{
    ekf_reset(ekf);
    for (size_t d = 0; d < ekf->disturbance_count; d++)
        estimate->parameters[ekf->disturbances[d].parameter] = 0;
}

static void drop_infinite(size_t count, double *slopes)
{
    for (size_t i = 0; i < count; i++)
        slopes[i] = isfinite(slopes[i]) ? slopes[i] : 0;
}

static void linearise_outputs(Ekf *ekf, const Point *estimate)
{
    evaluator_outputs(ekf->evaluator, estimate, ekf->outputs);
    evaluator_output_slopes(ekf->evaluator, estimate, ekf->c, NULL);
    drop_infinite(ekf->model.outputs.count * ekf->nx, ekf->c);
}

/* Sets `row` to the slopes of an output by the filter's state, `share` of them. */
static void find_output_row(Ekf *ekf, size_t output, double share)
{
    dense_fill(ekf->size, 0, ekf->row);
    dense_axpy(ekf->nx, share, ekf->c + output * ekf->nx, ekf->row);
    for (size_t d = 0; d < ekf->disturbance_count; d++)
        if (ekf->disturbances[d].symbol.kind == KIND_OUTPUT && ekf->disturbances[d].symbol.index == output)
            ekf->row[ekf->nx + d] = share;
}

/* to = F from, for the filter's transition matrix F, which is mostly ones. */
static void transition(Ekf *ekf, const double *from, double *to)
{
    size_t n = ekf->size, nx = ekf->nx, nd = ekf->disturbance_count;
    dense_multiply(nx, nx, n, ekf->phi, from, to);
    for (size_t i = 0; i < nx; i++)
        for (size_t d = 0; d < nd; d++)
            dense_axpy(n, ekf->gamma[i * nd + d], from + (nx + d) * n, to + i * n);
    dense_copy(nd * n, from + nx * n, to + nx * n);
    for (const Channel *channel = ekf->channels; channel < ekf->channels + ekf->channel_count; channel++) {
        if (channel->links == 0)
            continue;
        find_output_row(ekf, channel->output, 1);
        dense_apply_transposed(nx + nd, n, from, ekf->row, to + channel->chain * n);
        dense_copy((channel->links - 1) * n, from + channel->chain * n, to + (channel->chain + 1) * n);
    }
}

void ekf_predict(Ekf *ekf, const Point *estimate)
{
    size_t n = ekf->size;
    evaluator_rate_slopes(ekf->evaluator, estimate, ekf->a, NULL);
    drop_infinite(ekf->nx * ekf->nx, ekf->a);
    if (exponential_hold(ekf->exponential, ekf->a, ekf->entries, ekf->history->problem->clock.step, ekf->phi,
                         ekf->gamma))
        dense_fill(ekf->nx * ekf->nx, NAN, ekf->phi);
    if (n > ekf->nx + ekf->disturbance_count)
        linearise_outputs(ekf, estimate);
    for (const Channel *channel = ekf->channels; channel < ekf->channels + ekf->channel_count; channel++) {
        if (channel->links == 0)
            continue;
        dense_copy(channel->links - 1, ekf->chains + channel->chain, ekf->chains + channel->chain + 1);
        ekf->chains[channel->chain] = ekf->outputs[channel->output];
    }
    for (int side = 0; side < 2; side++) {
        transition(ekf, ekf->covariance, ekf->scratch);
        dense_transpose(n, n, ekf->scratch, ekf->covariance);
    }
    dense_symmetrise(n, ekf->covariance);
    for (size_t i = 0; i < n; i++)
        ekf->covariance[i * (n + 1)] += ekf->process_variances[i];
}

/* Returns what the channel should read, and sets `row` to its slopes. */
static double expect_reading(Ekf *ekf, const Channel *channel)
{
    size_t whole = (size_t)channel->age;
    double older = channel->age - (double)whole;
    find_output_row(ekf, channel->output, whole == 0 ? 1 - older : 0);
    double expected =
        (1 - older) * (whole == 0 ? ekf->outputs[channel->output] : ekf->chains[channel->chain + whole - 1]);
    if (whole > 0)
        ekf->row[channel->chain + whole - 1] = 1 - older;
    if (older > 0) {
        ekf->row[channel->chain + whole] = older;
        expected += older * ekf->chains[channel->chain + whole];
    }
    return expected;
}

/* One reading at a time, so that no matrix is inverted and a missing one is simply left out. */
static void take_reading(Ekf *ekf, const Channel *channel)
{
    size_t n = ekf->size;
    const History *history = ekf->history;
    /* Until its delay line has filled, a slower sensor only repeats the start. */
    if (channel->links > 0 && (double)history->readings.count <= history->sensor_delays[channel->output] + 1)
        return;
    double innovation = delay_line_at(&history->readings, channel->output, 0) - expect_reading(ekf, channel);
    innovation -= dense_dot(n, ekf->row, ekf->correction);
    if (!isfinite(innovation))
        return;
    dense_apply(n, n, ekf->covariance, ekf->row, ekf->gain);
    double variance = dense_dot(n, ekf->row, ekf->gain) + channel->variance;
    dense_axpy(n, innovation / variance, ekf->gain, ekf->correction);
    for (size_t i = 0; i < n; i++)
        dense_axpy(n, -ekf->gain[i] / variance, ekf->gain, ekf->covariance + i * n);
}

bool ekf_correct(Ekf *ekf, Point *estimate)
{
    size_t nx = ekf->nx, nd = ekf->disturbance_count;
    linearise_outputs(ekf, estimate);
    dense_fill(ekf->size, 0, ekf->correction);
    for (const Channel *channel = ekf->channels; channel < ekf->channels + ekf->channel_count; channel++) {
        if (ekf->chains_are_empty)
            dense_fill(channel->links, delay_line_at(&ekf->history->readings, channel->output, 0),
                       ekf->chains + channel->chain);
        take_reading(ekf, channel);
    }
    ekf->chains_are_empty = false;
    dense_axpy(nx, 1, ekf->correction, estimate->states);
    for (size_t d = 0; d < nd; d++)
        estimate->parameters[ekf->disturbances[d].parameter] += ekf->correction[nx + d];
    dense_axpy(ekf->size - nx - nd, 1, ekf->correction + nx + nd, ekf->chains + nx + nd);
    return dense_all_finite(ekf->size, ekf->correction);
}

void ekf_expose(const Ekf *ekf, const Point *estimate, double *exposed)
{
    dense_copy(ekf->exposed_states, estimate->states, exposed + ekf->first_column);
    for (size_t d = 0; d < ekf->disturbance_count; d++)
        exposed[ekf->first_column + ekf->exposed_states + d] =
            estimate->parameters[ekf->disturbances[d].parameter];
}
