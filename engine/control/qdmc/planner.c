#include "engine/control/qdmc/planner.h"

#include "engine/math/dense.h"

#include <stdint.h>

/* The QP's variables are the moves. Its hard rows are their running sums, and its soft rows each limit at
 * each sample. */
struct Planner {
    const Tuning *tuning;
    Qp *qp;
    size_t size, predictions;
    double *matrix, *row_weights, *hessian, *rows, *soft_weights;
    double *errors, *gradient, *lower, *upper, *row_lower, *row_upper, *moves, *multipliers;
};

static size_t move_start(const Tuning *t, size_t move)
{
    return t->ends && move ? t->ends[move - 1] : move;
}

/* How often a move has been made after this many samples. */
static double repeats(const Tuning *t, size_t move, size_t samples)
{
    size_t start = move_start(t, move), end = move_start(t, move + 1);
    return samples <= start ? 0 : (double)((samples < end ? samples : end) - start);
}

/* A move that lasts from a to b has the response R(s) = R(s - 1) + S(s - a) - S(s - b). */
void dynamic_matrix(const Tuning *t, const double *responses, double *matrix)
{
    size_t p = t->outputs, m = t->inputs, width = t->moves * m;
    for (size_t move = 0; move < t->moves; move++) {
        size_t start = move_start(t, move), end = move_start(t, move + 1);
        for (size_t sample = start; sample < t->horizon; sample++) {
            double *block = matrix + sample * p * width + move * m;
            dense_copy_block(p, m, responses + (sample - start) * p * m, m, block, width);
            for (size_t k = 0; end > start + 1 && sample > start && k < p * m; k++) {
                double *entry = block + k / m * width + k % m;
                *entry += *(entry - p * width) - (sample < end ? 0 : responses[(sample - end) * p * m + k]);
            }
        }
    }
}

void dynamic_hessian(const Tuning *t, const double *matrix, const double *row_weights, double *hessian)
{
    size_t size = t->moves * t->inputs;
    dense_fill(size * size, 0, hessian);
    for (size_t r = 0; r < t->horizon * t->outputs; r++) {
        const double *row = matrix + r * size;
        for (size_t i = 0; row_weights[r] != 0 && i < size; i++)
            if (row[i] != 0)
                dense_axpy(i + 1, row_weights[r] * row[i], row, hessian + i * size);
    }
    for (size_t i = 0; i < size; i++)
        hessian[i * size + i] += t->move_weights[i % t->inputs] * repeats(t, i / t->inputs, SIZE_MAX);
}

Planner *planner_new(Arena *arena, const Tuning *t)
{
    size_t size = t->moves * t->inputs, predictions = t->horizon * t->outputs,
           soft = t->limit_count * t->horizon;
    Planner *p = NEW(arena, Planner, 1);
    *p = (Planner){t,
                   qp_new(arena, size, size, soft),
                   size,
                   predictions,
                   .matrix = dense_new(arena, predictions, size),
                   .hessian = dense_new(arena, size, size),
                   .rows = dense_new(arena, size + soft, size),
                   .multipliers = dense_new(arena, 2 * size + soft, 1)};
    double **vectors[] = {&p->row_weights, &p->soft_weights, &p->errors,    &p->gradient, &p->lower,
                          &p->upper,       &p->row_lower,    &p->row_upper, &p->moves};
    for (size_t i = 0; i < COUNT_OF(vectors); i++)
        *vectors[i] = dense_new(arena, size + soft + predictions, 1);
    for (size_t i = 0; i < size; i++) {
        p->upper[i] = t->actuators[i % t->inputs].rate_limit;
        p->lower[i] = -p->upper[i];
        for (size_t earlier = i % t->inputs; earlier <= i; earlier += t->inputs)
            p->rows[i * size + earlier] = repeats(t, earlier / t->inputs, SIZE_MAX);
    }
    return p;
}

void planner_reset(Planner *p)
{
    qp_reset(p->qp);
}

Status planner_prepare(Planner *p, const double *responses, Error *error)
{
    const Tuning *t = p->tuning;
    dynamic_matrix(t, responses, p->matrix);
    for (size_t r = 0; r < p->predictions; r++)
        p->row_weights[r] = t->weights[r % t->outputs];
    dynamic_hessian(t, p->matrix, p->row_weights, p->hessian);
    for (size_t r = 0; r < t->limit_count * t->horizon; r++) {
        const PlannerLimit *limit = &t->limits[r / t->horizon];
        size_t sample = r % t->horizon;
        double *row = p->rows + (p->size + r) * p->size;
        if (!limit->is_input)
            dense_copy(p->size, p->matrix + (sample * t->outputs + limit->index) * p->size, row);
        for (size_t move = 0; limit->is_input && move < t->moves; move++)
            row[move * t->inputs + limit->index] = repeats(t, move, sample + 1);
        dense_scale(p->size, limit->factor, row);
        p->soft_weights[r] = limit->weight;
    }
    return qp_set_matrices(p->qp, p->hessian, p->rows, p->soft_weights, error);
}

static void set_limits(Planner *p, const double *free, const double *inputs)
{
    const Tuning *t = p->tuning;
    for (size_t i = 0; i < p->size; i++) {
        const Actuator *actuator = &t->actuators[i % t->inputs];
        /* Rounding to a quantum can leave an input beyond a bound; it returns as fast as it may. */
        size_t moves = move_start(t, i / t->inputs + 1);
        double reach = (double)moves * actuator->rate_limit, now = inputs[i % t->inputs];
        p->row_lower[i] = fmin(actuator->min - now, reach);
        p->row_upper[i] = fmax(actuator->max - now, -reach);
    }
    for (size_t r = 0; r < t->limit_count * t->horizon; r++) {
        const PlannerLimit *limit = &t->limits[r / t->horizon];
        double value =
            limit->is_input ? inputs[limit->index] : free[r % t->horizon * t->outputs + limit->index];
        p->row_lower[p->size + r] = limit->min - limit->factor * value;
        p->row_upper[p->size + r] = limit->max - limit->factor * value;
    }
}

/* The QP meets a bound only to rounding, but an input counts as saturated only exactly there. */
static void apply_first_moves(Planner *p, double *inputs)
{
    qp_multipliers(p->qp, p->multipliers);
    for (size_t j = 0; j < p->tuning->inputs; j++) {
        const Actuator *actuator = &p->tuning->actuators[j];
        double pressure = p->multipliers[p->size + j];
        inputs[j] = pressure > 0   ? actuator->min
                    : pressure < 0 ? actuator->max
                                   : clip(inputs[j] + p->moves[j], actuator->min, actuator->max);
    }
}

Status planner_solve(Planner *p, const double *free, const double *setpoints, double *inputs, Error *error)
{
    const Tuning *t = p->tuning;
    for (size_t r = 0; r < p->predictions; r++)
        p->errors[r] = p->row_weights[r] != 0 ? p->row_weights[r] * (free[r] - setpoints[r % t->outputs]) : 0;
    dense_apply_transposed(p->predictions, p->size, p->matrix, p->errors, p->gradient);
    set_limits(p, free, inputs);
    Status status = qp_solve(p->qp, &(QpVectors){p->gradient, p->lower, p->upper, p->row_lower, p->row_upper},
                             p->moves, error);
    if (!status)
        apply_first_moves(p, inputs);
    return status;
}
