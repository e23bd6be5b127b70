/* Sampling a system with delays, after Astrom and Wittenmark, "Computer-Controlled Systems": a delay that is
 * no multiple of the step splits each interval between two successive commands. */
#include "engine/math/dense.h"
#include "engine/math/lti/linear_system.h"

#include <math.h>

typedef struct Line {
    size_t whole;        /* samples of delay */
    double fraction;     /* of one more */
    size_t first, depth; /* the states that hold its past values */
} Line;

static Line line_of(double delay, double step)
{
    double samples = delay / step, whole = floor(samples + 1e-9);
    Line line = {.whole = (size_t)whole, .fraction = samples - whole > 1e-9 ? samples - whole : 0};
    line.depth = line.whole + (line.fraction > 0);
    return line;
}

static bool feeds_through(const LinearSystem *system, size_t input)
{
    for (size_t i = 0; i < system->outputs; i++)
        if (system->d[i * system->inputs + input] != 0)
            return true;
    return false;
}

/* Lets the command of `age` samples ago act on the first n states through `column`. */
static void connect(LinearSystem *sampled, size_t input, const Line *line, size_t age, size_t n,
                    const double *column)
{
    if (age)
        dense_copy_block(n, 1, column, 1, sampled->a + line->first + age - 1, sampled->states);
    else
        dense_copy_block(n, 1, column, 1, sampled->b + input, sampled->inputs);
}

static void add_input(Arena *arena, const LinearSystem *system, const LinearSystem *plain, double step,
                      size_t input, const Line *line, LinearSystem *sampled)
{
    size_t n = system->states, m = system->inputs;
    double *early = NEW(arena, double, n), *late = NEW(arena, double, n);
    dense_copy_block(n, 1, plain->b + input, m, late, 1);
    if (line->fraction > 0) {
        dense_copy(n, late, early);
        /* The whole step did not overflow, so this part of it does not. */
        LinearSystem part = linear_system_select(arena, system, 1, &input, 0, NULL);
        linear_system_sample(arena, &part, (1 - line->fraction) * step, &part, NULL);
        late = part.b;
        dense_axpy(n, -1, late, early);
        connect(sampled, input, line, line->whole + 1, n, early);
    }
    connect(sampled, input, line, line->whole, n, late);
    if (line->depth)
        sampled->b[line->first * m + input] = 1;
    if (feeds_through(system, input))
        dense_copy_block(system->outputs, 1, system->d + input, m, sampled->c + line->first + line->whole,
                         sampled->states);
}

static void delay_output(LinearSystem *sampled, size_t output, const Line *line)
{
    if (!line->depth)
        return;
    size_t size = sampled->states;
    double *row = sampled->c + output * size;
    dense_copy(size, row, sampled->a + line->first * size);
    dense_scale(size, line->whole ? 0 : 1 - line->fraction, row);
    if (line->whole)
        row[line->first + line->whole - 1] = 1 - line->fraction;
    if (line->fraction > 0)
        row[line->first + line->whole] = line->fraction;
}

Status linear_system_sample_delayed(Arena *arena, const LinearSystem *system, double step,
                                    const double *input_delays, const double *output_delays,
                                    LinearSystem *sampled, size_t *depths, Error *error)
{
    size_t n = system->states, m = system->inputs, p = system->outputs, size = n;
    LinearSystem plain;
    Status status = linear_system_sample(arena, system, step, &plain, error);
    if (status)
        return status;
    Line *lines = NEW(arena, Line, m + p);
    for (size_t k = 0; k < m + p; k++) {
        const double *delays = k < m ? input_delays : output_delays;
        lines[k] = line_of(delays ? delays[k < m ? k : k - m] : 0, step);
        if (k < m && feeds_through(system, k))
            lines[k].depth = lines[k].whole + 1;
        lines[k].first = size;
        size += lines[k].depth;
        if (depths)
            depths[k] = lines[k].depth;
    }

    LinearSystem result = linear_system_new(arena, size, m, p);
    result.period = step;
    dense_copy_block(n, n, plain.a, n, result.a, size);
    dense_copy_block(p, n, plain.c, n, result.c, size);
    for (size_t k = 0; k < m + p; k++)
        for (size_t i = lines[k].first + 1; i < lines[k].first + lines[k].depth; i++)
            result.a[i * size + i - 1] = 1;
    for (size_t j = 0; j < m; j++)
        add_input(arena, system, &plain, step, j, &lines[j], &result);
    for (size_t i = 0; i < p; i++)
        delay_output(&result, i, &lines[m + i]);
    *sampled = result;
    return STATUS_OK;
}

/* The all-pass section of second order that is nearest to a delay at low frequencies: Pade's in continuous
 * time, with w = s, and Thiran's in discrete time, with w = z - 1. Its poles are those of w^2 + alpha w +
 * beta, and it passes `direct` of its input on at once. */
static LinearSystem all_pass_section(Arena *arena, double delay, double period)
{
    double alpha = 6 / delay, beta = 12 / (delay * delay), direct = 1, slope = -2 * alpha;
    if (period > 0) {
        double samples = delay / period;
        alpha = 6 / (samples + 1);
        beta = 2 * alpha / (samples + 2);
        direct = 1 - alpha + beta;
        slope = 2 * beta - alpha * (1 + direct);
    }
    double rate = sqrt(beta), keep = period > 0;
    LinearSystem section = linear_system_new(arena, 2, 1, 1);
    section.period = period;
    dense_copy(4, (double[]){keep, rate, -rate, keep - alpha}, section.a);
    section.b[1] = rate;
    section.c[0] = 1 - direct;
    section.c[1] = slope / rate;
    section.d[0] = direct;
    return section;
}

static LinearSystem one_delay(Arena *arena, double delay, double period, size_t longest_exact)
{
    double samples = period > 0 ? round(delay / period) : INFINITY;
    if (delay > 0 && samples > fmax((double)longest_exact, ALL_PASS_STATES)) {
        LinearSystem section = all_pass_section(arena, 2 * delay / ALL_PASS_STATES, period), chain = section;
        while (chain.states < ALL_PASS_STATES)
            chain = linear_system_series(arena, &chain, &section);
        return chain;
    }
    size_t n = delay > 0 ? (size_t)samples : 0;
    LinearSystem line = linear_system_new(arena, n, 1, 1);
    for (size_t i = 0; i < n; i++)
        *(i ? &line.a[i * n + i - 1] : line.b) = 1;
    *(n ? &line.c[n - 1] : line.d) = 1;
    return line;
}

LinearSystem linear_system_of_delays(Arena *arena, size_t count, const double *delays, double period,
                                     size_t longest_exact)
{
    LinearSystem *lines = NEW(arena, LinearSystem, count);
    size_t size = 0, first = 0;
    for (size_t k = 0; k < count; k++) {
        lines[k] = one_delay(arena, delays[k], period, longest_exact);
        size += lines[k].states;
    }
    LinearSystem all = linear_system_new(arena, size, count, count);
    all.period = period;
    for (size_t k = 0; k < count; first += lines[k++].states) {
        size_t n = lines[k].states;
        all.d[k * count + k] = lines[k].d[0];
        if (!n)
            continue;
        dense_copy_block(n, n, lines[k].a, n, all.a + first * size + first, size);
        dense_copy_block(n, 1, lines[k].b, 1, all.b + first * count + k, count);
        dense_copy(n, lines[k].c, all.c + k * size + first);
    }
    return all;
}
