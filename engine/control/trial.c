#include "engine/control/trial.h"

#include "engine/control/instance.h"
#include "engine/control/scales.h"
#include "engine/control/schedule.h"
#include "engine/math/dense.h"
#include "engine/math/statistics/random.h"

typedef struct ModelError {
    double gain;   /* of the driven inputs' moves */
    double offset; /* as a share of an input's scale */
    bool is_late;
} ModelError;

static const ModelError errors[] = {{1.25, 0.005, true}, {0.8, -0.005, false}};
/* A late input takes this share of the loop's delay longer, and half a sample. */
static const double LATENESS = 0.1;
/* An output has settled within this share of its size. That is its step, but at least these multiples of its
 * scale and of its sensor's error. */
static const double BAND = 0.03, SHARE_OF_SCALE = 0.02, TIMES_NOISE = 50;
/* In those sizes, an error beyond this only counts as lost. */
static const double LOST = 10;
static const double AS_GOOD = 1.1;
enum { MOST_HOLDS = 4, SHORTEST_HOLD = 100, SHORTEST_REST = 40 };
/* In about nanoseconds: for one case of one candidate, and for all together. */
static const double WORK_OF_CASE = 1e8, WORK_OF_ALL = 5e8;

typedef struct Trial {
    Arena *arena;
    ControlProblem problem;
    Scales scales;
    size_t *tracked, tracked_count;
    Scheduled *holds;
    size_t hold_count, hold_length, shortest_rest;
    double work_of_step, work_of_filter, work;

    /* The model in the plant's place. */
    History *inputs; /* for each error */
    Simulator *simulator;
    Point point;
    DelayLine shown;
    double *outputs, *readings, *setpoints, *sizes, *limited, *acting;
} Trial;

static const ControlProblem *sensed(const ControlProblem *problem)
{
    return problem->estimator ? &problem->estimator->problem : problem;
}

static History delayed_inputs(Arena *arena, const ControlProblem *problem, const ModelError *error)
{
    ControlProblem *late = COPY(arena, problem, 1);
    Actuator *actuators = COPY(arena, problem->actuators, problem->model->inputs.count);
    double extra = (0.5 + LATENESS * history_longest_delay(sensed(problem))) * problem->clock.step;
    for (size_t j = 0; error->is_late && j < problem->driven_count; j++)
        actuators[problem->driven[j]].delay += extra;
    late->actuators = actuators;
    return history_new(arena, late);
}

/* False if there is nothing to try, or if a hold that is long enough would cost too much. */
static bool plan_holds(Trial *t)
{
    const ControlProblem *problem = &t->problem;
    t->tracked_count = control_tracked_outputs(t->arena, problem, &t->tracked);
    if (!t->tracked_count)
        return false;
    Scheduled *list = NULL;
    size_t scheduled = schedule_list(t->arena, problem, t->tracked_count, t->tracked, &list);
    t->holds = list;
    t->hold_count = scheduled < MOST_HOLDS ? scheduled : MOST_HOLDS;
    for (size_t k = 1; k < t->hold_count; k++)
        t->holds[k] = t->holds[k * (scheduled - 1) / (t->hold_count - 1)];

    double states = (double)problem->model->states.count, delay = history_longest_delay(sensed(problem));
    t->work_of_step = (600 + 60 * states) * (problem->estimator ? 4 + delay : 2);
    t->work_of_filter = problem->estimator ? 8 * pow(states + (double)t->tracked_count, 3) : 0;
    double affordable = WORK_OF_CASE / (t->work_of_step + t->work_of_filter) / (double)t->hold_count;
    double wanted = problem->design_horizon / problem->clock.step / (double)scheduled;
    double least = fmax(SHORTEST_HOLD, 4 * delay);
    t->hold_length = (size_t)fmin(affordable, fmax(wanted, least));
    t->shortest_rest = (size_t)fmin(fmax(SHORTEST_REST, 3 * delay), (double)t->hold_length / 4);
    return affordable >= least;
}

static void build_plant(Trial *t)
{
    Arena *arena = t->arena;
    const ControlProblem *problem = &t->problem;
    const Model *model = problem->model;
    size_t nu = model->inputs.count, ny = model->outputs.count;
    t->scales = scales_of_problem(arena, problem);
    t->inputs = NEW(arena, History, COUNT_OF(errors));
    for (size_t e = 0; e < COUNT_OF(errors); e++)
        t->inputs[e] = delayed_inputs(arena, problem, &errors[e]);
    t->simulator = simulator_new(
        arena, model, &(SimulatorSettings){.ode = {.tolerance = 1e-6, .step_limit = 1000}, .bounded = true});
    t->point = point_copy(arena, model, &model->start);
    t->shown = delay_line_new(arena, ny, history_longest_delay(sensed(problem)));
    double **vectors[] = {&t->outputs, &t->readings, &t->setpoints, &t->sizes};
    for (size_t k = 0; k < COUNT_OF(vectors); k++)
        *vectors[k] = NEW(arena, double, ny);
    t->limited = NEW(arena, double, nu);
    t->acting = NEW(arena, double, nu);
    dense_fill(ny, NAN, t->setpoints);
}

static void measure(Trial *t, size_t sample)
{
    const ControlProblem *problem = sensed(&t->problem);
    size_t ny = problem->model->outputs.count;
    RandomStream noise = random_stream(0, "trial");
    evaluator_outputs(simulator_evaluator(t->simulator), &t->point, t->outputs);
    delay_line_add(&t->shown, t->outputs);
    for (size_t i = 0; i < ny; i++) {
        const Sensor *sensor = &problem->sensors[i];
        double value = delay_line_at(&t->shown, i, clock_position(&problem->clock, sensor->delay));
        if (problem->measured[i] && sensor->noise > 0)
            value += sensor->noise * random_normal(noise, sample * ny + i);
        t->readings[i] = problem->measured[i] ? quantise(value, sensor->quantum) : NAN;
    }
}

/* Takes the plant to `sample`, under the commands of the one before. */
static Status advance(Trial *t, size_t error, size_t sample, const double *commands)
{
    const ControlProblem *problem = &t->problem;
    const Model *model = problem->model;
    dense_copy(model->inputs.count, commands, t->acting);
    for (size_t k = 0; sample > 0 && k < problem->driven_count; k++) {
        size_t j = problem->driven[k];
        const Actuator *actuator = &problem->actuators[j];
        double initial = model->start.inputs[j],
               shaped = actuator_shape(actuator, problem->clock.step, commands[j], &t->limited[j]);
        t->acting[j] = clip(initial + errors[error].gain * (shaped - initial) +
                                errors[error].offset * t->scales.input_scales[k],
                            model->inputs.items[j].min, model->inputs.items[j].max);
    }
    history_record(&t->inputs[error],
                   &(Sample){.index = sample,
                             .time = clock_time(&problem->clock, sample),
                             .measured = t->readings,
                             .parameters = model->start.parameters,
                             .previous = t->acting,
                             .applied = t->acting},
                   t->acting);
    Status status = history_carry(&t->inputs[error], t->simulator, &t->point, 0, NULL);
    if (!status)
        measure(t, sample);
    return status;
}

static void begin_hold(Trial *t, const Scheduled *hold)
{
    for (size_t k = 0; k < t->tracked_count; k++) {
        size_t i = t->tracked[k];
        const Sensor *sensor = &t->problem.sensors[i];
        t->setpoints[i] = hold->setpoints[k];
        t->sizes[i] =
            fmax(fmax(fabs(t->setpoints[i] - t->outputs[i]), SHARE_OF_SCALE * t->scales.output_scales[i]),
                 TIMES_NOISE * (sensor->noise + sensor->quantum));
    }
}

static double largest_error(const Trial *t)
{
    double largest = 0;
    for (const size_t *i = t->tracked; i < t->tracked + t->tracked_count; i++)
        largest = fmax(largest, fmin(fabs(t->setpoints[*i] - t->outputs[*i]) / t->sizes[*i], LOST));
    return largest;
}

/* A hold ends once the outputs have stayed in the band for as long as they took to get there. */
static Status run_hold(Trial *t, size_t error, ControllerInstance *instance, const Scheduled *hold,
                       TrialScore *score)
{
    begin_hold(t, hold);
    Observation observation = {
        .measured = t->readings, .setpoints = t->setpoints, .signals = hold->surroundings.inputs};
    size_t rest = 0;
    for (size_t k = 0; k < t->hold_length && (rest < t->shortest_rest || 2 * rest < k); k++) {
        Status status = controller_step(instance, &observation, NULL, NULL);
        if (!status)
            status = advance(t, error, instance->sample, instance->action.command);
        if (status)
            return status;
        double size = largest_error(t);
        rest = size < BAND ? rest + 1 : 0;
        score->cost += fmax(size - BAND / 2, 0) * (1 + 8 * (double)k / (double)t->hold_length);
    }
    score->settles &= rest >= t->shortest_rest;
    return STATUS_OK;
}

static void run_case(Trial *t, size_t error, ControllerInstance *instance, TrialScore *score)
{
    const Model *model = t->problem.model;
    controller_reset(instance, 0);
    simulator_reset(t->simulator);
    history_reset(&t->inputs[error]);
    t->shown.count = 0;
    t->point.time = 0;
    dense_copy(model->states.count, model->start.states, t->point.states);
    dense_copy(model->inputs.count, model->start.inputs, t->point.inputs);
    dense_copy(model->inputs.count, model->start.inputs, t->limited);
    Status status = advance(t, error, 0, model->start.inputs);
    for (size_t k = 0; !status && k < t->hold_count; k++)
        status = run_hold(t, error, instance, &t->holds[k], score);
    if (status)
        *score = (TrialScore){.cost = INFINITY};
    t->work +=
        (double)instance->sample * t->work_of_filter +
        fmax((double)instance->sample, (double)simulator_record(t->simulator)->steps / 2) * t->work_of_step;
}

static TrialScore try_candidate(Trial *t, const ControllerType *type, const void *options)
{
    ControllerInstance *instance = NULL;
    if (controller_open(t->arena, type, &t->problem, options, NULL, &instance, NULL))
        return (TrialScore){.cost = INFINITY};
    TrialScore score = {.settles = true};
    for (size_t e = 0; e < COUNT_OF(errors) && isfinite(score.cost); e++)
        run_case(t, e, instance, &score);
    return score;
}

size_t trial_choose(Arena *arena, const ControlProblem *problem, const TrialCandidates *candidates,
                    TrialScore *score)
{
    Trial *t = NEW(arena, Trial, 1);
    *t = (Trial){.arena = arena, .problem = *problem};
    t->problem.start = 0;
    t->problem.is_trial = true;
    bool can_try = plan_holds(t);
    if (can_try)
        build_plant(t);
    TrialScore *scores = NEW(arena, TrialScore, candidates->count);
    double best = INFINITY;
    size_t tried = 0, choice = SIZE_MAX;
    for (; tried < candidates->count && choice == SIZE_MAX && t->work < WORK_OF_ALL; tried++) {
        const void *options = candidates->options(candidates->context, &t->problem, tried);
        scores[tried] = (TrialScore){.settles = options && !can_try, .cost = NAN};
        if (options && can_try)
            scores[tried] = try_candidate(t, candidates->type, options);
        choice = scores[tried].settles ? tried : SIZE_MAX;
        best = fmin(best, scores[tried].cost);
    }
    for (size_t k = 0; k < tried && choice == SIZE_MAX; k++)
        choice = scores[k].cost <= AS_GOOD * best ? k : SIZE_MAX;
    if (score && choice != SIZE_MAX)
        *score = scores[choice];
    return choice;
}
