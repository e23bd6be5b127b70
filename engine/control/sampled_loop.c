#include "engine/control/sampled_loop.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"

#include <stdint.h>

LoopTiming loop_timing(Arena *arena, const ControlProblem *problem, size_t input_count, const size_t *inputs,
                       size_t output_count, const size_t *outputs)
{
    double *input_delays = NEW(arena, double, input_count), *output_delays = NEW(arena, double, output_count);
    for (size_t j = 0; j < input_count; j++)
        input_delays[j] = problem->actuators[inputs[j]].delay;
    for (size_t i = 0; i < output_count; i++)
        output_delays[i] = problem->sensors[outputs[i]].delay;
    return (LoopTiming){
        .step = problem->clock.step, .input_delays = input_delays, .output_delays = output_delays};
}

static double samples_in(size_t count, const double *delays, double step)
{
    double samples = 0;
    for (size_t k = 0; delays && k < count; k++)
        samples += delays[k] > 0 ? ceil(delays[k] / step - 1e-9) : 0;
    return samples;
}

LoopTiming loop_timing_of_states(Arena *arena, const ControlProblem *problem)
{
    LoopTiming timing = loop_timing(arena, problem, problem->driven_count, problem->driven, 0, NULL);
    double *delays = NEW(arena, double, problem->model->states.count);
    for (size_t i = 0; i < problem->model->states.count; i++)
        delays[i] = control_sensor_of_state(problem, i).delay;
    timing.output_delays = delays;
    return timing;
}

double loop_timing_states(const LoopTiming *timing, const LinearSystem *plant)
{
    return (double)plant->states + samples_in(plant->inputs, timing->input_delays, timing->step) +
           samples_in(plant->outputs, timing->output_delays, timing->step);
}

/* Returns the delays' whole samples, as times, and leaves the rest in `rests`. */
static double *split_delays(Arena *arena, size_t count, const double *delays, double step, double *rests)
{
    double *wholes = NEW(arena, double, count);
    for (size_t k = 0; delays && k < count; k++) {
        wholes[k] = step > 0 ? step * floor(delays[k] / step + 1e-9) : delays[k];
        rests[k] = fmax(0, delays[k] - wholes[k]);
    }
    return wholes;
}

Status sampled_plant_new(Arena *arena, const LinearSystem *plant, const LoopTiming *timing,
                         size_t exact_states, SampledPlant *sampled, Error *error)
{
    size_t m = plant->inputs, p = plant->outputs;
    double step = timing->step, *rests = NEW(arena, double, m + p);
    LinearSystem prompt = linear_system_balance_states(arena, plant);
    sampled->input_delays = split_delays(arena, m, timing->input_delays, step, rests);
    sampled->output_delays = split_delays(arena, p, timing->output_delays, step, rests + m);
    Status status =
        step > 0 ? linear_system_sample_delayed(arena, &prompt, step, rests, rests + m, &prompt, NULL, error)
                 : STATUS_OK;
    if (status)
        return status;
    size_t longest = loop_timing_states(timing, plant) <= (double)exact_states ? SIZE_MAX : 0;
    LinearSystem actuators = linear_system_of_delays(arena, m, sampled->input_delays, step, longest);
    LinearSystem sensors = linear_system_of_delays(arena, p, sampled->output_delays, step, longest);
    sampled->system = sampled->prompt = prompt;
    if (actuators.states)
        sampled->system = linear_system_series(arena, &actuators, &sampled->system);
    if (sensors.states)
        sampled->system = linear_system_series(arena, &sampled->system, &sensors);
    return STATUS_OK;
}

/* With v = (u, y), side by side the two systems are x+ = A x + B v and v = C x + D v + w. So v = (I - D)^-1
 * (C x + w). */
Status sampled_loop_close(Arena *arena, const SampledPlant *plant, const LinearSystem *controller,
                          LinearSystem *closed, Error *error)
{
    const LinearSystem *g = &plant->system, *k = controller;
    size_t n = g->states, m = g->inputs, p = g->outputs, size = n + k->states, width = m + p;
    LinearSystem open = linear_system_new(arena, size, width, width);
    dense_copy_block(n, n, g->a, n, open.a, size);
    dense_copy_block(n, m, g->b, m, open.b, width);
    dense_copy_block(p, n, g->c, n, open.c + m * size, size);
    if (k->states) {
        dense_copy_block(k->states, k->states, k->a, k->states, open.a + n * size + n, size);
        dense_copy_block(k->states, p, k->b, p, open.b + n * width + m, width);
        dense_copy_block(m, k->states, k->c, k->states, open.c + n, size);
    }
    *closed = linear_system_new(arena, size, width, width);
    closed->period = g->period;

    /* (I - D)^-1 = [E, E Dk; Dg E, I + Dg E Dk], with E = (I - Dk Dg)^-1. */
    double *e = dense_new(arena, m, m), *top = dense_new(arena, m, p);
    dense_multiply(m, p, m, k->d, g->d, e);
    dense_scale(m * m, -1, e);
    for (size_t j = 0; j < m; j++)
        e[j * m + j] += 1;
    if (linalg_invert(arena, m, e, e, NULL))
        return error_set(
            error, STATUS_UNSUITABLE,
            "the controller and the plant both pass their inputs on at once, and that loop has no solution");
    dense_multiply(m, m, p, e, k->d, top);
    dense_copy_block(m, m, e, m, closed->d, width);
    dense_copy_block(m, p, top, p, closed->d + m, width);
    dense_multiply(p, m, width, g->d, closed->d, closed->d + m * width);
    for (size_t i = m; i < width; i++)
        closed->d[i * width + i] += 1;

    dense_multiply(width, width, size, closed->d, open.c, closed->c);
    dense_multiply(size, width, width, open.b, closed->d, closed->b);
    dense_multiply(size, width, size, open.b, closed->c, closed->a);
    dense_axpy(size * size, 1, open.a, closed->a);
    return STATUS_OK;
}

Status sampled_loop_poles(Arena *arena, const SampledPlant *plant, const LinearSystem *controller,
                          Roots *poles, Error *error)
{
    LinearSystem closed;
    Status status = sampled_loop_close(arena, plant, controller, &closed, error);
    return status ? status : linear_system_poles(arena, &closed, poles, error);
}

/* Rounding splits a double pole on the boundary by about 1e-8, and leaves the mean of the two there. */
bool loop_poles_are_stable(const Roots *poles, double step)
{
    double scale = step > 0 ? 1 : roots_radius(poles);
    for (size_t i = 0; i < poles->count; i++) {
        double real = 0, imaginary = 0, count = 0;
        for (size_t j = 0; j < poles->count; j++) {
            if (hypot(poles->real[j] - poles->real[i], poles->imaginary[j] - poles->imaginary[i]) >
                1e-7 * scale)
                continue;
            real += poles->real[j];
            imaginary += poles->imaginary[j];
            count++;
        }
        bool is_inside =
            step > 0 ? hypot(real, imaginary) / count < 1 + 1e-10 : real / count <= 1e-13 * scale;
        if (!is_inside)
            return false;
    }
    return true;
}

typedef struct RadiusTask {
    const LinearSystem *plant, *controller;
    const LoopTiming *timing;
    double radius;
} RadiusTask;

static Status find_radius(Arena *scratch, void *context)
{
    RadiusTask *task = context;
    SampledPlant sampled;
    Roots poles;
    Status status = sampled_plant_new(scratch, task->plant, task->timing, SIZE_MAX, &sampled, NULL);
    if (status || (status = sampled_loop_poles(scratch, &sampled, task->controller, &poles, NULL)))
        return status;
    task->radius = roots_radius(&poles);
    return STATUS_OK;
}

double sampled_loop_radius(Arena *arena, const LinearSystem *plant, const LoopTiming *timing,
                           const LinearSystem *controller, size_t most_states)
{
    RadiusTask task = {.plant = plant, .controller = controller, .timing = timing, .radius = NAN};
    if (loop_timing_states(timing, plant) <= (double)most_states)
        arena_run_nested(arena, find_radius, &task);
    return task.radius;
}
