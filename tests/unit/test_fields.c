/* Distributed models: the grid against closed forms, and the banded path against the written-out equations.
 */
#include "tests/unit/support/run.h"

#include "engine/math/dense.h"
#include "engine/model/cell_solver.h"
#include "engine/model/equilibrium/operating_point.h"
#include "engine/model/evaluator.h"

#include <math.h>

/* `field` has the members of the only field, T. */
static json_t *rod(Arena *arena, const char *field, const char *outputs)
{
    return json_text(
        arena,
        "{'plant': {'model': {'parameters': {'D': 0.5}, 'inputs': {'u': 0}, 'fields': {'T': {%s}},"
        " 'outputs': {%s}}}, 'time': {'duration': 0.2, 'step': 0.1}}",
        field, outputs);
}

static double steady(Arena *arena, const json_t *definition, size_t cells, const char *output)
{
    return series(
        run(arena, patched(arena, definition, "{'plant': {'initial': 'steady', 'cells': %zu}}", cells)),
        output)[0];
}

static void the_exchanger_approaches_its_closed_form(void **state)
{
    static const struct {
        size_t cells;
        double at[3];
    } grids[] = {{50, {0.632120, 0.846531, 0.859287}},
                 {100, {0.632121, 0.852455, 0.861967}},
                 {200, {0.632121, 0.856332, 0.863314}}};
    for (size_t g = 0; g < COUNT_OF(grids); g++) {
        double n = (double)grids[g].cells;
        Run *r = RUN(*state,
                     "{'plant': {'model': 'heat_exchanger', 'cells': %g}, 'inputs': {'Tw': 1},"
                     " 'time': {'duration': 2, 'step': 0.5}}",
                     n);
        assert_all_near(3,
                        VALUES(value_at(r, "T_out", 0.5), value_at(r, "T_out", 1), value_at(r, "T_out", 2)),
                        grids[g].at, 1e-5);
        assert_near(value_at(r, "T_out", 0.5), 1 - exp(-1), 1e-5);
        assert_near(final_value(r, "T_out"), 1 - pow(1 + 2 / n, -n), 1e-7);
    }
}

static void the_reactor_has_its_steady_profile_on_every_grid(void **state)
{
    static const char *const names[] = {"T1", "T2", "T3", "T4", "T5", "toluene", "benzene"};
    static const struct {
        size_t cells;
        double values[7];
    } grids[] = {{1, {1192.206, 1192.206, 1192.206, 1192.206, 1192.206, 0.37285, 0.58000}},
                 {25, {1158.972, 1172.696, 1185.796, 1196.957, 1205.075, 0.24611, 0.69710}},
                 {50, {1159.013, 1172.734, 1185.884, 1197.144, 1205.363, 0.24313, 0.69999}},
                 {100, {1159.033, 1172.753, 1185.927, 1197.236, 1205.506, 0.24164, 0.70144}}};
    for (size_t g = 0; g < COUNT_OF(grids); g++) {
        Run *r = RUN(*state,
                     "{'plant': {'model': 'hda_reactor', 'initial': 'steady', 'cells': %zu},"
                     " 'time': {'duration': 0.1, 'step': 0.1}}",
                     grids[g].cells);
        for (size_t i = 0; i < COUNT_OF(names); i++)
            assert_near(final_value(r, names[i]), grids[g].values[i], i < 5 ? 0.01 : 2e-5);
    }
}

static void a_fine_reactor_grid_nears_the_limit_and_keeps_its_rings(void **state)
{
    const Model *model = plant_model(
        *state, json_text(*state, "{'model': 'hda_reactor', 'initial': 'steady', 'cells': 1000}"));
    assert_false(model_is_written_out(model));
    const double *exit = model->start.states + grid_state(model->grid, 999, 0);
    /* The error is of first order: 0.287 degrees on 50 cells, so a twentieth of that here. */
    assert_near(1609.67 * exit[5] - 459.67, 1205.650 - 0.287 / 20, 0.005);
    assert_near((exit[0] + exit[2] + 2 * exit[4]) * exit[5], 1, 5e-6);
}

static void diffusion_between_fixed_ends_converges_at_second_order(void **state)
{
    json_t *definition =
        rod(*state, "'initial': 'z + sin(pi*z)', 'inlet': 0, 'outlet': 1, 'rate': 'D*dzz(T)'",
            "'middle': 'at(T, 0.3)', 'flux': 'at(-D*dz(T), 0)', 'end': 'at(T, 1)'");
    double decay = exp(-0.5 * M_PI * M_PI * 0.2), exact = 0.3 + sin(0.3 * M_PI) * decay, errors[3];
    const size_t cells[] = {20, 40, 2000};
    for (size_t g = 0; g < COUNT_OF(cells); g++) {
        Run *r = run(*state, patched(*state, definition, "{'plant': {'cells': %zu}}", cells[g]));
        errors[g] = final_value(r, "middle") - exact;
        assert_near(final_value(r, "flux"), -0.5 * (1 + M_PI * decay), 1e-2);
        assert_near(final_value(r, "end"), 1, 0);
        assert_int_equal(json_array_size(r->warnings), 0);
    }
    assert_near(errors[0] / errors[1], 4, 0.05);
    assert_near(errors[2], 0, 1e-7);
}

static void a_rod_with_closed_ends_keeps_its_heat(void **state)
{
    json_t *definition = rod(*state, "'initial': '2 + cos(pi*z)', 'rate': 'D*dzz(T)'",
                             "'left': 'at(T, 0)', 'heat': 'mean(T)'");
    Run *r = run(*state, patched(*state, definition, "{'plant': {'cells': 200}}"));
    assert_near(final_value(r, "left"), 2 + exp(-0.5 * M_PI * M_PI * 0.2), 1e-4);
    assert_near(final_value(r, "heat"), 2, 1e-10);
    json_t *lopsided = rod(*state, "'initial': '4*zone(0, 0.25)', 'rate': 'D*dzz(T)'", "'left': 'at(T, 0)'");
    assert_near(steady(*state, lopsided, 2000, "left"), 1, 1e-7);
}

static void ends_with_a_slope_give_heating_and_cooling(void **state)
{
    /* A flux of 3 enters and leaves by cooling to 20: T(1) = 20 + 3/4, and T(0) is 3/D above that. */
    json_t *definition =
        rod(*state, "'inlet_slope': '-3/D', 'outlet_slope': '-4*(T - 20)/D', 'rate': 'D*dzz(T)'",
            "'hot': 'at(T, 0)', 'cold': 'at(T, 1)'");
    for (size_t cells = 5; cells <= 5000; cells *= 1000) {
        assert_near(steady(*state, definition, cells, "cold"), 20.75, 1e-5);
        assert_near(steady(*state, definition, cells, "hot"), 26.75, 1e-5);
    }
}

static void a_varying_conductivity_has_its_closed_form_and_loses_nothing(void **state)
{
    /* T + T^2/2 rises evenly along z. */
    json_t *wall = rod(*state, "'inlet': 0, 'outlet': 1, 'rate': 'dzz(T, 1 + T)'", "'y': 'at(T, 0.5)'");
    double coarse = steady(*state, wall, 20, "y") - (sqrt(2.5) - 1),
           fine = steady(*state, wall, 40, "y") - (sqrt(2.5) - 1);
    assert_near(fine, 0, 2e-4);
    assert_near(coarse / fine, 4, 0.2);
    json_t *pellet = rod(*state, "'outlet': 1, 'rate': 'dzz(T, z^2)/z^2 - 4*T'", "'y': 'at(T, 0.5)'");
    assert_near(steady(*state, pellet, 50, "y"), 2 * sinh(1) / sinh(2), 2e-4);
    Run *closed = run(*state, rod(*state, "'initial': 'z', 'rate': 'dzz(T, D*exp(T))'", "'y': 'mean(T)'"));
    assert_near(final_value(closed, "y"), 0.5, 1e-12);
}

static void a_parameter_places_a_sensor_as_a_number_does(void **state)
{
    static const char *const fields[] = {"'inlet': 2, 'outlet': 3, 'rate': 'dzz(T)'",
                                         "'inlet': 2, 'rate': '-dz(T)'",
                                         "'inlet': 2, 'direction': 'backward', 'rate': 'dz(T)'"};
    static const double positions[] = {0, 0.03, 0.3, 0.47, 0.7, 0.96, 1};
    for (size_t k = 0; k < COUNT_OF(fields) * COUNT_OF(positions); k++) {
        double position = positions[k / COUNT_OF(fields)];
        json_t *definition =
            rod(*state, arena_format(*state, "'initial': 'z^2', %s", fields[k % COUNT_OF(fields)]),
                arena_format(*state, "'moved': 'at(T, D)', 'fixed': 'at(T, %g)'", position));
        Run *r = run(*state,
                     patched(*state, definition, "{'plant': {'cells': 10}, 'changes': {'D': %g}}", position));
        assert_all_near(3, series(r, "moved"), series(r, "fixed"), 1e-12);
    }
    Run *outside = run(*state, rod(*state, "'rate': 0", "'y': 'at(T, 3*D)'"));
    assert_true(isnan(final_value(outside, "y")));
    assert_int_equal(json_array_size(outside->warnings), 1);
}

static void a_dispersed_reactor_meets_danckwerts(void **state)
{
    json_t *definition =
        rod(*state, "'inlet_slope': '(T - 1)/D', 'rate': 'D*dzz(T) - dz(T) - 3*T'", "'exit': 'at(T, 1)'");
    double peclet = 2, a = sqrt(1 + 4 * 3 / peclet);
    double exact = 4 * a * exp(peclet / 2) /
                   (pow(1 + a, 2) * exp(a * peclet / 2) - pow(1 - a, 2) * exp(-a * peclet / 2));
    assert_near(steady(*state, definition, 2000, "exit"), exact, 1e-4);
}

static void a_counterflow_exchanger_has_its_effectiveness(void **state)
{
    json_t *definition = json_text(
        *state,
        "{'plant': {'model': {'grid': {'length': 2}, 'terms': {'q': 'hot - cold'}, 'fields': {"
        " 'hot': {'inlet': 1, 'rate': '-dz(hot) - q'},"
        " 'cold': {'inlet': 0, 'direction': 'backward', 'rate': '2*dz(cold) + q'}},"
        " 'outputs': {'hot_out': 'at(hot, 2)', 'cold_out': 'at(cold, 0)', 'cold_in': 'at(cold, 2)'}}},"
        " 'time': {'duration': 0.01, 'step': 0.01}}");
    double effectiveness = (1 - exp(-1)) / (1 - 0.5 * exp(-1)),
           hot = steady(*state, definition, 1000, "hot_out");
    assert_near(hot, 1 - effectiveness, 1e-3);
    assert_near(steady(*state, definition, 1000, "cold_out"), (1 - hot) / 2, 1e-9);
    assert_near(steady(*state, definition, 10, "cold_in"), 0, 0);
}

/* A tank feeds a tube that returns to it; a stiff sensor and a jacket act back on all the cells. */
static json_t *coupled_plant(Arena *arena, size_t cells)
{
    return json_text(
        arena,
        "{'cells': %zu, 'model': {'parameters': {'D': 0.02}, 'inputs': {'u': 0.7, 'v': 1.2},"
        " 'states': {'tank': {'initial': 1, 'rate': 'v*(at(c, 1) - tank) + u'},"
        "  'sensor': {'initial': 0.5, 'rate': '1e5*(at(T, 0.5) - sensor)'},"
        "  'jacket': {'initial': 0.3, 'rate': 'mean(T) - 2*jacket'}},"
        " 'terms': {'r': 'c*exp(T/4)', 'flux': 'v*c'},"
        " 'fields': {'c': {'initial': '1 - z/2', 'inlet': 'tank', 'rate': 'D*dzz(c) - dz(flux) - r'},"
        "  'T': {'initial': 'z*z', 'inlet': 'at(c, 1)*u', 'direction': 'backward',"
        "   'rate': 'dz(T) + r + jacket - T - sensor*mean(c*T)*zone(0.13, 0.61)'}},"
        " 'outputs': {'y': 'at(T, 0)'}}}",
        cells);
}

/* The same equations as ordinary states. */
static const Model *written_out(Arena *arena, const Model *model)
{
    Model *copy = COPY(arena, model, 1);
    copy->rates = COPY(arena, model->rates, model->states.count);
    return copy;
}

static void lanes_and_band_agree_with_the_written_out_equations(void **state)
{
    Arena *arena = *state;
    const size_t grids[] = {2, 7, 131};
    for (size_t g = 0; g < COUNT_OF(grids); g++) {
        const Model *model = plant_model(arena, coupled_plant(arena, grids[g]));
        size_t n = model->states.count;
        Evaluator *lanes = evaluator_new(arena, model),
                  *plain = evaluator_new(arena, written_out(arena, model));
        assert_non_null(evaluator_cells(lanes));
        assert_null(evaluator_cells(plain));
        double *ours = dense_new(arena, n, n + 3), *theirs = dense_new(arena, n, n + 3);
        evaluator_rate_slopes(lanes, &model->start, ours, ours + n * n);
        evaluator_rates(lanes, &model->start, ours + n * (n + 2));
        evaluator_rate_slopes(plain, &model->start, theirs, theirs + n * n);
        evaluator_rates(plain, &model->start, theirs + n * (n + 2));
        assert_all_near(n * (n + 3), ours, theirs, 1e-9);

        uint64_t seed = 5;
        double *x = numeric_random_matrix(arena, &seed, n, 1), *b = dense_new(arena, n, 1);
        dense_apply(n, n, theirs, x, b);
        for (size_t i = 0; i < n; i++)
            b[i] = 3 * x[i] - b[i];
        CellSolver *solver = cell_solver_new(arena, model, evaluator_cells(lanes));
        cell_solver_linearise(solver, &model->start, NULL, NULL, NULL);
        assert_true(cell_solver_factor(solver, 3));
        cell_solver_solve(solver, b);
        assert_all_near(n, b, x, 1e-10);
    }
}

static void stiff_coupled_states_follow_short_explicit_steps(void **state)
{
    json_t *definition = json_text(*state, "{'time': {'duration': 0.05, 'step': 0.05}}");
    json_object_set(definition, "plant", coupled_plant(*state, 12));
    Run *adaptive = run(*state, definition);
    Run *fixed = run(*state, patched(*state, definition, "{'time': {'substeps': 2500}}"));
    const char *const names[] = {"tank", "sensor", "jacket", "y"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_near(final_value(adaptive, names[i]), final_value(fixed, names[i]), 1e-7);
}

static void an_operating_point_is_solved_on_a_large_grid(void **state)
{
    Arena *arena = *state;
    const Model *model = plant_model(arena, json_text(arena, "{'model': 'heat_exchanger', 'cells': 2000}"));
    Point point;
    NumberMap wanted = {(double[]){0.5}, 1, .keys = (const char *[]){"T_out"}};
    assert_int_equal(operating_point_find(arena, model, &wanted, &point, NULL), STATUS_OK);
    assert_near(point.inputs[0], 0.5 / (1 - pow(1 + 2 / 2000.0, -2000)), 1e-8);
    assert_refused(
        arena,
        json_text(arena, "{'plant': {'model': 'hda_reactor', 'cells': 60}, 'operating_point': {'T1': 1250},"
                         " 'time': {'duration': 1, 'step': 1}}"),
        "/operating_point", "no equilibrium");
}

static void a_field_that_never_rests_has_no_steady_start(void **state)
{
    json_t *heated = rod(*state, "'rate': 'D*dzz(T) + 1'", "");
    assert_refused(*state, patched(*state, heated, "{'plant': {'initial': 'steady', 'cells': 400}}"),
                   "/plant/initial", "does not vanish");
}

static void a_zone_covers_its_share_of_a_cell(void **state)
{
    json_t *definition = rod(*state, "'rate': 'zone(0.125, D)'",
                             "'a': 'at(T, 0.125)', 'b': 'at(T, 0.375)', 'c': 'at(T, 0.625)'");
    Run *r = run(*state, patched(*state, definition, "{'plant': {'cells': 4}}"));
    assert_all_near(3, VALUES(final_value(r, "a"), final_value(r, "b"), final_value(r, "c")),
                    VALUES(0.1, 0.2, 0), 1e-12);
}

static void the_plant_sets_a_profile_and_resolves_to_the_same_run(void **state)
{
    json_t *definition =
        json_text(*state, "{'plant': {'model': 'heat_exchanger', 'cells': 10, 'initial': {'T': 'k*z'}},"
                          " 'time': {'duration': 0.2, 'step': 0.1}}");
    Run *r = run(*state, definition);
    assert_near(series(r, "T_out")[0], 2 * 0.95, 1e-15);
    json_t *resolved = resolve(*state, definition);
    assert_true(json_equal(resolved, resolve(*state, resolved)));
    assert_same_series(r, run(*state, resolved));
}

static void a_flow_that_turns_back_is_refused_or_reported(void **state)
{
    assert_refused(*state, rod(*state, "'inlet': 1, 'rate': 'dz(T)'", ""), "/plant/model/fields/T/rate",
                   "against the upwind direction");
    assert_refused(*state, rod(*state, "'rate': '-D*dzz(T)'", ""), "/plant/model/fields/T/rate", "negative");
    Run *r = RUN(*state, "{'plant': {'model': 'heat_exchanger'}, 'changes': {'v': {'steps': [[0.2, -0.1]]}},"
                         " 'time': {'duration': 0.4, 'step': 0.1}}");
    assert_near(json_number_value(json_object_get(warning(r, "flow_reversed"), "time")), 0.2, 1e-12);
}

static void mistakes_in_fields_are_named_at_their_place(void **state)
{
    static const struct {
        const char *field, *outputs, *pointer, *fragment;
    } cases[] = {
        {"'rate': '-dz(T)'", "", "fields/T/inlet", "missing"},
        {"'rate': 'dz(dz(T))'", "", "fields/T/rate", "of a derivative"},
        {"'rate': 'dzz(T, dz(T))'", "", "fields/T/rate", "factor that holds a derivative"},
        {"'rate': 'dzz(T, 1, 2)'", "", "fields/T/rate", "takes 1 or 2 arguments"},
        {"'rate': 'dzz(u)'", "", "fields/T/rate", "needs a field"},
        {"'rate': 'zone(0.5, 0.2)'", "", "fields/T/rate", "must start before"},
        {"'rate': 'zone(2, 3)'", "", "fields/T/rate", "outside the grid"},
        {"'rate': 'zone(1)'", "", "fields/T/rate", "takes 2 arguments"},
        {"'rate': 0, 'initial': 'T'", "", "fields/T/initial", "depends on 'T'"},
        {"'rate': 0, 'initial': 'z', 'max': 0.5", "", "fields/T/initial", "above its max"},
        {"'rate': 0, 'inlet': 0, 'inlet_slope': 1", "", "fields/T/inlet_slope", "not both"},
        {"'rate': '-dz(T)', 'inlet': 'at(T, 0)'", "", "fields/T/inlet", "cycle"},
        {"'rate': 0", "'y': '2*T'", "outputs/y", "varies along z"},
        {"'rate': 0", "'y': 'at(T, 1.5)'", "outputs/y", "outside the grid"},
        {"'rate': 0", "'y': 'at(T, u)'", "outputs/y", "needs a number"},
        {"'rate': 0", "'z': 'at(T, 1)'", "outputs/z", "position"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(*state, rod(*state, cases[i].field, cases[i].outputs),
                       arena_format(*state, "/plant/model/%s", cases[i].pointer), cases[i].fragment);
    json_t *plain = rod(*state, "'rate': 0", "");
    assert_refused(*state, patched(*state, plain, "{'setpoints': {'T': 1}}"), "/setpoints/T", "at(T, 1)");
    assert_refused(*state, patched(*state, plain, "{'plant': {'model': 'two_tanks', 'cells': 3}}"),
                   "/plant/cells", "no fields");
    assert_refused(*state, patched(*state, plain, "{'plant': {'model': 'hda_reactor', 'cells': 40000}}"),
                   "/plant/cells", "limit");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_exchanger_approaches_its_closed_form),
        ARENA_TEST(the_reactor_has_its_steady_profile_on_every_grid),
        ARENA_TEST(a_fine_reactor_grid_nears_the_limit_and_keeps_its_rings),
        ARENA_TEST(diffusion_between_fixed_ends_converges_at_second_order),
        ARENA_TEST(a_rod_with_closed_ends_keeps_its_heat),
        ARENA_TEST(ends_with_a_slope_give_heating_and_cooling),
        ARENA_TEST(a_varying_conductivity_has_its_closed_form_and_loses_nothing),
        ARENA_TEST(a_parameter_places_a_sensor_as_a_number_does),
        ARENA_TEST(a_dispersed_reactor_meets_danckwerts),
        ARENA_TEST(a_counterflow_exchanger_has_its_effectiveness),
        ARENA_TEST(lanes_and_band_agree_with_the_written_out_equations),
        ARENA_TEST(stiff_coupled_states_follow_short_explicit_steps),
        ARENA_TEST(an_operating_point_is_solved_on_a_large_grid),
        ARENA_TEST(a_field_that_never_rests_has_no_steady_start),
        ARENA_TEST(a_zone_covers_its_share_of_a_cell),
        ARENA_TEST(the_plant_sets_a_profile_and_resolves_to_the_same_run),
        ARENA_TEST(a_flow_that_turns_back_is_refused_or_reported),
        ARENA_TEST(mistakes_in_fields_are_named_at_their_place),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
