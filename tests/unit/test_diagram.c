/* A model's diagram is checked like the rest of it. */
#include "tests/unit/support/run.h"

static json_t *drawn(Arena *arena, const char *diagram)
{
    return json_text(arena,
                     "{'time': {'duration': 1, 'step': 1}, 'plant': {'model': {'inputs': {'feed': 1},"
                     " 'states': {'upper': 'feed - spill', 'lower': 'spill'}, 'terms': {'spill': 'upper/2'},"
                     " 'diagram': %s}}}",
                     diagram);
}

static void a_diagram_is_kept_with_its_defaults_filled_in(void **state)
{
    json_t *resolved =
        resolve(*state, drawn(*state, "{'tanks': {'upper': {}, 'lower': {'row': 1}},"
                                      " 'flows': {'from': 'upper', 'to': 'lower', 'rate': 'spill'}}"));
    json_t *model = json_object_get(json_object_get(resolved, "plant"), "model");
    json_t *expected = json_text(*state, "{'tanks': {'upper': {'column': 0, 'row': 0, 'shape': 'straight'},"
                                         " 'lower': {'column': 0, 'row': 1, 'shape': 'straight'}},"
                                         " 'flows': [{'from': 'upper', 'to': 'lower', 'rate': 'spill'}]}");
    assert_true(json_equal(json_object_get(model, "diagram"), expected));
}

static void each_mistake_in_a_diagram_is_refused_at_its_place(void **state)
{
    static const struct {
        const char *diagram, *pointer, *fragment;
    } cases[] = {
        {"{'tanks': {'uper': {}}}", "/tanks/uper", "upper"},
        {"{'tanks': {'feed': {}}}", "/tanks/feed", "input"},
        {"{'tanks': {'upper': {'colum': 1}}}", "/tanks/upper/colum", "column"},
        {"{'tanks': {'upper': {}, 'lower': {}}}", "/tanks/lower", "already stands"},
        {"{'tanks': {'upper': 3}}", "/tanks/upper", "object"},
        {"{'tanks': {'upper': {}}, 'flows': [{'to': 'lower', 'rate': 1}]}", "/flows/0/to", "unknown tank"},
        {"{'tanks': {'upper': {}}, 'flows': [{'to': 'upper', 'rate': 'fed'}]}", "/flows/0/rate", "feed"},
        {"{'tanks': {'upper': {}}, 'flows': [{'rate': 1}]}", "/flows/0", "needs"},
        {"{'tanks': {'upper': {}}, 'flows': [7]}", "/flows/0", "object"},
        {"{'tanks': {'upper': {}}, 'flows': [{'from': 'upper', 'to': 'upper', 'rate': 1}]}", "/flows/0/to",
         "leaves"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        assert_refused(*state, drawn(*state, cases[i].diagram),
                       arena_format(*state, "/plant/model/diagram%s", cases[i].pointer), cases[i].fragment);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(a_diagram_is_kept_with_its_defaults_filled_in),
        ARENA_TEST(each_mistake_in_a_diagram_is_refused_at_its_place),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
