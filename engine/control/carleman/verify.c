#include "engine/control/carleman/verify.h"

#include "engine/math/dense.h"
#include "engine/math/statistics/random.h"
#include "engine/model/evaluator.h"

/* A grid leaves an ellipsoid of many dimensions almost empty, so rays from the centre are checked too. */
enum { RAYS = 8192, POINTS_A_RAY = 20, NEAR_POINTS = 4 };

typedef struct Verifier {
    const CarlemanPlan *plan;
    const CarlemanLaw *law;
    Verdict *verdict;
    Evaluator *evaluator;
    Point point;
    double *z;
    size_t broken; /* the state whose rate was not finite, or SIZE_MAX */
} Verifier;

void carleman_command(const CarlemanPlan *plan, const CarlemanLaw *law, const double *at_rest,
                      const double *dx, double *z, double *inputs)
{
    size_t count = plan->monomials.count;
    for (size_t k = 0; k < count; k++)
        z[k] = monomial_value(&plan->monomials.items[k], dx);
    for (size_t j = 0; j < plan->inputs; j++) {
        size_t input = plan->problem->driven[j];
        const Actuator *actuator = &plan->problem->actuators[input];
        double base = at_rest ? at_rest[j] : plan->expansion.point.inputs[input];
        inputs[input] = clip(base + dense_dot(count, law->gain + j * count, z), actuator->min, actuator->max);
    }
}

/* V at the scaled state s. `pull` gets inv(P) z. */
static double scaled_lyapunov(const CarlemanPlan *plan, const CarlemanLaw *law, const double *s, double *pull)
{
    double z[MOST_LIFTED_SIZE];
    for (size_t k = 0; k < law->size; k++)
        z[k] = monomial_value(&plan->monomials.items[k], s);
    dense_apply(law->size, law->size, law->inverse, z, pull);
    return dense_dot(law->size, z, pull);
}

double carleman_lyapunov(const CarlemanPlan *plan, const CarlemanLaw *law, const double *dx)
{
    double s[MOST_DESIGN_STATES], pull[MOST_LIFTED_SIZE];
    for (size_t i = 0; i < plan->states; i++)
        s[i] = dx[i] / law->widths[i];
    return scaled_lyapunov(plan, law, s, pull);
}

/* Half of dV/dt. */
static double half_change(const Verifier *v, const double *s, const double *pull, const double *rates)
{
    double sum = 0;
    for (size_t k = 0; k < v->law->size; k++) {
        const Monomial *monomial = &v->plan->monomials.items[k];
        for (size_t position = 0; position < monomial->degree; position++) {
            Monomial rest = monomial_without(monomial, position);
            size_t i = monomial->factors[position];
            sum += pull[k] * monomial_value(&rest, s) * rates[i] / v->law->widths[i];
        }
    }
    return sum;
}

static void check_point(Verifier *v, const double *s)
{
    size_t n = v->plan->states;
    double pull[MOST_LIFTED_SIZE], dx[MOST_DESIGN_STATES], rates[MOST_DESIGN_STATES];
    double value = scaled_lyapunov(v->plan, v->law, s, pull);
    if (!(value > 1e-14 && value <= 1 + 1e-9) || v->broken != SIZE_MAX)
        return;
    Verdict *verdict = v->verdict;
    for (size_t i = 0; i < n; i++) {
        dx[i] = s[i] * v->law->widths[i];
        v->point.states[i] = v->plan->expansion.point.states[i] + dx[i];
        verdict->min[i] = fmin(verdict->min[i], v->point.states[i]);
        verdict->max[i] = fmax(verdict->max[i], v->point.states[i]);
    }
    carleman_command(v->plan, v->law, NULL, dx, v->z, v->point.inputs);
    evaluator_rates(v->evaluator, &v->point, rates);
    for (size_t i = 0; i < n; i++)
        if (!isfinite(rates[i]))
            v->broken = i;
    double rate = -half_change(v, s, pull, rates) / value;
    if (verdict->points++ == 0 || rate < verdict->rate || v->broken != SIZE_MAX) {
        verdict->rate = rate;
        dense_copy(n, v->point.states, verdict->worst);
    }
}

static double reach(const CarlemanLaw *law, size_t state)
{
    return sqrt(law->p[state * law->size + state]);
}

static void check_grid(Verifier *v)
{
    static const size_t points_an_axis[MOST_DESIGN_STATES] = {2001, 201, 41, 17, 9, 7, 5, 5};
    size_t n = v->plan->states, levels = points_an_axis[n - 1];
    size_t count = (size_t)llround(pow((double)levels, (double)n));
    for (size_t index = 0; index < count; index++) {
        double s[MOST_DESIGN_STATES];
        for (size_t i = 0, rest = index; i < n; i++, rest /= levels)
            s[i] = reach(v->law, i) * (2 * (double)(rest % levels) / (double)(levels - 1) - 1);
        check_point(v, s);
    }
}

static void check_ray(Verifier *v, const double *direction)
{
    double pull[MOST_LIFTED_SIZE], s[MOST_DESIGN_STATES];
    double length = sqrt(scaled_lyapunov(v->plan, v->law, direction, pull));
    for (size_t k = 1; k <= POINTS_A_RAY; k++) {
        double radius = k <= NEAR_POINTS
                            ? pow(0.4, (double)(NEAR_POINTS + 1 - k)) / (POINTS_A_RAY - NEAR_POINTS)
                            : (double)(k - NEAR_POINTS) / (POINTS_A_RAY - NEAR_POINTS);
        for (size_t i = 0; i < v->plan->states; i++)
            s[i] = radius * direction[i] / length;
        check_point(v, s);
    }
}

/* Towards the farthest point along each axis, and evenly at random over the ellipsoid. */
static void check_rays(Arena *arena, Verifier *v)
{
    size_t n = v->plan->states;
    double direction[MOST_DESIGN_STATES], normal[MOST_DESIGN_STATES], *factor = COPY(arena, v->law->p, n * n);
    for (size_t ray = 0; ray < 2 * n; ray++) {
        for (size_t i = 0; i < n; i++)
            direction[i] = (ray % 2 ? -1 : 1) * v->law->p[ray / 2 * n + i];
        check_ray(v, direction);
    }
    if (n < 3 || !dense_cholesky(n, factor))
        return;
    RandomStream stream = random_stream(0, "rays");
    for (size_t ray = 0; ray < RAYS; ray++) {
        for (size_t i = 0; i < n; i++) {
            normal[i] = random_normal(stream, ray * n + i);
            direction[i] = dense_dot(i + 1, factor + i * n, normal);
        }
        check_ray(v, direction);
    }
}

static const char *state_text(Arena *arena, const CarlemanPlan *plan, const double *states)
{
    const char *text = "";
    for (size_t i = 0; i < plan->states; i++)
        text = arena_format(arena, "%s%s%s = %.4g", text, i ? ", " : "", plan->expansion.names[i], states[i]);
    return text;
}

Status carleman_verify(Arena *arena, const CarlemanPlan *plan, const CarlemanLaw *law, Verdict *verdict,
                       Error *error)
{
    const Model *model = plan->problem->model;
    const double *centre = plan->expansion.point.states;
    size_t n = plan->states;
    *verdict = (Verdict){NAN, 0, COPY(arena, centre, n), COPY(arena, centre, n), COPY(arena, centre, n)};
    Verifier v = {plan,
                  law,
                  verdict,
                  evaluator_new(arena, model),
                  point_copy(arena, model, &plan->expansion.point),
                  NEW(arena, double, plan->monomials.count),
                  SIZE_MAX};
    check_grid(&v);
    if (law->size == n)
        check_rays(arena, &v);
    if (v.broken != SIZE_MAX)
        return error_set(error, STATUS_NOT_FINITE,
                         "the rate of '%s' is not finite at %s, inside the set that the law should keep "
                         "invariant; use a smaller region or a larger gamma",
                         plan->expansion.names[v.broken], state_text(arena, plan, verdict->worst));
    return STATUS_OK;
}
