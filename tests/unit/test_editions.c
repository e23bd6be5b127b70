/* A resolved definition keeps its series. The expected errors were printed by the first release's program. */
#include "tests/unit/support/run.h"

#include <math.h>

/* As that release resolved it. Its values leave every option open. */
static const char OLD_SWEEP[] =
    "{'plant': {'model': {'parameters': {'k': 1}, 'inputs': {'u': {'initial': 1, 'min': 0, 'max': 4}},"
    "  'states': {'y': {'initial': 1, 'rate': 'u - k*y^2'}}, 'time_unit': 's', 'terms': {}, 'outputs': {},"
    "  'tables': {}}, 'parameters': {}, 'initial': {}},"
    " 'time': {'duration': 6, 'step': 0.05, 'tolerance': 1e-09}, 'setpoints': {'y': 1.3},"
    " 'changes': {'k': 1.1}, 'actuators': {'u': {'delay': 0.15, 'quantum': 0}},"
    " 'study': {'type': 'sweep', 'vary': {'/controller': [{'type': 'pid'}, {'type': 'lqr'}, {'type': 'nmpc'},"
    "  {'type': 'qdmc'}, {'type': 'emc'}, {'type': 'carleman'}], '/seed': [1]}, 'study': {'type': "
    "'simulate'},"
    "  'series': [], 'timing': false},"
    " 'tags': [], 'seed': 1, 'inputs': {}, 'disturbances': {}, 'sensors': {}, 'limits': {}, 'uncertainty': "
    "{},"
    " 'operating_point': {}, 'measured': ['y']}";
static const double OLD_IAE[] = {0.14281801692373738, 0.08153750093659003, 0.10246623053885581,
                                 0.18191066778174048, 0.12323665995014423, 0.2133297269770377};

static double iae_of_run(const Run *sweep, size_t index)
{
    return result_number(sweep, arena_format(sweep->arena, "/runs/%zu/metrics/y/iae", index));
}

static json_int_t edition_of(Arena *arena, const json_t *definition)
{
    return json_integer_value(json_object_get(resolve(arena, definition), "defaults"));
}

static void the_runs_of_an_old_sweep_keep_the_old_defaults(void **arena)
{
    json_t *old = json_text(*arena, "%s", OLD_SWEEP);
    Run *direct = run(*arena, old), *again = run(*arena, resolve(*arena, old));
    for (size_t k = 0; k < COUNT_OF(OLD_IAE); k++) {
        assert_near(iae_of_run(direct, k), OLD_IAE[k], 1e-6);
        assert_near(iae_of_run(again, k), OLD_IAE[k], 1e-6);
    }
    Run *opened = run(*arena, json_at(direct->result, "/runs/5/definition"));
    assert_near(result_number(opened, "/metrics/y/iae"), OLD_IAE[5], 1e-6);
}

static void a_new_resolved_definition_is_not_taken_for_an_old_one(void **arena)
{
    json_t *written = patched(*arena, json_text(*arena, "%s", OLD_SWEEP), "{'limits': null}");
    json_t *resolved = resolve(*arena, written);
    assert_int_equal(edition_of(*arena, resolved), 2);
    Run *first = run(*arena, written), *again = run(*arena, resolved);
    for (size_t k = 0; k < COUNT_OF(OLD_IAE); k++)
        assert_near(iae_of_run(again, k), iae_of_run(first, k), 0);
    assert_true(fabs(iae_of_run(first, 5) - OLD_IAE[5]) > 0.01);
}

static void an_old_definition_is_known_by_what_that_release_always_wrote(void **arena)
{
    json_t *old = json_text(*arena, "%s", OLD_SWEEP);
    static const struct {
        const char *patch;
        int edition;
    } cases[] = {
        {"{'seed': null}", 1}, /* the sweep varies it */
        {"{'sensors': null, 'study': {'vary': {'/sensors/y/noise': [0, 0.1]}}}", 1},
        {"{'sensors': null}", 2},
        {"{'defaults': 2}", 2},
        {"{'sensors': null, 'defaults': 1}", 1},
        {"{'study': null, 'controller': {'type': 'lqr', 'start': 0}}", 1},
        {"{'study': null, 'controller': {'type': 'lqr'}}", 2}, /* a new controller in an old scenario */
    };
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_int_equal(edition_of(*arena, patched(*arena, old, "%s", cases[k].patch)), cases[k].edition);
    assert_refused(*arena, patched(*arena, old, "{'defaults': 3}"), "/defaults", "2");
}

static void options_that_are_given_do_not_change_the_edition(void **arena)
{
    json_t *resolved =
        resolve(*arena, patched(*arena, json_text(*arena, "%s", OLD_SWEEP),
                                "{'study': null, 'limits': null, 'controller': {'type': 'lqr', "
                                "'integral': true, 'inputs': ['u']}}"));
    assert_text_has(json_at(resolved, "/controller/tuning"), "robust");
}

/* Bell and Åström's boiler. That release found a peak of 1.99 on its grid where the true one is just above 2.
 */
static void nominal_pid_tuning_stops_where_that_release_did(void **arena)
{
    Run *r = RUN(
        *arena, "{'defaults': 1, 'controller': {'type': 'pid'}, 'time': {'duration': 3000, 'step': 2},"
                " 'setpoints': {'p': 118.8, 'power': 85.06, 'level': 0.32}, 'plant': {'model': {"
                "  'inputs': {'fuel': {'initial': 0.340245855479, 'min': 0, 'max': 1},"
                "   'valve': {'initial': 0.690020486489, 'min': 0, 'max': 1},"
                "   'water': {'initial': 0.435847048191, 'min': 0, 'max': 1}},"
                "  'states': {'p': {'initial': 108, 'rate': '-0.0018*valve*p^1.125 + 0.9*fuel - 0.15*water'},"
                "   'power': {'initial': 66.65, 'rate': '(0.073*valve - 0.016)*p^1.125 - 0.1*power'},"
                "   'rho': {'initial': 428, 'rate': '(141*water - (1.1*valve - 0.19)*p)/85'}},"
                "  'terms': {'quality': '(1 - 0.001538*rho)*(0.8*p - 25.6)/(rho*(1.0394 - 0.0012304*p))',"
                "   'boiling': '(0.854*valve - 0.147)*p + 45.59*fuel - 2.514*water - 2.096'},"
                "  'outputs': {'level': '0.05*(0.13073*rho + 100*quality + boiling/9 - 67.975)'}}}}");
    assert_near(result_number(r, "/design/loops/1/kp"), 0.01834006095587827, 1e-9);
    assert_near(result_number(r, "/metrics/power/iae"), 2108.4479333601016, 1e-3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_runs_of_an_old_sweep_keep_the_old_defaults),
        ARENA_TEST(a_new_resolved_definition_is_not_taken_for_an_old_one),
        ARENA_TEST(an_old_definition_is_known_by_what_that_release_always_wrote),
        ARENA_TEST(options_that_are_given_do_not_change_the_edition),
        ARENA_TEST(nominal_pid_tuning_stops_where_that_release_did),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
