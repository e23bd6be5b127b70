#include "engine/control/emc/report.h"

#include "engine/base/json.h"
#include "engine/control/emc/admissible.h"
#include "engine/control/emc/closed_loop.h"
#include "engine/control/emc/frequency.h"
#include "engine/control/emc/stability.h"
#include "engine/control/emc/structure.h"
#include "engine/math/dense.h"
#include "engine/model/equilibrium/operating_point.h"
#include "engine/model/linearise.h"

/* The outline takes several hundred factorisations. */
enum { MOST_STATES_TO_OUTLINE = 60 };
/* The radius comes from differences, and is no surer than this. */
static const double RADIUS_TOLERANCE = 1e-6;

typedef struct Report {
    Arena *arena;
    const EmcPlant *plant;
    EmcLaw *law;
    EmcSteadyState *steady;
    json_t *design;
    Warnings *warnings;
    bool run_needs_equilibria; /* and so tells itself of those that it does not find */
} Report;

static void write_structure(const Report *r, const Point *surroundings)
{
    const EmcPlant *plant = r->plant;
    size_t m = plant->m;
    for (size_t j = 0; j < m; j++) {
        const EmcOutput *output = &plant->outputs[j];
        json_array_append_new(json_put_array(r->design, "outputs"), json_from_text(output->name));
        json_object_set_new(json_put_object(r->design, "degrees"), output->name,
                            json_integer((json_int_t)output->degree));
    }
    json_object_set_new(r->design, "inputs",
                        variable_names_json(&plant->model->inputs, plant->problem->driven, m));
    double *b = NEW(r->arena, double, m), *d = dense_new(r->arena, m, m);
    emc_initial_decoupling(r->arena, plant, surroundings, b, d);
    json_object_set_new(r->design, "decoupling", json_from_matrix(d, m, m));
    json_object_set_new(r->design, "unforced", json_from_vector(b, m));

    const EmcGains *gains = &r->law->gains;
    json_t *written = json_put_object(r->design, "gains");
    json_object_set_new(written, "l", json_from_vector(gains->l, EMC_FIRST_ORDER));
    json_put_number(written, "K", gains->k);
    json_object_set_new(written, "m", json_from_vector(gains->m, EMC_SECOND_ORDER));
    json_put_number(written, "k1", gains->k1);
    json_put_number(written, "k2", gains->k2);
}

static void warn_of_zeros(const Report *r, const EmcEquilibrium *equilibrium, const Roots *zeros)
{
    char text[SETPOINTS_TEXT_SIZE];
    setpoints_text(r->plant, equilibrium->used, text);
    if (zeros->real[0] > 0)
        warn(r->warnings, "unstable_zero_dynamics", NULL, equilibrium->surroundings.time,
             "the zero dynamics are unstable at %s (a zero with real part %.4g): while the outputs are held, "
             "other states run away until something saturates. Set controller.choose_outputs in place of "
             "controller.outputs, or name outputs without this zero there and set `correction`",
             text, zeros->real[0]);
    else
        warn(r->warnings, "unstable_zero_dynamics", NULL, equilibrium->surroundings.time,
             "the zero dynamics are not stable at %s (a zero with real part 0): while the outputs are held, "
             "nothing brings the other states to rest",
             text);
}

/* Sets the zero dynamics and the loop's radius, as far as they can be found. */
static void write_dynamics(const Report *r, const EmcEquilibrium *equilibrium, json_t *entry)
{
    const EmcPlant *plant = r->plant;
    Point point = emc_equilibrium_point(r->arena, plant, equilibrium);
    json_object_set_new(entry, "equilibrium", point_json(plant->model, &point));
    LinearSystem system;
    Roots zeros;
    if (!emc_linearise(r->arena, plant, &point, &system) ||
        !emc_zero_dynamics(r->arena, plant, &system, &zeros))
        return;
    bool minimum_phase = zeros.count == 0 || zeros.real[0] < 0;
    double radius = emc_loop_radius(r->arena, r->law, r->steady, equilibrium, &system);
    json_object_set_new(entry, "zeros", roots_json(&zeros));
    json_object_set_new(entry, "minimum_phase", json_boolean(minimum_phase));
    json_put_number(entry, "spectral_radius", radius);
    char text[SETPOINTS_TEXT_SIZE];
    if (!minimum_phase)
        warn_of_zeros(r, equilibrium, &zeros);
    else if (radius > 1 + RADIUS_TOLERANCE)
        warn(r->warnings, "unstable_loop", NULL, equilibrium->surroundings.time,
             "the closed loop is unstable at %s (spectral radius %.6g). Leave out all poles to have them "
             "chosen. "
             "They are per sample: if the plant moves much within a step, shorten the step; if there are "
             "delays, "
             "make the poles smaller%s",
             setpoints_text(plant, equilibrium->used, text), radius,
             r->law->correction > 0 ? "; or lower `correction` and `smoothing`" : "");
}

static void warn_of_no_rest(const Report *r, const EmcEquilibrium *equilibrium)
{
    char text[SETPOINTS_TEXT_SIZE];
    warn(r->warnings, "no_equilibrium", NULL, equilibrium->surroundings.time,
         "no equilibrium was found for %s: while the outputs are held there, other states may run away, and "
         "the stability of the loop could not be checked",
         setpoints_text(r->plant, equilibrium->used, text));
}

static void write_equilibrium(const Report *r, const EmcEquilibrium *equilibrium)
{
    const EmcPlant *plant = r->plant;
    json_t *entry = json_object();
    json_array_append_new(json_put_array(r->design, "setpoints"), entry);
    json_put_number(entry, "time", equilibrium->surroundings.time);
    for (size_t j = 0; j < plant->m; j++) {
        const char *name = plant->model->outputs.items[plant->targets[j]].name;
        json_put_number(json_put_object(entry, "requested"), name, equilibrium->requested[j]);
        json_put_number(json_put_object(entry, "used"), name, equilibrium->used[j]);
    }
    json_object_set_new(entry, "projected", json_boolean(equilibrium->projected));
    json_object_set_new(entry, "admissible", json_boolean(emc_equilibrium_is_admissible(plant, equilibrium)));
    const char *const unknown[] = {"equilibrium", "zeros", "minimum_phase", "spectral_radius"};
    for (size_t k = 0; k < COUNT_OF(unknown); k++)
        json_object_set_new(entry, unknown[k], json_null());
    if (equilibrium->unknowns)
        write_dynamics(r, equilibrium, entry);
    else if (!r->run_needs_equilibria)
        warn_of_no_rest(r, equilibrium);
}

static json_t *outline(const Report *r, const EmcEquilibrium *first)
{
    const EmcPlant *plant = r->plant;
    EmcSteadyState *steady = r->steady;
    if (plant->m != 2 || plant->n > MOST_STATES_TO_OUTLINE)
        return json_null();
    double *inside = NEW(r->arena, double, steady->newton.size), used[2];
    if (emc_equilibrium_is_admissible(plant, first))
        dense_copy(steady->newton.size, first->unknowns, inside);
    else
        emc_initial_unknowns(plant, inside);
    newton_surround(&steady->newton, &first->surroundings);
    if (projector_run(projector_new(r->arena, steady), first->requested, inside, used) == PROJECTION_FAILED &&
        !emc_equilibrium_is_admissible(plant, first))
        return json_null();
    return emc_admissible_set(r->arena, steady, inside);
}

void emc_report(EmcLaw *law, const EmcOptions *options, const EmcEquilibria *equilibria,
                EmcSteadyState *steady, ControllerSetup *setup)
{
    const EmcPlant *plant = law->plant;
    Report r = {setup->arena,
                plant,
                law,
                steady,
                setup->design,
                setup->warnings,
                plant->needs_equilibrium || options->project};
    const EmcEquilibrium *first = &equilibria->items[0];
    write_structure(&r, &first->surroundings);
    for (size_t k = 0; options->chosen && k < plant->m * plant->n; k++)
        json_put_number(
            json_put_object(json_put_object(r.design, "chosen_outputs"), plant->outputs[k / plant->n].name),
            plant->model->states.items[k % plant->n].name, options->chosen[k]);
    for (size_t k = 0; k < equilibria->count; k++)
        write_equilibrium(&r, &equilibria->items[k]);
    json_object_set_new(r.design, "admissible", outline(&r, first));

    Point point = emc_equilibria_typical_point(r.arena, plant, equilibria);
    LinearSystem system;
    emc_report_frequencies(plant, options, emc_linearise(r.arena, plant, &point, &system) ? &system : NULL,
                           setup);
    if (options->correction != law->correction)
        warn(r.warnings, "ignored", NULL, NAN,
             "`correction` has no effect: the outputs are the set points' own variables, which keep no "
             "offset");
}
