/* Frequencies are scanned upwards, from a coarse grid that includes every lightly damped pole. An
 * interval is halved until L is nearly straight in it, and each crossing and peak is then located exactly. */
#include "engine/control/margins.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"

#include <complex.h>
#include <stdlib.h>

enum { POINTS_PER_DECADE = 6, DEEPEST = 30, MOST_SPLITS = 20000, MOST_ITERATIONS = 60 };

/* Beyond these sizes L is rounding error, or at a pole. */
static const double TINY_GAIN = 1e-11, HUGE_GAIN = 1e11;

/* The most that L and 1 + L may change in an interval, as a share of their size. */
static const double STRAIGHT = 0.4;

struct LoopResponse {
    const SampledPlant *plant;
    const LinearSystem *controller;
    LoopCut cut;
    size_t channels;
    FrequencyResponse *of_plant, *of_controller;
    double complex *g, *k, *table, *gains;
};

LoopResponse *loop_response_new(Arena *arena, const SampledPlant *plant, const LinearSystem *controller,
                                LoopCut cut)
{
    size_t m = plant->prompt.inputs, p = plant->prompt.outputs, channels = cut == CUT_AT_INPUTS ? m : p;
    LinearSystem law = *controller;
    law.period = plant->prompt.period;
    LoopResponse response = {.plant = plant,
                             .controller = controller,
                             .cut = cut,
                             .channels = channels,
                             .of_plant = frequency_response_new(arena, &plant->prompt),
                             .of_controller = frequency_response_new(arena, &law),
                             .g = NEW(arena, double complex, p *m),
                             .k = NEW(arena, double complex, m *p),
                             .table = NEW(arena, double complex, 3 * channels * channels),
                             .gains = NEW(arena, double complex, channels)};
    return COPY(arena, &response, 1);
}

static double size_of(double complex value)
{
    return fabs(creal(value)) + fabs(cimag(value));
}

/* Gauss-Jordan elimination of the first n columns of table[n x width]. */
static void eliminate(size_t n, size_t width, double complex *table)
{
    for (size_t k = 0; k < n; k++) {
        double complex *row = table + k * width, *pivot = row;
        for (size_t i = k + 1; i < n; i++)
            if (size_of(table[i * width + k]) > size_of(pivot[k]))
                pivot = table + i * width;
        double complex inverse = 1 / pivot[k];
        for (size_t j = k; j < width; j++) {
            double complex value = pivot[j];
            pivot[j] = row[j];
            row[j] = value * inverse;
        }
        for (size_t i = 0; i < n; i++)
            for (size_t j = k + 1; i != k && j < width; j++)
                table[i * width + j] -= table[i * width + k] * row[j];
    }
}

/* With M the gain once round the loop, S = (I - M)^-1 and L = 1/S[j][j] - 1 = -(S M)[j][j]/S[j][j]. */
const double complex *loop_response_at(LoopResponse *r, double frequency)
{
    size_t m = r->plant->prompt.inputs, p = r->plant->prompt.outputs, n = r->channels, width = 3 * n;
    frequency_response_at(r->of_plant, frequency, r->g);
    frequency_response_at(r->of_controller, frequency, r->k);
    for (size_t k = 0; k < p * m; k++) {
        double delay = r->plant->output_delays[k / m] + r->plant->input_delays[k % m];
        if (delay > 0)
            r->g[k] *= cexp(CMPLX(0, -frequency * delay));
    }
    bool at_inputs = r->cut == CUT_AT_INPUTS;
    const double complex *left = at_inputs ? r->k : r->g, *right = at_inputs ? r->g : r->k;
    size_t inner = at_inputs ? p : m;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) {
            double complex sum = 0;
            for (size_t l = 0; l < inner; l++)
                sum += left[i * inner + l] * right[l * n + j];
            r->table[i * width + j] = (i == j) - sum;
            r->table[i * width + n + j] = i == j;
            r->table[i * width + 2 * n + j] = sum;
        }
    }
    if (n > 1)
        eliminate(n, width, r->table);
    for (size_t j = 0; j < n; j++)
        r->gains[j] = -r->table[j * width + 2 * n + j] / r->table[j * width + n + j];
    return r->gains;
}

/* |S| of a channel at the newest frequency of the scan, and the frequency before that. */
typedef struct Summit {
    double before, height;
    bool is_rising;
} Summit;

typedef struct Scan {
    LoopResponse *response;
    Margins *margins;
    Summit *summits;
    double complex *stack; /* [DEEPEST + 2][channels] */
    double delay;          /* the longest way round the loop */
    bool is_stable, peaks_only;
    size_t splits;
} Scan;

static double complex gain_at(const Scan *scan, size_t channel, double frequency)
{
    return loop_response_at(scan->response, frequency)[channel];
}

static double off_axis(double complex gain)
{
    return cimag(gain) / cabs(gain);
}

static double off_circle(double complex gain)
{
    return log(cabs(gain));
}

/* The Illinois method, for a measure that is `fa` at a and has the other sign at b. */
static double locate(const Scan *scan, size_t channel, double (*measure)(double complex), double a, double fa,
                     double b, double fb)
{
    for (size_t k = 0; k < MOST_ITERATIONS && fabs(fb) > 1e-12 && fabs(b - a) > 1e-14 * b; k++) {
        double next = (a * fb - b * fa) / (fb - fa), value = measure(gain_at(scan, channel, next));
        if ((value > 0) == (fb > 0)) {
            fa /= 2;
        } else {
            a = b;
            fa = fb;
        }
        b = next;
        fb = value;
    }
    return b;
}

static void note_phase_crossover(const Scan *scan, size_t channel, double frequency, double complex gain)
{
    Margins *margins = &scan->margins[channel];
    double size = cabs(gain), factor = 1 / size;
    if (!(creal(gain) < 0 && fabs(off_axis(gain)) < 1e-3 && size > TINY_GAIN && size < HUGE_GAIN))
        return;
    if (scan->is_stable && factor < 1) {
        margins->gain_down = fmax(margins->gain_down, factor);
    } else if (fabs(log(factor)) < fabs(log(margins->gain))) {
        margins->gain = factor;
        margins->phase_crossover = frequency;
    }
}

static void note_crossover(const Scan *scan, size_t channel, double frequency)
{
    Margins *margins = &scan->margins[channel];
    double angle = carg(-gain_at(scan, channel, frequency));
    if (fabs(angle) * 180 / M_PI < fabs(margins->phase)) {
        margins->phase = angle * 180 / M_PI;
        margins->crossover = frequency;
    }
    if (scan->is_stable)
        margins->delay = fmin(margins->delay, (angle < 0 ? angle + 2 * M_PI : angle) / frequency);
}

/* Successive parabolas through |1 + L|^2, which is itself a parabola where L is straight. */
static void climb(const Scan *scan, size_t channel, double a, double b, double c)
{
    Margins *margins = &scan->margins[channel];
    double fa = pow(cabs(1 + gain_at(scan, channel, a)), 2), fb = pow(cabs(1 + gain_at(scan, channel, b)), 2),
           fc = pow(cabs(1 + gain_at(scan, channel, c)), 2);
    for (size_t k = 0; k < MOST_ITERATIONS && a < b && b < c && fmax(fa, fc) - fb > 1e-9 * fb; k++) {
        double left = (b - a) * (fb - fc), right = (b - c) * (fb - fa);
        double x = b - ((b - a) * left - (b - c) * right) / (2 * (left - right));
        /* Every other step shortens the longer side, which parabolas alone may never do. */
        if (k % 2 || !(x > a && x < c) || x == b)
            x = b + 0.1 * (c - b > b - a ? c - b : a - b);
        double fx = pow(cabs(1 + gain_at(scan, channel, x)), 2);
        bool is_better = fx < fb, moves_left_end = is_better == (x > b);
        *(moves_left_end ? &a : &c) = is_better ? b : x;
        *(moves_left_end ? &fa : &fc) = is_better ? fb : fx;
        b = is_better ? x : b;
        fb = fmin(fb, fx);
    }
    if (1 / sqrt(fb) > margins->peak) {
        margins->peak = 1 / sqrt(fb);
        margins->peak_frequency = b;
    }
}

static void note_sensitivity(const Scan *scan, size_t channel, double low, double high, double complex gain)
{
    Summit *summit = &scan->summits[channel];
    Margins *margins = &scan->margins[channel];
    double height = 1 / cabs(1 + gain);
    if (summit->is_rising && height < summit->height && summit->height > 0.9 * margins->peak)
        climb(scan, channel, summit->before, low, high);
    if (height > margins->peak) {
        margins->peak = height;
        margins->peak_frequency = high;
    }
    *summit = (Summit){.before = low, .height = height, .is_rising = height >= summit->height};
}

/* Once the gain margin is known, a much smaller L changes no margin, however a delay turns it. */
static bool matters(const Scan *scan, size_t channel, double complex from, double complex to)
{
    const Margins *margins = &scan->margins[channel];
    double size = fmax(cabs(from), cabs(to));
    if (scan->peaks_only) /* |S| <= 1/(1 - |L|) */
        return size > 0.7 * fmax(1 - 1 / margins->peak, 0.01);
    return size > TINY_GAIN && (size > 0.7 || size * margins->gain > 0.7);
}

static bool is_straight(const Scan *scan, double width, const double complex *from, const double complex *to)
{
    for (size_t j = 0; j < scan->response->channels; j++) {
        double size = fmin(fmin(cabs(from[j]), cabs(to[j])), fmin(cabs(1 + from[j]), cabs(1 + to[j])));
        if (matters(scan, j, from[j], to[j]) &&
            (cabs(to[j] - from[j]) > STRAIGHT * size || width * scan->delay > 1))
            return false;
    }
    return true;
}

static void read_interval(const Scan *scan, size_t channel, double low, double complex from, double high,
                          double complex to)
{
    if (scan->is_stable)
        note_sensitivity(scan, channel, low, high, to);
    if (scan->peaks_only)
        return;
    double a = off_axis(from), b = off_axis(to);
    if ((a > 0) != (b > 0) && fabs(a - b) > 1e-9 && creal(from) < 0 && matters(scan, channel, from, to)) {
        double frequency = locate(scan, channel, off_axis, low, a, high, b);
        note_phase_crossover(scan, channel, frequency, gain_at(scan, channel, frequency));
    }
    a = off_circle(from);
    b = off_circle(to);
    if ((a > 0) != (b > 0) && isfinite(a - b))
        note_crossover(scan, channel, locate(scan, channel, off_circle, low, a, high, b));
}

static void evaluate(const Scan *scan, double frequency, double complex *gains)
{
    const double complex *values = loop_response_at(scan->response, frequency);
    for (size_t j = 0; j < scan->response->channels; j++)
        gains[j] = values[j];
}

static void scan_interval(Scan *scan, size_t depth, double low, const double complex *from, double high,
                          const double complex *to)
{
    size_t channels = scan->response->channels;
    if (depth < DEEPEST && scan->splits < MOST_SPLITS && !is_straight(scan, high - low, from, to)) {
        double middle = sqrt(low * high);
        double complex *between = scan->stack + (depth + 2) * channels;
        scan->splits++;
        evaluate(scan, middle, between);
        scan_interval(scan, depth + 1, low, from, middle, between);
        scan_interval(scan, depth + 1, middle, between, high, to);
        return;
    }
    for (size_t j = 0; j < channels; j++)
        read_interval(scan, j, low, from[j], high, to[j]);
}

typedef struct FrequencyGrid {
    double *items, lowest, highest;
    size_t count;
} FrequencyGrid;

static void add_roots(Arena *arena, const Roots *roots, double step, FrequencyGrid *grid)
{
    double negligible = step > 0 ? 1e-7 / step : 1e-12 * roots_radius(roots);
    for (size_t i = 0; i < roots->count; i++) {
        double complex s = CMPLX(roots->real[i], roots->imaginary[i]);
        s = step > 0 ? clog(s) / step : s;
        if (!(cabs(s) > negligible && isfinite(cabs(s))))
            continue;
        grid->lowest = fmin(grid->lowest, cabs(s));
        grid->highest = fmax(grid->highest, cabs(s));
        /* To either side, since L is not finite on an undamped pole. */
        double width = fmax(fabs(creal(s)) / 2, 1e-7 * cimag(s));
        for (int side = -1; side <= 1 && cimag(s) > 4 * fabs(creal(s)); side += 2)
            APPEND(arena, grid->items, grid->count, cimag(s) + side * width);
    }
}

static int rising(const void *first, const void *second)
{
    double a = *(const double *)first, b = *(const double *)second;
    return (a > b) - (a < b);
}

static FrequencyGrid choose_grid(Arena *arena, const Scan *scan, const Roots *poles)
{
    const LinearSystem *parts[] = {&scan->response->plant->prompt, scan->response->controller};
    double step = parts[0]->period;
    FrequencyGrid grid = {.lowest = scan->delay > 0 ? 1 / scan->delay : NAN};
    grid.highest = grid.lowest;
    add_roots(arena, poles, step, &grid);
    for (size_t k = 0; k < COUNT_OF(parts); k++) {
        Roots own;
        if (!linear_system_poles(arena, parts[k], &own, NULL))
            add_roots(arena, &own, step, &grid);
    }
    grid.highest = step > 0 ? M_PI / step : 1000 * (isnan(grid.highest) ? 1 : grid.highest);
    grid.lowest = fmin(grid.lowest, grid.highest / 10) / 100;
    size_t points = (size_t)ceil(POINTS_PER_DECADE * log10(grid.highest / grid.lowest));
    for (size_t k = 1; k < points; k++)
        APPEND(arena, grid.items, grid.count,
               grid.lowest * pow(grid.highest / grid.lowest, (double)k / (double)points));
    APPEND(arena, grid.items, grid.count, grid.highest);
    qsort(grid.items, grid.count, sizeof *grid.items, rising);
    return grid;
}

/* Unless it has an integrator, L is real at the frequency 0. */
static void read_start(const Scan *scan, double lowest, const double complex *gains)
{
    double complex *still = scan->stack + 2 * scan->response->channels;
    evaluate(scan, 1e-3 * lowest, still);
    for (size_t j = 0; j < scan->response->channels; j++) {
        bool is_level = cabs(still[j] - gains[j]) < 0.5 * cabs(gains[j]);
        if (is_level)
            note_phase_crossover(scan, j, 0, creal(still[j]));
        scan->summits[j].height = 1 / cabs(1 + gains[j]);
        if (scan->is_stable) {
            scan->margins[j].peak = 1 / cabs(1 + (is_level ? still[j] : gains[j]));
            scan->margins[j].peak_frequency = 0;
        }
    }
}

/* A continuous L with as many zeros as poles ends on the real axis, and a pole passes through infinity there.
 */
static void read_end(const Scan *scan, double highest, const double complex *gains)
{
    double complex *limit = scan->stack + 2 * scan->response->channels;
    evaluate(scan, 1e3 * highest, limit);
    for (size_t j = 0; j < scan->response->channels; j++)
        if (cabs(limit[j] - gains[j]) < 0.5 * cabs(gains[j]))
            note_phase_crossover(scan, j, INFINITY, creal(limit[j]));
}

static void scan_all(Arena *arena, LoopResponse *response, const Roots *poles, bool peaks_only,
                     Margins *margins)
{
    const SampledPlant *plant = response->plant;
    size_t channels = response->channels;
    double step = plant->prompt.period;
    Scan scan = {.response = response,
                 .margins = margins,
                 .summits = NEW(arena, Summit, channels),
                 .stack = NEW(arena, double complex, (DEEPEST + 2) * channels),
                 .delay = dense_max_norm(plant->prompt.inputs, plant->input_delays) +
                          dense_max_norm(plant->prompt.outputs, plant->output_delays),
                 .peaks_only = peaks_only,
                 .is_stable = loop_poles_are_stable(poles, step)};
    for (size_t j = 0; j < channels; j++) {
        margins[j] = margins_unknown();
        margins[j].gain = margins[j].phase = INFINITY;
        margins[j].delay = scan.is_stable ? INFINITY : NAN;
    }
    FrequencyGrid grid = choose_grid(arena, &scan, poles);
    double complex *from = scan.stack, *to = from + channels;
    double low = grid.lowest;
    evaluate(&scan, low, from);
    read_start(&scan, low, from);
    for (const double *high = grid.items; high < grid.items + grid.count && *high <= grid.highest; high++) {
        if (*high <= low)
            continue;
        evaluate(&scan, *high, to);
        scan_interval(&scan, 0, low, from, *high, to);
        for (size_t j = 0; j < channels; j++)
            from[j] = to[j];
        low = *high;
    }
    if (step == 0 && scan.delay == 0 && !peaks_only)
        read_end(&scan, low, from);
    for (size_t j = 0; j < channels; j++) {
        if (step > 0) /* L is real at the Nyquist frequency */
            note_phase_crossover(&scan, j, low, from[j]);
        else if (scan.is_stable && cabs(from[j]) >= 1)
            margins[j].delay = 0;
    }
}

void loop_response_margins(Arena *arena, LoopResponse *response, const Roots *poles, Margins *margins)
{
    scan_all(arena, response, poles, false, margins);
}

Status loop_examine(Arena *arena, const SampledPlant *plant, const LinearSystem *controller, LoopCut cut,
                    bool in_full, LoopReport *report, Error *error)
{
    size_t channels = cut == CUT_AT_INPUTS ? controller->outputs : controller->inputs;
    *report = (LoopReport){.margins = NEW(arena, Margins, channels)};
    for (size_t j = 0; j < channels; j++)
        report->margins[j] = margins_unknown();
    Status status = sampled_loop_poles(arena, plant, controller, &report->poles, error);
    if (status)
        return status;
    report->is_stable = loop_poles_are_stable(&report->poles, plant->prompt.period);
    if (report->is_stable || in_full)
        scan_all(arena, loop_response_new(arena, plant, controller, cut), &report->poles, !in_full,
                 report->margins);
    return STATUS_OK;
}

json_t *loop_report_json(const LoopReport *report, size_t channels, const char *setpoints)
{
    double peak = NAN;
    for (size_t j = 0; j < channels; j++)
        peak = fmax(peak, report->margins[j].peak);
    json_t *item = json_object();
    json_put_text(item, "setpoints", setpoints);
    json_object_set_new(item, "stable", json_boolean(report->is_stable));
    json_put_number(item, "spectral_radius", roots_radius(&report->poles));
    json_put_number(item, "sensitivity_peak", peak);
    return item;
}

Margins margins_unknown(void)
{
    return (Margins){.gain = NAN,
                     .gain_down = NAN,
                     .phase_crossover = NAN,
                     .phase = NAN,
                     .crossover = NAN,
                     .delay = NAN,
                     .peak = NAN,
                     .peak_frequency = NAN};
}

void margins_write(const Margins *margins, json_t *object)
{
    json_put_number(object, "gain_margin", margins->gain);
    json_put_number(object, "gain_margin_down", margins->gain_down);
    json_put_number(object, "phase_margin", margins->phase);
    json_put_number(object, "delay_margin", margins->delay);
    json_put_number(object, "crossover", margins->crossover);
    json_put_number(object, "phase_crossover", margins->phase_crossover);
    json_put_number(object, "sensitivity_peak", margins->peak);
}

void margins_write_unchecked(json_t *design, int most_states)
{
    json_object_set_new(
        design, "not_checked",
        json_sprintf("The stability and the margins of the closed loop were not checked. That needs a linear "
                     "model at an operating point, and at most %d states in the loop.",
                     most_states));
}
