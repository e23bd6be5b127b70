#include "engine/control/ocp/anytime.h"

#include "engine/control/ocp/rollout.h"
#include "engine/math/dense.h"

#include <math.h>

/* As shares of an input's range: the probe, and the longest and shortest step of a scan. */
static const double PROBE = 5e-4, LONGEST_STEP = 0.25, SHORTEST_STEP = 5e-4;

/* One free move. They are listed in time, and within a sample by input. */
typedef struct Move {
    size_t input, stage;
    double range;
} Move;

struct AnytimeSearch {
    Horizon *horizon;
    Rollout *rollout;
    Move *moves;
    size_t move_count;
    double *direction;
    Plan trial, chosen, best; /* `best` counts the probes too */
    size_t budget, left, evaluations;
};

AnytimeSearch *anytime_new(Arena *arena, Horizon *horizon, size_t budget)
{
    AnytimeSearch *search = NEW(arena, AnytimeSearch, 1);
    *search = (AnytimeSearch){horizon,
                              rollout_new(arena, horizon),
                              .trial = plan_new(arena, horizon),
                              .chosen = plan_new(arena, horizon),
                              .best = plan_new(arena, horizon),
                              .budget = budget};
    for (size_t k = 0; k < horizon->stages; k++) {
        for (size_t j = 0; j < horizon->input_count; j++) {
            const DrivenInput *input = &horizon->inputs[j];
            if (k >= input->first_free && k < input->end_free)
                APPEND(arena, search->moves, search->move_count, (Move){j, k, input->scale});
        }
    }
    search->direction = NEW(arena, double, search->move_count);
    return search;
}

size_t anytime_evaluations(const AnytimeSearch *search)
{
    return search->evaluations;
}

static double *value_of(const AnytimeSearch *search, const Plan *plan, size_t move)
{
    return plan_input(search->horizon, plan, search->moves[move].input) + search->moves[move].stage;
}

static double evaluate_trial(AnytimeSearch *search)
{
    search->left--;
    search->evaluations++;
    rollout_run(search->rollout, &search->trial);
    if (search->trial.cost < search->best.cost)
        plan_copy(search->horizon, &search->trial, &search->best);
    return search->trial.cost;
}

/* Sets the direction to what each move gains, signed. Returns the move that gains most, or SIZE_MAX. */
static size_t probe(AnytimeSearch *search, const Plan *plan)
{
    size_t steepest = SIZE_MAX;
    double most = 0;
    for (size_t m = 0; m < search->move_count; m++) {
        double gain = 0;
        search->direction[m] = 0;
        for (int sign = 1; sign >= -1 && search->left > 0; sign -= 2) {
            plan_copy(search->horizon, plan, &search->trial);
            *value_of(search, &search->trial, m) += sign * PROBE * search->moves[m].range;
            plan_attach(search->horizon, &search->trial);
            if (*value_of(search, &search->trial, m) == *value_of(search, plan, m))
                continue;
            double reduction = plan->cost - evaluate_trial(search);
            if (reduction > gain) {
                gain = reduction;
                search->direction[m] = sign * gain;
            }
        }
        if (gain > most) {
            most = gain;
            steepest = m;
        }
    }
    if (steepest != SIZE_MAX)
        dense_scale(search->move_count, 1 / most, search->direction);
    return steepest;
}

/* Tries ever shorter steps in the moves first .. end-1, and takes the best. Returns whether one gained. */
static bool scan(AnytimeSearch *search, Plan *plan, size_t first, size_t end)
{
    search->chosen.cost = plan->cost;
    for (int halvings = 0; search->left > 0; halvings++) {
        double length = fmax(ldexp(LONGEST_STEP, -halvings), SHORTEST_STEP);
        plan_copy(search->horizon, plan, &search->trial);
        for (size_t m = first; m < end; m++)
            *value_of(search, &search->trial, m) += length * search->moves[m].range * search->direction[m];
        plan_attach(search->horizon, &search->trial);
        double cost = evaluate_trial(search);
        if (cost < search->chosen.cost)
            plan_copy(search->horizon, &search->trial, &search->chosen);
        if (length == SHORTEST_STEP || (search->chosen.cost < plan->cost && cost > search->chosen.cost))
            break;
    }
    if (!(search->chosen.cost < plan->cost))
        return false;
    plan_copy(search->horizon, &search->chosen, plan);
    return true;
}

Status anytime_solve(AnytimeSearch *search, Plan *plan, const char **cause)
{
    rollout_admit(search->rollout, plan);
    search->left = search->budget;
    plan_copy(search->horizon, plan, &search->trial);
    search->best.cost = INFINITY;
    plan->cost = evaluate_trial(search);
    *cause = "its predictions are not finite";
    if (isinf(plan->cost))
        return STATUS_NOT_FINITE;
    while (search->left > 0) {
        size_t steepest = probe(search, plan);
        if (steepest == SIZE_MAX ||
            !(scan(search, plan, 0, search->move_count) || scan(search, plan, steepest, steepest + 1)))
            break;
    }
    plan_copy(search->horizon, &search->best, plan);
    return STATUS_OK;
}
