/* The plant's frequency response: where it is evaluated, and on which branch its phase lies. */
#include "engine/study/analyze/analysis.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"

#include <complex.h>
#include <stdlib.h>

/* The default frequencies reach this factor beyond the slowest and the fastest pole or zero. */
static const double FREQUENCY_MARGIN = 100;

/* Frequencies are added round a root with less damping than this, at these multiples of its real part. An
 * undamped one counts as having the least damping. */
static const double LIGHT_DAMPING = 0.1, LEAST_DAMPING = 1e-6;
static const double OFFSETS[] = {0, 1, 3, 0.4, 10, 30, 1.8, 100, 300, 1000, 3000, 10000};

/* Beyond so many operations, the channels' own poles and zeros are not sought. */
static const double ROOT_WORK = 3e7;

enum { LEAD_IN_PER_DECADE = 20 };

static double size_of(const Roots *roots, size_t i)
{
    return hypot(roots->real[i], roots->imaginary[i]);
}

/* Whole decades. Roots that are negligible beside the first set's are at the origin. */
static void default_range(size_t sets, const Roots *roots, double *low, double *high)
{
    double slowest = NAN, fastest = NAN, negligible = 1e-12 * roots_radius(roots);
    for (const Roots *set = roots; set < roots + sets; set++) {
        for (size_t i = 0; i < set->count; i++) {
            if (size_of(set, i) > negligible) {
                slowest = fmin(slowest, size_of(set, i));
                fastest = fmax(fastest, size_of(set, i));
            }
        }
    }
    *low = pow(10, floor(log10((isnan(slowest) ? 1 : slowest) / FREQUENCY_MARGIN) + 1e-9));
    *high = pow(10, ceil(log10((isnan(fastest) ? 1 : fastest) * FREQUENCY_MARGIN) - 1e-9));
}

static int rising(const void *first, const void *second)
{
    double a = *(const double *)first, b = *(const double *)second;
    return (a > b) - (a < b);
}

/* `range` is the lowest frequency and the highest, and `spacing` the relative step of the even ones. */
static void add_round_roots(const Roots *roots, double offset, const double *range, double spacing,
                            size_t most, NumberList *list)
{
    for (size_t i = 0; i < roots->count; i++) {
        double real = fabs(roots->real[i]), imaginary = roots->imaginary[i];
        double distance = offset * fmax(real, LEAST_DAMPING * imaginary);
        if (!(real < LIGHT_DAMPING * imaginary) || distance > spacing * imaginary ||
            (offset == 0 && real < 1e-12 * imaginary))
            continue;
        double peak = sqrt(imaginary * imaginary - real * real);
        for (int side = offset > 0 ? -1 : 1; side <= 1 && list->count < most; side += 2)
            if (peak + side * distance > range[0] && peak + side * distance < range[1])
                list->items[list->count++] = peak + side * distance;
    }
}

NumberList frequencies_choose(Arena *arena, const Frequencies *asked, size_t root_sets, const Roots *roots,
                              size_t channels, double highest)
{
    double low = 0, high = 0;
    default_range(root_sets, roots, &low, &high);
    high = isnan(asked->max) ? fmax(high, fmax(low, asked->min) * FREQUENCY_MARGIN) : asked->max;
    high = fmin(high, highest);
    low = isnan(asked->min) ? fmin(low, high / FREQUENCY_MARGIN) : fmin(asked->min, high);
    NumberList list = {.items = NEW(arena, double, MOST_FREQUENCIES), .count = asked->points};
    for (size_t k = 0; k < asked->points; k++)
        list.items[k] = k ? low * pow(high / low, (double)k / (double)(asked->points - 1)) : low;
    if (!asked->resonances)
        return list;

    size_t most = (size_t)fmin(MOST_FREQUENCIES, MOST_RESPONSE_VALUES / fmax(1, (double)channels)), kept = 1;
    double spacing = fmin(0.5, log(high / low) / (double)asked->points);
    for (size_t k = 0; k < COUNT_OF(OFFSETS); k++)
        for (size_t set = 0; set < root_sets; set++)
            add_round_roots(&roots[set], OFFSETS[k], (double[]){low, high}, spacing, most, &list);
    qsort(list.items, list.count, sizeof *list.items, rising);
    for (size_t k = 1; k < list.count; k++)
        if (list.items[k] > list.items[kept - 1] * (1 + 1e-12))
            list.items[kept++] = list.items[k];
    list.count = kept;
    return list;
}

/* The phase of the product of (1 - s/root), or of s for the `at_origin` smallest roots, which has no jumps. A
 * root on the imaginary axis counts as slightly damped. */
static double phase_of_roots(const Roots *roots, size_t at_origin, double frequency)
{
    double phase = 0;
    for (size_t i = 0; i < roots->count; i++) {
        double size = size_of(roots, i),
               real = fabs(roots->real[i]) < 1e-9 * size ? -1e-12 * size : roots->real[i];
        size_t smaller = 0;
        for (size_t j = 0; at_origin && j < roots->count; j++)
            smaller += size_of(roots, j) < size;
        bool is_at_origin = size == 0 || smaller < at_origin;
        phase += is_at_origin ? M_PI / 2 : carg(1 - I * frequency / CMPLX(real, roots->imaginary[i]));
    }
    return phase;
}

typedef struct Bode {
    const Analysis *analysis;
    size_t lead_in, count; /* the first `lead_in` frequencies only carry the phase up to the others */
    double *frequencies, *real, *imaginary;
    bool seeks_roots;
    size_t channel;
    double *guide; /* about what the channel's phase is */
} Bode;

static Status follow_roots(Arena *scratch, void *context)
{
    const Bode *b = context;
    const Analysis *a = b->analysis;
    size_t input = b->channel % a->system.inputs, output = b->channel / a->system.inputs, vanishing = 0;
    LinearSystem part =
        linear_system_select(scratch, a->delays ? &a->delays->prompt : &a->system, 1, &input, 1, &output);
    LinearSystem minimal = linear_system_minimal(scratch, &part);
    Roots poles, zeros;
    Status status = linear_system_poles(scratch, &minimal, &poles, NULL);
    if (status || (status = linear_system_zeros(scratch, &part, &zeros, NULL)))
        return status;
    double period = part.period, skipped = (double)zeros.count - (double)poles.count;
    poles = roots_in_s(scratch, &poles, period);
    zeros = roots_in_s(scratch, &zeros, period);
    for (size_t i = 0; i < zeros.count && a->gain[b->channel] == 0; i++)
        vanishing += size_of(&zeros, i) < 1e-7 * roots_radius(&poles);
    /* In discrete time a factor z - root turns by half a sample more than s - root, and z by a whole one. */
    double advance = period * (skipped - ((double)zeros.count - (double)poles.count) / 2);
    for (size_t k = 0; k < b->count; k++)
        b->guide[k] = phase_of_roots(&zeros, vanishing, b->frequencies[k]) + advance * b->frequencies[k] -
                      phase_of_roots(&poles, a->integrators[b->channel], b->frequencies[k]);
    return STATUS_OK;
}

/* The phase starts on the branch that the channel's sign and its integrators give. From one frequency to the
 * next, however far, it turns by about as much as its poles and zeros say. */
static void write_channel(Bode *b, double *magnitude, double *phase, json_t *response)
{
    const Analysis *a = b->analysis;
    const Scenario *scenario = &a->study->experiment->scenario;
    size_t m = a->system.inputs, stride = m * a->system.outputs;
    size_t input = a->inputs[b->channel % m], output = a->outputs[b->channel / m];
    double delay = scenario->actuator_of_input[input].delay + scenario->sensor_of_output[output].delay;
    delay += a->delays ? delays_shortest(a->delays, b->channel) : 0;
    dense_fill(b->count, -M_PI / 2 * (double)a->integrators[b->channel], b->guide);
    if (b->seeks_roots)
        arena_run_nested(a->study->arena, follow_roots, b);
    double offset = a->gain[b->channel] < 0 ? -M_PI : -1e-6;
    for (size_t k = 0, at = b->channel; k < b->count; k++, at += stride) {
        magnitude[k] = hypot(b->real[at], b->imaginary[at]);
        phase[k] = NAN;
        if (!(magnitude[k] > 0))
            continue;
        offset += remainder(atan2(b->imaginary[at], b->real[at]) - b->guide[k] - offset, 2 * M_PI);
        phase[k] = (b->guide[k] + offset - delay * b->frequencies[k]) * 180 / M_PI;
    }
    const char *row = a->model->outputs.items[output].name, *column = a->model->inputs.items[input].name;
    json_object_set_new(json_put_object(json_put_object(response, "magnitude"), row), column,
                        json_from_vector(magnitude + b->lead_in, b->count - b->lead_in));
    json_object_set_new(json_put_object(json_put_object(response, "phase"), row), column,
                        json_from_vector(phase + b->lead_in, b->count - b->lead_in));
}

static void evaluate(Arena *arena, const LinearSystem *system, Bode *b)
{
    double *real = NEW(arena, double, b->count), *imaginary = COPY(arena, b->frequencies, b->count);
    for (size_t k = 0; k < b->count && system->period > 0; k++) {
        real[k] = cos(b->frequencies[k] * system->period);
        imaginary[k] = sin(b->frequencies[k] * system->period);
    }
    b->real = dense_new(arena, b->count, system->inputs * system->outputs);
    b->imaginary = dense_new(arena, b->count, system->inputs * system->outputs);
    linear_system_response(arena, system, b->count, real, imaginary, b->real, b->imaginary);
}

static void evaluate_with_delays(Arena *arena, const Analysis *a, Bode *b)
{
    const Delays *delays = a->delays;
    size_t channels = a->system.inputs * a->system.outputs, wide = delays->open.inputs * delays->open.outputs;
    Bode open = *b;
    evaluate(arena, &delays->open, &open);
    b->real = dense_new(arena, b->count, channels);
    b->imaginary = dense_new(arena, b->count, channels);
    for (size_t k = 0; k < b->count; k++)
        delays_close(delays, b->frequencies[k],
                     (const double *const[]){open.real + k * wide, open.imaginary + k * wide},
                     (double *const[]){b->real + k * channels, b->imaginary + k * channels});
}

void analysis_write_response(const Analysis *a, const Frequencies *asked)
{
    Arena *arena = a->study->arena;
    size_t channels = a->system.inputs * a->system.outputs;
    double period = a->system.period, low = 0, high = 0;
    const Roots roots[] = {roots_in_s(arena, &a->poles, period), roots_in_s(arena, &a->zeros, period)};
    NumberList shown = frequencies_choose(arena, asked, COUNT_OF(roots), roots, channels,
                                          period > 0 ? M_PI / period : INFINITY);
    Bode b = {.analysis = a,
              .seeks_roots = (double)channels * pow((double)a->system.states + 5, 3) < ROOT_WORK};
    default_range(COUNT_OF(roots), roots, &low, &high);
    double decades = log10(shown.items[0] / low);
    if (!b.seeks_roots && decades > 0)
        b.lead_in = (size_t)fmin(ceil(LEAD_IN_PER_DECADE * decades),
                                 fmin(200, MOST_RESPONSE_VALUES / fmax(1, (double)channels)));
    b.count = b.lead_in + shown.count;
    b.frequencies = NEW(arena, double, b.count);
    b.guide = NEW(arena, double, b.count);
    for (size_t k = 0; k < b.lead_in; k++)
        b.frequencies[k] = low * pow(10, decades * (double)k / (double)b.lead_in);
    dense_copy(shown.count, shown.items, b.frequencies + b.lead_in);
    if (a->delays)
        evaluate_with_delays(arena, a, &b);
    else
        evaluate(arena, &a->system, &b);

    json_t *response = json_put_object(a->study->result, "frequency_response");
    json_object_set_new(response, "frequency", json_from_vector(shown.items, shown.count));
    json_put_object(response, "magnitude");
    json_put_object(response, "phase");
    double *magnitude = NEW(arena, double, b.count), *phase = NEW(arena, double, b.count);
    for (b.channel = 0; b.channel < channels; b.channel++)
        write_channel(&b, magnitude, phase, response);
}
