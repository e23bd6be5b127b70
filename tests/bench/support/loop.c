#include "tests/bench/support/loop.h"

#include "engine/base/embedded.h"
#include "engine/study/experiment.h"

#include <stdio.h>
#include <stdlib.h>

extern const EmbeddedFile embedded_examples[];

json_t *bench_example(const char *name)
{
    const EmbeddedFile *file = embedded_find(embedded_examples, name, ".json");
    return json_loadb(file->data, file->size, 0, NULL);
}

typedef struct Watch {
    BenchWatcher *watch;
    void *context;
    const Process *process;
    const ControllerSpec *control;
} Watch;

static Status pass_row(void *context, const double *row)
{
    (void)row;
    const Watch *watch = context;
    if (watch->watch)
        watch->watch(watch->context, watch->process, watch->control);
    return STATUS_OK;
}

json_t *bench_loop(Arena *arena, const json_t *definition, const ControllerType *peer)
{
    return bench_watched_loop(arena, definition, peer, NULL, NULL);
}

json_t *bench_watched_loop(Arena *arena, const json_t *definition, const ControllerType *peer,
                           BenchWatcher *watch, void *context)
{
    Experiment *experiment = experiment_read(arena, definition, NULL);
    Error error = {"the definition has mistakes"};
    Loop *loop = NULL;
    if (peer && experiment->control.type) {
        /* The options were read by the table of the definition's own type. */
        ControllerType *stand_in = COPY(arena, peer, 1);
        stand_in->options = experiment->control.type->options;
        experiment->control.type = stand_in;
    }
    Status status = experiment_is_valid(experiment)
                        ? loop_new(arena, &experiment->scenario, &experiment->control, NULL, &loop, &error)
                        : STATUS_INVALID;
    if (!status) {
        loop_start(loop, 1, NULL, NULL);
        status = loop_run(loop, pass_row, &(Watch){watch, context, loop_process(loop), &experiment->control},
                          &error);
    }
    if (status) {
        fprintf(stderr, "%s\n", error.message);
        exit(1);
    }
    json_t *result = arena_keep(arena, json_object());
    loop_score(loop, result);
    return result;
}
