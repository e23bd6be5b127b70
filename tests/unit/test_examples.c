/* The product's own examples, on its own plants. */
#include "engine/base/embedded.h"
#include "tests/unit/support/run.h"

extern const EmbeddedFile embedded_examples[];

static void resolving_inlines_the_model_and_changes_nothing_the_second_time(void **arena)
{
    for (const EmbeddedFile *file = embedded_examples; file->name; file++) {
        json_t *resolved = resolve(
            *arena, arena_keep(*arena, json_loadb(file->data, file->size, JSON_REJECT_DUPLICATES, NULL)));
        assert_true(json_is_object(json_at(resolved, "/plant/model")) &&
                    json_is_string(json_at(resolved, "/study/type")));
        if (!json_equal(resolved, resolve(*arena, resolved)))
            fail_msg("%s resolves to something that resolves further", file->name);
    }
}

/* From closed forms for the first two, and from SciPy's Radau and DOP853 for the others. */
static void the_plants_of_each_kind_give_their_textbook_responses(void **arena)
{
    static const struct {
        const char *plant, *scenario, *output;
        double time, value;
    } cases[] = {
        {"wood_berry",
         "'inputs': {'reflux': 1, 'steam': {'steps': [[20, 0.5]]}}, 'changes': {'feed': {'steps': [[40, "
         "1]]}}",
         "top", 49, 5.589963009},
        {"wood_berry",
         "'inputs': {'reflux': 1, 'steam': {'steps': [[20, 0.5]]}}, 'changes': {'feed': {'steps': [[40, "
         "1]]}}",
         "bottom", 44, -0.8472887809},
        {"thermostat", "'inputs': {'target': {'steps': [[33, 17]]}}", "T", 60, 16.62075708},
        {"column_a", "'inputs': {'L': 2.7333529}", "xB", 100, 0.03429017277},
        {"column_a", "'inputs': {'L': 2.7333529}", "xD", 10, 0.991169503},
        {"ph_neutralisation", "'inputs': {'base': {'steps': [[60, 18]]}}", "pH", 120, 8.658027673},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Run *r = RUN(*arena, "{'plant': {'model': '%s'}, %s, 'time': {'duration': %g, 'step': 1}}",
                     cases[i].plant, cases[i].scenario, cases[i].time);
        assert_near(final_value(r, cases[i].output), cases[i].value, 1e-6);
    }
}

static void nmpc_rejects_a_load_on_a_matrix_with_a_delay_inside(void **arena)
{
    Run *r = RUN(
        *arena,
        "{'plant': {'model': 'wood_berry'}, 'time': {'duration': 200, 'step': 2}, 'changes': {'feed': 0.3},"
        "'setpoints': {'top': 1, 'bottom': 0.5}, 'controller': {'type': 'nmpc'}}");
    assert_all_near(2, VALUES(final_value(r, "top"), final_value(r, "bottom")), VALUES(1, 0.5), 0.005);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(resolving_inlines_the_model_and_changes_nothing_the_second_time),
        ARENA_TEST(nmpc_rejects_a_load_on_a_matrix_with_a_delay_inside),
        ARENA_TEST(the_plants_of_each_kind_give_their_textbook_responses),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
