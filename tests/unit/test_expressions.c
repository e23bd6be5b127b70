/* The parser, and properties of derivatives and tapes on seeded random expressions. */
#include "engine/base/number.h"
#include "engine/graph/derivative.h"
#include "engine/math/statistics/random.h"
#include "engine/model/evaluator.h"
#include "engine/model/language/expression.h"
#include "tests/unit/support/run.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const Model *small_model(Arena *arena)
{
    return plant_model(
        arena,
        json_text(arena, "{'model': {'parameters': {'p': 0.7, 'q': -1.3}, 'inputs': {'u': 0.5}, 'states': {"
                         "'x': {'initial': 3, 'rate': 0}, 'y': {'initial': -2, 'rate': 0}}, 'tables': "
                         "{'curve': {'x': [-1, 0, 2], 'y': [4, 1, 2]}}}}"));
}

static Node parse(Arena *arena, const Model *model, const char *text, const char **message)
{
    Reader *reader = reader_new(arena, NULL);
    Node node = expression_parse(
        &(Expression){.place = place_root(reader, arena_keep(arena, json_string(text)))}, model, ALL_KINDS);
    *message = json_string_value(json_at(reader->errors, "/0/message"));
    return node;
}

static void operators_and_functions_mean_what_they_do_in_mathematics(void **arena)
{
    const struct {
        const char *text;
        double value;
    } cases[] = {
        {"-x^2", -9},
        {"y**2", 4},
        {"2^3^2", 512},
        {"x^-2", 1.0 / 9},
        {"2*-x", -6},
        {"x - y - 1", 4},
        {"x/y/3", -0.5},
        {"y^3", -8},
        {"1.5e1 + .5 + 2.", 17.5},
        {"x + 1 > 2*2", 0},
        {"x >= 3", 1},
        {"x == 3", 1},
        {"x != 3", 0},
        {"y < x", 1},
        {"sqrt(y)", 0},
        {"y^0.5", 0},
        {"log(exp(x))", 3},
        {"log10(1000*x/3)", 3},
        {"sin(pi/2) + cos(t)", 2},
        {"tan(atan(y))", -2},
        {"tanh(100*x)", 1},
        {"abs(y)*sign(y)", -2},
        {"min(x, y, 0) + max(x, y)", 1},
        {"if(y > 0, log(y), 7)", 7},
        {"ssqrt(2*y)", -2 / pow(1 + 1e-8 / 16, 0.25)},
        {"curve(u)", 1.25},
        {"curve(y)", 4},
        {"curve(x)", 2},
        {" x\n+\t1 ", 4},
    };
    const Model *model = small_model(*arena);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *message = NULL;
        Node node = parse(*arena, model, cases[i].text, &message);
        if (node == NODE_NONE || !(fabs(model_evaluate(model, node, &model->start) - cases[i].value) < 1e-14))
            fail_msg("%s is not %g: %s", cases[i].text, cases[i].value, message ? message : "");
    }
}

static void mistakes_give_their_character_and_their_cause(void **arena)
{
    const char *cases[][2] = {
        {"", "at character 1: the expression ends"},
        {"x + * y", "at character 5: found '*'"},
        {"2*(x + 1", "at character 3: this bracket is never closed"},
        {"x)", "at character 2: this bracket was never opened"},
        {"2x", "at character 2: an operator is missing"},
        {"x (y)", "'x' is a variable"},
        {"p*sqr(x)", "at character 3: unknown function 'sqr'; did you mean 'sqrt'?"},
        {"1 + X", "at character 5: unknown name 'X'; did you mean 'x'?"},
        {"min(x)", "takes 2 arguments or more"},
        {"if(x, 1)", "takes 3 arguments, not 2"},
        {"curve", "needs its argument"},
        {"0 < x < 1", "do not chain"},
        {"x \xE2\x88\x92 1", "at character 3: found '\xE2\x88\x92'"},
        {"0,5*x", "decimal sign"},
        {"x/(p - p)", "division by zero"},
        {"log(0)", "not a finite number"},
        {"1e999", "too large"},
        {"0x10", "operator is missing"},
    };
    const Model *model = small_model(*arena);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *message = NULL;
        if (parse(*arena, model, cases[i][0], &message) != NODE_NONE || !strstr(message, cases[i][1]))
            fail_msg("\"%s\" gives \"%s\"", cases[i][0], message ? message : "no mistake");
    }
    const char *message = NULL;
    assert_int_equal(parse(*arena, model, memset(NEW(*arena, char, 10001), '(', 10000), &message), NODE_NONE);
    assert_non_null(strstr(message, "nested deeper"));
}

static size_t pick(uint64_t *seed, size_t count)
{
    return (size_t)((numeric_random(seed) + 1) / 2 * (double)count);
}

static const char *random_text(Arena *arena, uint64_t *seed, int depth)
{
    static const char *const leaves[] = {"x", "y", "u", "p", "q", "t", "x", "y", "2", "0.3", "1", "0"};
    static const char *const calls[] = {"-",   "sqrt", "exp",  "log", "log10", "sin",   "cos",
                                        "tan", "atan", "tanh", "abs", "sign",  "ssqrt", "curve"};
    static const char *const signs[] = {"+", "-", "*", "/", "+", "-", "*", "*", "^", "<", ">=", "=="};
    static const char *const exponents[] = {"2", "3", "-1", "0.5", "1.7"};
    if (depth == 0)
        return leaves[pick(seed, COUNT_OF(leaves))];
    const char *a = random_text(arena, seed, depth - 1),
               *b = random_text(arena, seed, (int)pick(seed, (size_t)depth));
    switch (pick(seed, 12)) {
    case 0:
        return arena_format(arena, "(%s)^%s", a, exponents[pick(seed, COUNT_OF(exponents))]);
    case 1:
        return arena_format(arena, "%s(%s, %s)", pick(seed, 2) ? "min" : "max", a, b);
    case 2:
        return arena_format(arena, "if(x < u, %s, %s)", a, b);
    case 3:
    case 4:
    case 5:
        return arena_format(arena, "%s(%s)", calls[pick(seed, COUNT_OF(calls))], a);
    default:
        return arena_format(arena, "(%s %s %s)", a, signs[pick(seed, COUNT_OF(signs))], b);
    }
}

static Node random_node(Arena *arena, const Model *model, uint64_t *seed)
{
    const char *message = NULL;
    Node node = NODE_NONE;
    while (node == NODE_NONE)
        node = parse(arena, model, random_text(arena, seed, 1 + (int)pick(seed, 4)), &message);
    return node;
}

static Point random_point(Arena *arena, uint64_t *seed)
{
    double *values = numeric_random_matrix(arena, seed, 6, 1);
    return (Point){values[0] + 1, values + 1, values + 3, values + 4};
}

static double difference(const Model *model, Node node, const Point *point, double *variable, double h)
{
    double centre = *variable;
    *variable = centre + h;
    double above = model_evaluate(model, node, point);
    *variable = centre - h;
    double below = model_evaluate(model, node, point);
    *variable = centre;
    return (above - below) / (2 * h);
}

static void first_and_second_derivatives_match_differences(void **arena)
{
    const Model *model = small_model(*arena);
    const Node variables[] = {model->states.nodes[0], model->states.nodes[1], model->inputs.nodes[0],
                              model->parameters.nodes[0]};
    uint64_t seed = 11;
    size_t compared = 0;
    for (size_t trial = 0; trial < 6000; trial++) {
        Node node = random_node(*arena, model, &seed);
        if (trial % 3 == 0)
            node = graph_derivative(*arena, model->graph, node, variables[0]);
        Jacobian jacobian = graph_jacobian(*arena, model->graph, &node, 1, variables, COUNT_OF(variables));
        const Node *slopes = jacobian_dense(*arena, &jacobian);
        Point point = random_point(*arena, &seed);
        for (size_t j = 0; j < COUNT_OF(variables); j++) {
            double coarse = difference(model, node, &point, point.states + j, 1e-4),
                   fine = difference(model, node, &point, point.states + j, 1e-5);
            double exact = model_evaluate(model, slopes[j], &point),
                   size = 1 + fabs(fine) + fabs(model_evaluate(model, node, &point));
            /* Where two differences disagree there is a kink or a pole nearby, and they say nothing. */
            if (!(fabs(coarse - fine) < 1e-6 * size) || !isfinite(exact) || !isfinite(size))
                continue;
            assert_near(exact, fine, 1e-6 * size);
            compared += exact != 0;
        }
    }
    assert_true(compared > 2000);
}

static void assert_lane(const Tape *tape, const Model *model, const Node *nodes, size_t count,
                        const Point *point, size_t lane, bool exactly)
{
    for (size_t i = 0; i < count; i++) {
        double expected = model_evaluate(model, nodes[i], point),
               actual = tape->outputs[i * tape->stride + lane];
        if (!isfinite(expected))
            assert_false(isfinite(actual));
        else if (exactly || fabs(expected) < 1e3)
            assert_near(actual, expected, exactly ? 0 : 1e-9 * (1 + fabs(expected)));
    }
}

static void tapes_of_every_width_match_plain_evaluation(void **arena)
{
    enum { OUTPUTS = 12 };
    const size_t widths[] = {1, 1, 1, 2, 7, 12, 16, 19, 24, 32, 40, 50, 64, 65, 150};
    const Model *model = small_model(*arena);
    const Node inputs[] = {graph_variable(model->graph, KIND_TIME, 0), model->states.nodes[0],
                           model->states.nodes[1], model->inputs.nodes[0]};
    uint64_t seed = 3;
    for (size_t trial = 0; trial < 8 * COUNT_OF(widths); trial++) {
        Node nodes[OUTPUTS];
        for (size_t i = 0; i < OUTPUTS; i++)
            nodes[i] = i % 4 == 3 ? graph_derivative(*arena, model->graph, nodes[i - 1], inputs[1])
                                  : random_node(*arena, model, &seed);
        nodes[1] = nodes[0];
        TapePlan plan = {model->parameters.nodes,
                         2,
                         inputs,
                         4,
                         nodes,
                         OUTPUTS,
                         widths[trial % COUNT_OF(widths)],
                         .fixed_by_lane = trial % 2,
                         .portable = trial % 8 >= 6};
        Tape *tape = tape_new(*arena, model->graph, &plan);
        Point *points = NEW(*arena, Point, plan.lanes);
        for (size_t lane = 0; lane < plan.lanes; lane++) {
            Point *point = &points[lane];
            *point = random_point(*arena, &seed);
            point->parameters = plan.fixed_by_lane ? point->parameters : points[0].parameters;
            for (size_t i = 0; i < 4; i++)
                tape->inputs[i * tape->stride + lane] = i ? point->states[i - 1] : point->time;
            for (size_t i = 0; i < 2; i++)
                tape->fixed[i * tape->stride + lane] = point->parameters[i];
        }
        if (plan.fixed_by_lane)
            tape_prepare(tape);
        else
            tape_fix(tape, points[0].parameters);
        tape_run(tape);
        tape_run(tape);
        for (size_t lane = 0; lane < plan.lanes; lane++)
            assert_lane(tape, model, nodes, OUTPUTS, &points[lane], lane, plan.lanes == 1);
    }
}

static void no_operation_turns_nan_into_a_number(void **arena)
{
    const char *texts[] = {"sqrt(x)", "min(x, y)",   "max(y, x)", "x < y", "x == y",
                           "sign(x)", "if(x, y, u)", "curve(x)",  "p^x",   "x^y"};
    const Model *model = small_model(*arena);
    for (size_t i = 0; i < 2 * COUNT_OF(texts); i++) {
        const char *message = NULL;
        Node node = parse(*arena, model, texts[i / 2], &message);
        Tape *tape = model_tape_new(*arena, model, &node, 1, i % 2 ? 8 : 1, false);
        tape_fix(tape, VALUES(1, 1));
        tape_spread(tape, TAPE_ROW_STATES, NAN);
        tape_run(tape);
        assert_true(isnan(tape->outputs[0]));
    }
}

static void numbers_are_written_short_and_read_back_exactly(void **arena)
{
    (void)arena;
    char text[NUMBER_TEXT_SIZE];
    const double known[] = {0.1, 0.1 + 0.2, 1234.5, -3, 0};
    const char *written[] = {"0.1", "0.30000000000000004", "1234.5", "-3", "0"};
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        number_format(known[i], text);
        assert_string_equal(text, written[i]);
    }
    RandomStream stream = random_stream(1, "numbers");
    for (uint64_t i = 0; i < 200000; i++) {
        uint64_t bits = random_bits(stream, i);
        double value = 0;
        memcpy(&value, &bits, sizeof value);
        value = i % 4 == 1   ? random_normal(stream, i)
                : i % 4 == 2 ? ldexp(1, (int)(bits % 2098) - 1074)
                : i % 4 == 3 ? (double)(bits % 1000000) / 1000
                             : value;
        if (!isfinite(value))
            continue;
        size_t length = number_format(value, text);
        assert_true(strtod(text, NULL) == value && (i % 4 != 3 || length <= 7));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(operators_and_functions_mean_what_they_do_in_mathematics),
        ARENA_TEST(mistakes_give_their_character_and_their_cause),
        ARENA_TEST(first_and_second_derivatives_match_differences),
        ARENA_TEST(tapes_of_every_width_match_plain_evaluation),
        ARENA_TEST(no_operation_turns_nan_into_a_number),
        ARENA_TEST(numbers_are_written_short_and_read_back_exactly),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
