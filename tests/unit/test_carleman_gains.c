/* The gains that Luta and Aarvåg's thesis prints, on its tank. The responses are an independent program's. */
#include "tests/unit/support/run.h"

static const char *const THESIS_GAINS[] = {
    "[[0.2345, 0.0129, -0.0464, -0.0325], [0, 0, 0, 0]]",
    "[[0.2345, -0.0076, -0.0446, -0.0227], [-0.1029, -0.0223, 0.0178, 0.0177]]",
    "[[1.3312, -0.3827, -1.4645, 0.2560], [-0.0861, -0.2364, -0.0611, 0.5122]]",
    "[[0.3321, -0.0131, 0.0004, -0.0004], [0, 0, 0, 0]]",
    "[[0.3234, -0.0309, 0.0004, 0.0004], [-0.1176, -0.0194, -0.0024, 0.0011]]",
    "[[1.9147, -1.6602, 0.6684, 1.6311], [0.2835, 0.0583, -0.4472, -0.4170]]"};

static json_t *thesis_gain(Arena *arena, size_t index, double offset)
{
    double level = index < 3 ? 0.25 : 0.75;
    return patched(
        arena, example(arena, "carleman-fill-then-control"),
        "{'plant': {'initial': {'h1': %g}}, 'setpoints': {'h1': %g}, 'operating_point': {'h1': %g},"
        "'controller': {'gain': %s}}",
        level + offset, level, level, THESIS_GAINS[index]);
}

static void the_gains_of_the_thesis_give_the_reference_responses(void **arena)
{
    const double expected[][3] = {{0.282927, 0.264277, 1.19518},  {0.280793, 0.261678, 1.03095},
                                  {0.266901, 0.252070, 0.464606}, {0.785508, 0.768000, 1.46566},
                                  {0.783105, 0.764591, 1.21775},  {0.763637, 0.751085, 0.386216}};
    for (size_t k = 0; k < COUNT_OF(expected); k++) {
        /* The reference has continuous feedback. */
        Run *r = run(*arena, patched(*arena, thesis_gain(*arena, k, 0.05),
                                     "{'inputs': null, 'time': {'duration': 160, 'step': 0.01, 'substeps': "
                                     "1}, 'controller': {'start': 0}}"));
        assert_near(value_at(r, "h1", 10), expected[k][0], 2e-5);
        assert_near(value_at(r, "h1", 30), expected[k][1], 2e-5);
        assert_near(result_number(r, "/metrics/h1/iae") / expected[k][2], 1, 1e-3);
        assert_true(json_is_false(json_at(r->result, "/design/certified")));
    }
}

static void the_law_takes_over_after_the_tank_is_filled(void **arena)
{
    const struct {
        size_t gain;
        double pump, levels[3];
    } cases[] = {{2, 0.515, {0.300167, 0.266955, 0.252076}},
                 {2, 0.663, {0.500100, 0.323183, 0.258388}},
                 {5, 0.87, {0.700000, 0.734553, 0.748630}},
                 {5, 0.663, {0.500100, 0.639473, 0.738909}}};
    Run *r = NULL;
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        r = run(*arena, patched(*arena, thesis_gain(*arena, cases[k].gain, 0),
                                "{'inputs': {'pump': {'steps': [[0, 0], [10, %g]]}}}", cases[k].pump));
        assert_all_near(3, VALUES(value_at(r, "h1", 30), value_at(r, "h1", 40), value_at(r, "h1", 60)),
                        cases[k].levels, 2e-4);
        assert_near(final_value(r, "h1"), final_value(r, "h1.setpoint"), 2e-4);
    }
    assert_near(value_at(r, "valve1", 30), 0, 0);
}

static void the_sign_that_the_thesis_prints_overflows_the_tank(void **arena)
{
    Run *r =
        run(*arena, patched(*arena, thesis_gain(*arena, 2, 0),
                            "{'inputs': {'pump': {'steps': [[0, 0], [10, 0.515]]}}, 'controller': {'gain':"
                            "[[-1.3312, 0.3827, 1.4645, -0.2560], [-0.0861, -0.2364, -0.0611, 0.5122]]}}"));
    assert_near(value_at(r, "h1", 40), 0.320949, 2e-4);
    assert_near(value_at(r, "h1", 60), 0.391791, 2e-4);
    assert_near(final_value(r, "h1"), 1, 1e-9);
    assert_text_has(json_object_get(warning(r, "unstable_design"), "message"), "sign");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_gains_of_the_thesis_give_the_reference_responses),
        ARENA_TEST(the_law_takes_over_after_the_tank_is_filled),
        ARENA_TEST(the_sign_that_the_thesis_prints_overflows_the_tank),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
