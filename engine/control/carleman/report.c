/* What the user learns of a design. */
#include "engine/control/carleman/design.h"

#include "engine/base/json.h"
#include "engine/control/sampled_loop.h"
#include "engine/math/dense.h"
#include "engine/model/equilibrium/operating_point.h"
#include "engine/model/linearise.h"

enum { OUTLINE_POINTS = 73, OUTLINE_STEPS = 2000, MOST_SAMPLED_STATES = 400 };

static json_t *by_state(const CarlemanPlan *plan, const double *values)
{
    json_t *json = json_object();
    for (size_t i = 0; i < plan->states; i++)
        json_put_number(json, plan->expansion.names[i], values[i]);
    return json;
}

/* A point on the edge of V <= 1 in the plane of two states, as deviations. An ellipsoid casts its shadow on
 * the plane; the set of a lifted design is cut by it. */
static void find_edge(const CarlemanPlan *plan, const CarlemanLaw *law, size_t i, size_t j, double angle,
                      double *dx)
{
    size_t size = law->size;
    double reach_i = sqrt(law->p[i * size + i]), reach_j = sqrt(law->p[j * size + j]);
    if (size == plan->states) {
        double phase = acos(clip(law->p[i * size + j] / (reach_i * reach_j), -1, 1));
        dx[i] = law->widths[i] * reach_i * cos(angle);
        dx[j] = law->widths[j] * reach_j * cos(angle - phase);
        return;
    }
    for (size_t k = OUTLINE_STEPS; k-- > 0;) {
        double radius = M_SQRT2 * (double)k / OUTLINE_STEPS;
        dx[i] = law->widths[i] * reach_i * radius * cos(angle);
        dx[j] = law->widths[j] * reach_j * radius * sin(angle);
        if (carleman_lyapunov(plan, law, dx) <= 1)
            return;
    }
}

static json_t *outline(const CarlemanPlan *plan, const CarlemanLaw *law, size_t i, size_t j)
{
    double x[OUTLINE_POINTS], y[OUTLINE_POINTS], dx[MOST_DESIGN_STATES] = {0};
    for (size_t k = 0; k < OUTLINE_POINTS; k++) {
        find_edge(plan, law, i, j, 2 * M_PI * (double)(k % (OUTLINE_POINTS - 1)) / (OUTLINE_POINTS - 1), dx);
        x[k] = plan->expansion.point.states[i] + dx[i];
        y[k] = plan->expansion.point.states[j] + dx[j];
    }
    return json_pack("{s:o, s:o, s:o}", "states",
                     variable_names_json(&plan->problem->model->states, (size_t[]){i, j}, 2), "x",
                     json_from_vector(x, OUTLINE_POINTS), "y", json_from_vector(y, OUTLINE_POINTS));
}

static void write_invariant_set(const CarlemanPlan *plan, const CarlemanDesign *design, json_t *json)
{
    const CarlemanLaw *law = &design->law;
    json_put_number(json, "checked_points", (double)design->verdict.points);
    json_object_set_new(json, "slowest_at", by_state(plan, design->verdict.worst));
    json_object_set_new(json, "region", by_state(plan, law->widths));
    json_object_set_new(json, "P", json_from_matrix(law->p, law->size, law->size));
    json_t *extent = json_put_object(json, "extent"), *ellipses = json_put_array(json, "ellipses");
    for (size_t i = 0; i < plan->states; i++) {
        json_object_set_new(extent, plan->expansion.names[i],
                            json_from_vector((double[]){design->verdict.min[i], design->verdict.max[i]}, 2));
        for (size_t j = i + 1; j < plan->states; j++)
            json_array_append_new(ellipses, outline(plan, law, i, j));
    }
}

double carleman_sampled_radius(Arena *arena, const CarlemanPlan *plan, const CarlemanLaw *law)
{
    size_t n = plan->states, m = plan->inputs;
    LoopTiming timing = loop_timing_of_states(arena, plan->problem);
    LinearSystem controller = linear_system_new(arena, 0, n, m);
    dense_copy_block(m, n, law->gain, plan->monomials.count, controller.d, n);
    return sampled_loop_radius(arena, &plan->linear, &timing, &controller, MOST_SAMPLED_STATES);
}

static void write_stability(const CarlemanPlan *plan, const CarlemanLaw *law, ControllerSetup *setup)
{
    Roots poles;
    if (roots_of_matrix(setup->arena, plan->states, carleman_closed_loop(setup->arena, plan, law), &poles,
                        NULL))
        return;
    double radius = carleman_sampled_radius(setup->arena, plan, law);
    json_object_set_new(setup->design, "poles", roots_json(&poles));
    json_put_number(setup->design, "spectral_radius", radius);
    if (poles.real[0] >= 0)
        warn(setup->warnings, "unstable_design", NULL, NAN,
             "the gain does not make the operating point stable: a pole has the real part %.4g. The law adds "
             "gain*z to the inputs, so check its sign",
             poles.real[0]);
    else if (radius >= 1)
        warn(
            setup->warnings, "unstable_design", NULL, NAN,
            "the law is stable in continuous time, but not with a step of %g and the loop's delays (spectral "
            "radius %.4g), which the certificate does not cover; use a shorter step or a lower decay, or set "
            "`integral` and leave decay out",
            plan->problem->clock.step, radius);
    else if (isnan(radius))
        warn(setup->warnings, "stability_not_checked", NULL, NAN,
             "the stability of the sampled loop with its delays could not be computed, and the certificate "
             "does not cover it");
}

static void warn_of_uncovered(Warnings *warnings, const char *what, const char *name)
{
    warn(warnings, "certificate_limited", name, NAN, "the certificate does not cover the %s of '%s'", what,
         name);
}

/* A state that stops at a bound while the others go on can make V rise. One alone only stops short. */
static void warn_of_bounds(const CarlemanPlan *plan, const Verdict *verdict, Warnings *warnings)
{
    for (size_t i = 0; plan->states > 1 && i < plan->states; i++) {
        const Variable *state = &plan->problem->model->states.items[i];
        bool is_low = verdict->min[i] < state->min;
        if (is_low || verdict->max[i] > state->max)
            warn(warnings, "certificate_limited", state->name, NAN,
                 "the checked set reaches past the %s of '%s' (%g), and the certificate does not cover a "
                 "state that stops there; a smaller region or a larger gamma keeps clear of it",
                 is_low ? "min" : "max", state->name, is_low ? state->min : state->max);
    }
}

static void warn_of_certificate(const CarlemanPlan *plan, const Verdict *verdict, Warnings *warnings)
{
    const ControlProblem *problem = plan->problem;
    if (problem->model != problem->plant)
        warn(warnings, "certificate_limited", NULL, NAN,
             "the law is certified for the controller's model, which is not the plant");
    if (problem->estimator)
        warn(
            warnings, "certificate_limited", "estimator", NAN,
            "the certificate covers the law on exact states about the operating point. It does not cover the "
            "estimator's errors%s",
            plan->integral
                ? ", nor the target's moves by which integral action follows set points and disturbances"
                : "");
    for (size_t j = 0; j < plan->inputs; j++) {
        const Actuator *actuator = &problem->actuators[problem->driven[j]];
        if (actuator->delay > 0 || isfinite(actuator->rate_limit))
            warn_of_uncovered(warnings, actuator->delay > 0 ? "delay" : "rate limit",
                              problem->model->inputs.items[problem->driven[j]].name);
    }
    for (size_t i = 0; i < plan->states; i++)
        if (control_sensor_of_state(problem, i).delay > 0)
            warn_of_uncovered(warnings, "sensor delay", plan->expansion.names[i]);
    warn_of_bounds(plan, verdict, warnings);
}

static void warn_of_gaps(const CarlemanPlan *plan, const CarlemanDesign *design, Warnings *warnings)
{
    warnings_append(warnings, plan->warnings);
    if (design->verdict.rate > 0)
        warn_of_certificate(plan, &design->verdict, warnings);
    if (design->verdict.rate <= 0)
        warn(warnings, "not_certified", NULL, NAN,
             "the law is not certified: on the plant's own equations V does not fall everywhere in V <= 1 "
             "(the least rate is %.4g, at design.slowest_at); try a smaller region%s",
             design->verdict.rate, plan->gain.count ? "" : " or a higher \"taylor\"");
    if (!plan->gain.count && !design->shortest)
        warn(warnings, "not_least_norm", NULL, NAN,
             "the gain meets all inequalities, but the solver did not find the one of least norm; a lower "
             "decay leaves it more room");
    if (plan->gain.count && (!isnan(plan->gamma) || !isnan(plan->decay) || plan->input_bounds.count))
        warn(warnings, "ignored", NULL, NAN,
             "gamma, decay and input_bounds have no effect on a gain that is given");
    if (plan->problem->feedforward.count && !plan->integral)
        warn(warnings, "feedforward_ignored", NULL, NAN,
             "feedforward has no effect: without `integral`, the carleman law is fixed by the nominal "
             "parameters");
}

void carleman_report(const CarlemanPlan *plan, const CarlemanDesign *design, ControllerSetup *setup)
{
    const ControlProblem *problem = plan->problem;
    json_t *json = setup->design;
    json_object_set_new(json, "operating_point", point_json(problem->model, &plan->expansion.point));
    json_object_set_new(json, "inputs",
                        variable_names_json(&problem->model->inputs, problem->driven, plan->inputs));
    json_object_set_new(json, "monomials",
                        monomials_json(setup->arena, &plan->monomials, plan->expansion.names));
    json_object_set_new(json, "gain",
                        json_from_matrix(design->law.gain, plan->inputs, plan->monomials.count));
    json_put_number(json, "gamma", design->gamma);
    json_put_number(json, "decay", design->decay);
    json_put_number(json, "decay_max", design->decay_max);
    json_put_number(json, "norm", design->norm);
    json_put_number(json, "margin", design->margin);
    json_put_number(json, "verified_rate", design->verdict.rate);
    json_object_set_new(json, "certified", json_boolean(design->verdict.rate > 0));
    if (design->law.size)
        write_invariant_set(plan, design, json);
    write_stability(plan, &design->law, setup);
    warn_of_gaps(plan, design, setup->warnings);
}
