/* Any text is refused with a reason, or is an expression that can be differentiated and whose tape gives what
 * the graph gives. It is also tried as the rate of a field, which has more functions. */
#include "engine/base/json.h"
#include "engine/base/pointer.h"
#include "engine/engine.h"
#include "engine/graph/derivative.h"
#include "engine/model/evaluator.h"
#include "engine/model/language/expression.h"
#include "engine/model/language/model_text.h"
#include "engine/spec/limits.h"
#include "tests/fuzz/support/fuzz.h"

#include <math.h>

enum { WIDE_LANES = 9 };

static const char lumped[] =
    "{\"parameters\": {\"p\": 0.7, \"q\": -1.3}, \"inputs\": {\"u\": 0.5}, \"terms\": {\"w\": \"p*x\"},"
    " \"states\": {\"x\": {\"initial\": 3, \"rate\": 0}, \"y\": {\"initial\": -2, \"rate\": 0}},"
    " \"tables\": {\"curve\": {\"x\": [-1, 0, 2], \"y\": [4, 1, 2]}}}";

static const char distributed[] = "{\"parameters\": {\"p\": 0.7, \"q\": -1.3}, \"inputs\": {\"u\": 0.5}, "
                                  "\"grid\": {\"cells\": 4, \"length\": 1},"
                                  " \"fields\": {\"x\": {\"initial\": 3, \"inlet\": \"u\"}}, \"states\": "
                                  "{\"y\": {\"initial\": -2, \"rate\": 0}}}";

static void compare_tapes(Arena *arena, const Model *model, const Node *nodes, size_t count)
{
    const double *values =
        model_tape_at(model_tape_new(arena, model, nodes, count, 1, false), model, &model->start);
    for (size_t i = 0; i < count; i++) {
        double expected = model_evaluate(model, nodes[i], &model->start);
        REQUIRE(values[i] == expected || (isnan(values[i]) && isnan(expected)));
    }
    /* A wide tape rounds differently, but all of its lanes alike. */
    Tape *wide = model_tape_new(arena, model, nodes, count, WIDE_LANES, false);
    for (size_t i = 0; i < model->states.count; i++)
        tape_spread(wide, TAPE_ROW_STATES + i, model->start.states[i]);
    tape_run(wide);
    for (size_t i = 0; i < count; i++) {
        const double *row = wide->outputs + i * wide->stride;
        REQUIRE(row[0] == row[WIDE_LANES - 1] || (isnan(row[0]) && isnan(row[WIDE_LANES - 1])));
    }
}

static Status try_lumped(Arena *arena, void *text)
{
    Reader *reader = reader_new(arena, NULL);
    const Model *model = model_read(place_root(reader, arena_keep(arena, json_loads(lumped, 0, NULL))));
    REQUIRE(model && !reader->mistakes);
    Node node = expression_parse(&(Expression){.place = place_root(reader, text)}, model, ALL_KINDS);
    REQUIRE((node == NODE_NONE) == (reader->mistakes > 0));
    if (node == NODE_NONE) {
        REQUIRE(json_string_length(json_at(reader->errors, "/0/message")));
        return STATUS_OK;
    }
    Node slope = graph_derivative(arena, model->graph, node, model->states.nodes[0]);
    Node nodes[] = {node, slope, graph_derivative(arena, model->graph, slope, model->states.nodes[1])};
    compare_tapes(arena, model, nodes, COUNT_OF(nodes));
    return STATUS_OK;
}

static void try_field(json_t *text)
{
    json_t *model = json_loads(distributed, 0, NULL);
    json_object_set(json_at(model, "/fields/x"), "rate", text);
    Checked checked;
    Status status = engine_check_model(model, &checked);
    REQUIRE(status == STATUS_OK ? !!checked.resolved : json_array_size(checked.errors) > 0);
    checked_release(&checked);
    json_decref(model);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* Text comes from JSON, so it is valid UTF-8 by the time that it is parsed. */
    Buffer bytes = {0};
    buffer_append(&bytes, data, size);
    json_t *text = json_from_text(bytes.data ? bytes.data : "");
    REQUIRE(arena_run(LIMIT_CHECK_MEMORY, try_lumped, text) == STATUS_OK);
    try_field(text);
    json_decref(text);
    buffer_free(&bytes);
    return 0;
}
