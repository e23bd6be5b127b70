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

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(resolving_inlines_the_model_and_changes_nothing_the_second_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
