/* The loop that a linear controller closes around the plant: its poles, and for each channel the margins, the
 * responses over frequency and the root locus. */
#include "engine/study/analyze/analysis.h"

#include "engine/base/json.h"
#include "engine/control/instance.h"
#include "engine/control/margins.h"
#include "engine/math/dense.h"
#include "engine/model/equilibrium/operating_point.h"
#include "engine/model/linearise.h"
#include "engine/model/transform/delay_free.h"
#include "engine/study/experiment.h"

#include <complex.h>

/* The root locus spans so many decades of gain to either side. Beyond LOCUS_WORK operations it is left out.
 */
enum {
    LOCUS_DECADES = 3,
    LOCUS_PER_DECADE = 20,
    MOST_LOOP_STATES = 600,
    EXACT_STATES = 80,
    DEEPEST_UNWRAP = 12
};
static const double LOCUS_WORK = 3e9;

/* Without `time`, controllers are designed at this share of the plant's shortest time constant, but at no
 * less than the next two of its longest one and of its delays. */
static const double FINE_STEP = 1e-4, FINEST_STEP = 1e-6, STEP_PER_DELAY = 0.01;

Timing *analysis_default_time(Arena *arena, const Scenario *scenario)
{
    const Model *model = scenario->plant.model;
    DelayFree plain = model_delay_free(
        arena, model, &(DelayFreePlan){.most_order = 1, .moves_inputs = true, .moves_outputs = true});
    double inputs = 0, outputs = 0, fastest = NAN, slowest = NAN;
    for (size_t j = 0; j < model->inputs.count; j++)
        inputs =
            fmax(inputs, scenario->actuator_of_input[j].delay + (plain.model ? plain.input_delays[j] : 0));
    for (size_t i = 0; i < model->outputs.count; i++)
        outputs =
            fmax(outputs, scenario->sensor_of_output[i].delay + (plain.model ? plain.output_delays[i] : 0));
    LinearSystem system;
    Roots poles = {0};
    if (plain.model && plain.model->states.count <= LIMIT_LINEAR_STATES &&
        !model_linearise(arena, plain.model, &plain.model->start, &system, NULL) &&
        linear_system_poles_in_s(arena, &system, &poles, NULL))
        poles.count = 0;
    for (size_t i = 0; i < poles.count; i++) {
        double size = hypot(poles.real[i], poles.imaginary[i]);
        if (size > 1e-7 * roots_radius(&poles)) {
            fastest = fmax(fastest, size);
            slowest = fmin(slowest, size);
        }
    }
    double delay = inputs + outputs, longest = fmax(1 / slowest, delay);
    longest = longest > 0 ? longest : 1;
    double step =
        fmax(fmax(FINE_STEP * fmin(1 / fastest, longest), FINEST_STEP * longest), STEP_PER_DELAY * delay);
    step = model->period > 0 ? model->period : step;
    size_t last = (size_t)clip(ceil(40 * longest / step), 100, LIMIT_SAMPLES);
    Timing time = {.step = step, .duration = step * (double)last, .clock = clock_new(step, last)};
    return COPY(arena, &time, 1);
}

typedef struct Loops {
    StudyRun *study;
    const ControlProblem *problem;
    LinearLaw law;
    LoopCut cut;
    size_t channels, locus_points;
    SampledPlant whole, minimal; /* with and without the plant's hidden modes */
    LoopReport report;
    double highest; /* the frequency up to which the loop stands for what was asked */
} Loops;

/* A law that exists only at samples stands for a continuous one well below their frequency. */
static json_t *poles_json(const Loops *l, const Roots *poles)
{
    Roots in_s = roots_in_s(l->study->arena, poles, l->law.system.period), kept = in_s;
    if (l->law.system.period == 0)
        return roots_json(poles);
    kept.count = 0;
    for (size_t i = 0; i < in_s.count; i++) {
        if (l->problem->is_continuous && hypot(in_s.real[i], in_s.imaginary[i]) > l->highest)
            continue;
        kept.real[kept.count] = in_s.real[i];
        kept.imaginary[kept.count++] = in_s.imaginary[i];
    }
    roots_sort(l->study->arena, &kept);
    return roots_json(&kept);
}

static Status write_closed_loop(const Loops *l)
{
    Roots poles;
    Status status = sampled_loop_poles(l->study->arena, &l->whole, &l->law.system, &poles, l->study->error);
    if (status)
        return status;
    double step = l->law.system.period, radius = roots_radius(&poles);
    bool is_stable = step > 0 ? radius < 1 - 1e-13 : !poles.count || poles.real[0] < -1e-14 * radius;
    json_t *closed = json_put_object(l->study->result, "closed_loop");
    json_object_set_new(closed, "poles", poles_json(l, &poles));
    json_object_set_new(closed, "stable", json_boolean(is_stable));
    json_put_number(closed, "step", l->problem->is_continuous ? NAN : step);
    if (!l->problem->is_continuous) {
        json_object_set_new(closed, "sampled_poles", roots_json(&poles));
        json_put_number(closed, "spectral_radius", radius);
    }
    return STATUS_OK;
}

typedef struct Curve {
    LoopResponse *response;
    size_t channel;
    double delay;            /* that every way round this loop has */
    double frequency, phase; /* the newest point; its phase is without that delay */
    size_t spare;            /* halvings that may still be made */
} Curve;

/* Carries the phase on to `frequency`, through points in between wherever it turns fast. Returns L there. */
static double complex follow(Curve *c, double frequency, size_t depth)
{
    double complex gain = loop_response_at(c->response, frequency)[c->channel];
    double angle = carg(gain) + c->delay * frequency;
    if (!isnormal(cabs(gain)))
        return gain;
    if (fabs(remainder(angle - c->phase, 2 * M_PI)) > 1 && depth < DEEPEST_UNWRAP && c->spare) {
        c->spare--;
        follow(c, sqrt(c->frequency * frequency), depth + 1);
        return follow(c, frequency, depth + 1);
    }
    /* What still jumps by half a turn is an undamped pole, or zero. */
    double turn = remainder(angle - c->phase, 2 * M_PI);
    if (fabs(turn) > 3 && depth == DEEPEST_UNWRAP) {
        bool is_pole = cabs(gain) > cabs(loop_response_at(c->response, 1.01 * frequency)[c->channel]);
        turn += is_pole == (turn > 0) ? copysign(2 * M_PI, -turn) : 0;
    }
    c->phase += turn;
    c->frequency = frequency;
    return gain;
}

/* Starts at `lowest`, on the branch of -90 degrees per integrator and -180 for a negative gain. */
static void start_curve(Curve *c, double lowest, double first)
{
    double complex gain = loop_response_at(c->response, lowest)[c->channel];
    double integrators =
        round(log2(cabs(gain) / cabs(loop_response_at(c->response, 2 * lowest)[c->channel])));
    double middle = -M_PI / 2 * (1 + (isfinite(integrators) ? integrators : 0));
    c->frequency = lowest;
    c->phase =
        middle + (isfinite(cabs(gain)) ? remainder(carg(gain) + c->delay * lowest - middle, 2 * M_PI) : 0);
    for (int k = 1; ldexp(lowest, k) < first; k++)
        follow(c, ldexp(lowest, k), 0);
}

static json_t *response_json(const Loops *l, LoopResponse *response, size_t channel, NumberList frequencies,
                             double lowest)
{
    size_t count = frequencies.count, input = l->law.loop_inputs ? l->law.loop_inputs[channel] : channel;
    double sensor = INFINITY;
    for (size_t i = 0; i < l->law.system.inputs; i++)
        if (l->cut == CUT_AT_INPUTS || i == channel)
            sensor = fmin(sensor, l->minimal.output_delays[i]);
    Curve curve = {.response = response,
                   .channel = channel,
                   .delay = l->minimal.input_delays[input] + sensor,
                   .spare = 10 * count + 200};
    start_curve(&curve, fmin(lowest, frequencies.items[0]), frequencies.items[0]);
    double *table = dense_new(l->study->arena, 6, count), return_phase = curve.phase;
    for (size_t k = 0; k < count; k++) {
        double complex gain = follow(&curve, frequencies.items[k], 0);
        double phase = curve.phase - curve.delay * frequencies.items[k];
        /* 1 + L turns with L while that is large, and hardly turns while it is small. */
        double guess = cabs(gain) > 1 ? phase : 2 * M_PI * round((k ? return_phase : 0) / (2 * M_PI));
        return_phase = guess + remainder(carg(1 + gain) - guess, 2 * M_PI);
        const double row[] = {
            cabs(gain),          phase, 1 / cabs(1 + gain), -return_phase, cabs(gain / (1 + gain)),
            phase - return_phase};
        for (size_t j = 0; j < COUNT_OF(row); j++)
            table[j * count + k] = j % 2 ? row[j] * 180 / M_PI : row[j];
    }
    json_t *json = json_pack("{s:o}", "frequency", json_from_vector(frequencies.items, count));
    const char *const names[] = {"loop", "sensitivity", "complementary_sensitivity"};
    for (size_t j = 0; j < COUNT_OF(names); j++)
        json_object_set_new(json, names[j],
                            json_pack("{s:o, s:o}", "magnitude",
                                      json_from_vector(table + 2 * j * count, count), "phase",
                                      json_from_vector(table + (2 * j + 1) * count, count)));
    return json;
}

typedef struct Locus {
    const Loops *loops;
    size_t channel, size;
    double factor;
    double
        *row; /* [size][2], in the order of the row before, which is just in front of it unless `is_first` */
    bool is_first;
} Locus;

static Status add_locus_row(Arena *scratch, void *context)
{
    const Locus *locus = context;
    const Loops *l = locus->loops;
    LinearSystem law = linear_system_select(scratch, &l->law.system, l->law.system.inputs, NULL,
                                            l->law.system.outputs, NULL);
    size_t n = law.states, p = law.inputs, j = locus->channel;
    if (l->cut == CUT_AT_INPUTS) {
        dense_scale(n, locus->factor, law.c + j * n);
        dense_scale(p, locus->factor, law.d + j * p);
    }
    for (size_t i = 0; i < n + law.outputs && l->cut == CUT_AT_READINGS; i++)
        *(i < n ? &law.b[i * p + j] : &law.d[(i - n) * p + j]) *= locus->factor;
    Roots poles;
    Status status = sampled_loop_poles(scratch, &l->minimal, &law, &poles, NULL);
    if (status)
        return status;
    bool *taken = NEW(scratch, bool, locus->size);
    for (size_t branch = 0; branch < locus->size; branch++) {
        size_t nearest = branch;
        double least = INFINITY;
        for (size_t i = 0; i < locus->size && !locus->is_first; i++) {
            const double *before = locus->row - 2 * locus->size + 2 * branch;
            double distance = hypot(poles.real[i] - before[0], poles.imaginary[i] - before[1]);
            nearest = !taken[i] && distance < least ? i : nearest;
            least = nearest == i && !taken[i] ? fmin(least, distance) : least;
        }
        taken[nearest] = true;
        locus->row[2 * branch] = poles.real[nearest];
        locus->row[2 * branch + 1] = poles.imaginary[nearest];
    }
    return STATUS_OK;
}

static json_t *locus_json(const Loops *l, size_t channel)
{
    size_t size = l->report.poles.count, count = 0;
    double work = 2 * LOCUS_DECADES * 25 * pow((double)size, 3) * (double)l->channels,
           step = l->law.system.period;
    int per_decade = (int)fmin((double)l->locus_points, LOCUS_WORK / fmax(work, 1)),
        reach = LOCUS_DECADES * per_decade;
    if (per_decade < 2)
        return json_null();
    double *rows = dense_new(l->study->arena, 2 * (size_t)reach + 2, 2 * size);
    json_t *json = json_pack("{s:s}", "plane", l->problem->is_continuous ? "s" : "z");
    for (int k = -reach - 1; k <= reach; k++) {
        Locus locus = {.loops = l,
                       .channel = channel,
                       .size = size,
                       .factor = k < -reach ? 0 : pow(10, (double)k / per_decade),
                       .row = rows + count * 2 * size,
                       .is_first = !count};
        if (arena_run_nested(l->study->arena, add_locus_row, &locus))
            continue;
        count++;
        json_t *row = json_array();
        for (size_t i = 0; i < size; i++) {
            double complex pole = CMPLX(locus.row[2 * i], locus.row[2 * i + 1]);
            pole = l->problem->is_continuous && step > 0 ? clog(pole) / step : pole;
            bool is_shown = !l->problem->is_continuous || cabs(pole) <= l->highest;
            json_array_append_new(row, is_shown ? json_from_vector((double[]){creal(pole), cimag(pole)}, 2)
                                                : json_null());
        }
        json_array_append_new(json_put_array(json, "gains"), json_from_number(locus.factor));
        json_array_append_new(json_put_array(json, "poles"), row);
    }
    return json;
}

static Status write_channels(const Loops *l, const Frequencies *asked)
{
    Arena *arena = l->study->arena;
    const Model *model = l->problem->model;
    const LinearSystem *parts[] = {&l->minimal.prompt, &l->law.system};
    double step = l->law.system.period;
    Roots roots[3] = {roots_in_s(arena, &l->report.poles, step)};
    for (size_t k = 0; k < COUNT_OF(parts); k++)
        if (linear_system_poles_in_s(arena, parts[k], &roots[k + 1], NULL))
            roots[k + 1].count = 0;
    /* Integrators, and the fast poles that stand for a delay, say nothing of where the loop acts. */
    double delay = dense_max_norm(parts[0]->inputs, l->minimal.input_delays) +
                   dense_max_norm(parts[0]->outputs, l->minimal.output_delays);
    double highest =
        isnan(asked->max) && delay > 0 ? fmin(l->highest, fmax(10 / delay, 10 * asked->min)) : l->highest;
    for (size_t j = 0; j < l->channels && isnan(asked->max); j++)
        highest = fmin(l->highest, fmax(highest, 3 * l->report.margins[j].crossover));
    for (Roots *set = roots; set < roots + COUNT_OF(roots) && step > 0; set++)
        for (size_t i = 0; i < set->count; i++)
            if (hypot(set->real[i], set->imaginary[i]) * step < 1e-8)
                set->real[i] = set->imaginary[i] = 0;
    NumberList frequencies =
        frequencies_choose(arena, asked, COUNT_OF(roots), roots, 3 * l->channels, highest);
    double lowest = frequencies_choose(arena, &(Frequencies){.min = NAN, .max = NAN, .points = 1},
                                       COUNT_OF(roots), roots, 1, highest)
                        .items[0];
    LoopResponse *response = loop_response_new(arena, &l->minimal, &l->law.system, l->cut);
    for (size_t j = 0; j < l->channels; j++) {
        json_t *item = json_object();
        json_array_append_new(json_put_array(l->study->result, "loops"), item);
        if (l->cut == CUT_AT_READINGS)
            json_put_text(item, "output", model->outputs.items[l->law.outputs[j]].name);
        json_put_text(
            item, "input",
            model->inputs.items[l->problem->driven[l->law.loop_inputs ? l->law.loop_inputs[j] : j]].name);
        Margins margins = l->report.margins[j];
        if (l->problem->is_continuous && margins.phase_crossover > l->highest)
            margins.gain = margins.phase_crossover = NAN;
        margins_write(&margins, item);
        json_t *designed =
            json_array_get(json_object_get(json_object_get(l->study->result, "design"), "loops"), j);
        if (designed && l->problem->is_continuous)
            margins_write(&margins, designed);
        json_object_set_new(item, "frequency_response", response_json(l, response, j, frequencies, lowest));
        json_object_set_new(item, "root_locus", locus_json(l, j));
        Status status = study_progress(l->study, 0.5 + 0.5 * (double)j / (double)l->channels);
        if (status)
            return status;
    }
    return STATUS_OK;
}

/* The true plant from the law's commands to its readings, at the point of the analysis. */
static Status sample_plant(Loops *l, Error *error)
{
    Arena *arena = l->study->arena;
    const ControllerSpec *control = &l->study->experiment->control;
    const ControlProblem *problem = l->problem;
    size_t m = problem->driven_count, p = l->law.system.inputs;
    size_t *inputs = NEW(arena, size_t, m), *outputs = NEW(arena, size_t, p);
    bool *needed = NEW(arena, bool, problem->plant->outputs.count);
    for (size_t j = 0; j < m; j++)
        inputs[j] = control->plant_input[problem->driven[j]];
    for (size_t i = 0; i < p; i++)
        needed[outputs[i] = control->plant_output[l->law.outputs[i]]] = true;

    /* The controller's own model may have other delays, so the plant's are taken out afresh. */
    const Scenario *scenario = &l->study->experiment->scenario;
    DelayFree plain =
        model_delay_free(arena, scenario->plant.model,
                         &(DelayFreePlan){.most_order = 8, .moves_inputs = true, .moves_outputs = true});
    if (!plain.model || plain.model->states.count + l->law.system.states > MOST_LOOP_STATES)
        return error_set(error, STATUS_UNSUITABLE, "it has more than %d states", MOST_LOOP_STATES);
    double *delays = NEW(arena, double, m + p);
    for (size_t j = 0; j < m; j++)
        delays[j] = scenario->actuator_of_input[inputs[j]].delay + plain.input_delays[inputs[j]];
    for (size_t i = 0; i < p; i++)
        delays[m + i] = scenario->sensor_of_output[outputs[i]].delay + plain.output_delays[outputs[i]];
    Point point;
    LinearModel linear;
    Status status = operating_point_find(arena, plain.model, &scenario->operating_point, &point, error);
    if (status || (status = linear_model_new(arena, plain.model, &point, NULL, needed, &linear, error)))
        return status;
    LinearSystem plant = linear_system_select(arena, &linear.system, m, inputs, p, outputs);
    for (size_t i = 0; i < p; i++) {
        double gain = scenario->sensor_of_output[outputs[i]].gain;
        dense_scale(plant.states, gain, plant.c + i * plant.states);
        dense_scale(m, gain, plant.d + i * m);
    }
    LinearSystem minimal = linear_system_minimal(arena, &plant);
    LoopTiming timing = {.step = l->law.system.period, .input_delays = delays, .output_delays = delays + m};
    /* A law that predicts over a delay cancels it sample by sample. */
    size_t exact = EXACT_STATES + plant.states + l->law.system.states;
    if ((status = sampled_plant_new(arena, &plant, &timing, exact, &l->whole, error)))
        return status;
    if (l->whole.system.states + l->law.system.states > MOST_LOOP_STATES)
        return error_set(error, STATUS_UNSUITABLE, "with its delays it has more than %d states",
                         MOST_LOOP_STATES);
    return sampled_plant_new(arena, &minimal, &timing, exact, &l->minimal, error);
}

static Status close_loop(Loops *l, Error *error)
{
    StudyRun *study = l->study;
    const ControllerSpec *control = &study->experiment->control;
    if (control->estimator.type)
        return error_set(error, STATUS_UNSUITABLE, "its estimator is not linear; leave the estimator out");
    /* What a design says of samples that nobody asked for is not reported. */
    bool is_sampled = !l->problem->is_continuous;
    ControllerInstance *instance = NULL;
    Status status = controller_open(study->arena, control->type, l->problem, control->options,
                                    is_sampled ? study->warnings : NULL, &instance, error);
    if (status || (status = control->type->linearise(instance->self, study->arena, &l->law, error)))
        return status;
    json_object_set(study->result, "design", instance->setup.design);
    l->cut = l->law.loop_inputs ? CUT_AT_READINGS : CUT_AT_INPUTS;
    l->channels = l->cut == CUT_AT_READINGS ? l->law.system.inputs : l->law.system.outputs;
    double step = l->law.system.period;
    l->highest = step > 0 ? (is_sampled ? M_PI : 0.1) / step : INFINITY;
    if ((status = sample_plant(l, error)))
        return status;
    return loop_examine(study->arena, &l->minimal, &l->law.system, l->cut, true, &l->report, error);
}

Status analysis_write_loops(StudyRun *study, const Frequencies *asked, size_t locus_points)
{
    const ControllerSpec *control = &study->experiment->control;
    if (!control->type || !control->type->linearise)
        return STATUS_OK;
    Loops loops = {.study = study,
                   .problem = &control->problem,
                   .locus_points = locus_points ? locus_points : LOCUS_PER_DECADE};
    Error cause;
    Status status = close_loop(&loops, &cause);
    if (status == STATUS_CANCELLED)
        return status;
    if (status) {
        warn(study->warnings, "loop_not_analysed", NULL, NAN,
             "only the plant is analysed, and not the closed loop: %s", cause.message);
        return STATUS_OK;
    }
    return (status = write_closed_loop(&loops)) ? status : write_channels(&loops, asked);
}
