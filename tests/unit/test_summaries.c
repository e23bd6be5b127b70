/* Sorting, summaries of many runs, and the random numbers behind the draws. */
#include "engine/math/dense.h"
#include "engine/math/processor.h"
#include "engine/math/sorted.h"
#include "engine/math/statistics/random.h"
#include "engine/math/statistics/row_kernels.h"
#include "engine/math/statistics/summaries.h"
#include "tests/unit/support/numeric.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { SHAPES = 6 };

/* Uniform, normal, log-normal, Cauchy, two clusters, and one that saturates in a third of the runs. */
static double value_of(size_t shape, size_t run)
{
    double p = random_uniform(random_stream(shape, "shape"), run), z = normal_quantile(p);
    const double values[SHAPES] = {
        1e6 + p, z, exp(2 * z), tan(M_PI * (p - 0.5)), p + (p > 0.3 ? 100 : 0), fmin(p, 0.67)};
    return values[shape];
}

static Summaries *gather(Arena *arena, size_t runs, size_t runs_a_part)
{
    Summaries *all = summaries_new(arena, SHAPES, runs, runs);
    Buffer part = {0};
    for (size_t first = 0; first < runs; first += runs_a_part) {
        size_t count = runs - first < runs_a_part ? runs - first : runs_a_part;
        Summaries *some = summaries_new(arena, SHAPES, runs, count);
        for (size_t run = first; run < first + count; run++) {
            size_t slot = summaries_add(some, 1);
            for (size_t shape = 0; shape < SHAPES; shape++)
                *summaries_cell(some, shape, slot) = value_of(shape, run);
        }
        buffer_clear(&part);
        summaries_write(some, &part);
        assert_true((double)part.size <= 16 + SHAPES + summaries_part_size(SORT_COLUMNS, runs, count));
        Cursor cursor = {part.data, part.size, false};
        summaries_merge(all, &cursor);
        assert_true(!cursor.overrun && cursor.left == 0);
    }
    buffer_free(&part);
    summaries_finish(all);
    return all;
}

static double *sorted_values(Arena *arena, size_t shape, size_t runs)
{
    double *values = NEW(arena, double, runs);
    for (size_t run = 0; run < runs; run++)
        values[run] = value_of(shape, run);
    qsort(values, runs, sizeof *values, compare_doubles);
    return values;
}

static void the_network_sorts_columns_of_any_length(void **arena)
{
    uint64_t seed = 1;
    for (size_t count = 1; count < 300; count += 1 + count / 20) {
        double *rows = numeric_random_matrix(*arena, &seed, count, SORT_COLUMNS),
               *column = NEW(*arena, double, count);
        for (size_t i = 0; i < count; i++)
            column[i] = rows[i * SORT_COLUMNS + count % SORT_COLUMNS];
        qsort(column, count, sizeof *column, compare_doubles);
        (count % 2 && processor_has_avx2() ? sort_columns_avx2 : sort_columns)(rows, count);
        for (size_t i = 0; i < count; i++)
            assert_near(rows[i * SORT_COLUMNS + count % SORT_COLUMNS], column[i], 0);
    }
}

static void each_instruction_set_puts_sorts_and_sums_rows(void **arena)
{
    enum { RUNS = 11 };
    const RowKernels *sets[] = {&ROW_KERNELS_PORTABLE, &ROW_KERNELS_AVX2};
    double *values = NEW(*arena, double, (size_t)SORT_COLUMNS *SUMMARIES_BATCH);
    for (size_t k = 0; k < SORT_COLUMNS; k++)
        for (size_t run = 0; run < RUNS; run++)
            values[k * SUMMARIES_BATCH + run] = (double)(100 * k + (run * 7 + k) % RUNS);
    for (size_t set = 0; set < 1 + (size_t)processor_has_avx2(); set++) {
        double rows[RUNS * SORT_COLUMNS], centre[SORT_COLUMNS], sum[SORT_COLUMNS], squares[SORT_COLUMNS];
        sets[set]->put(rows, RUNS, values);
        sets[set]->sort(rows, RUNS);
        memcpy(centre, rows, sizeof centre);
        sets[set]->sum_deviations(rows, RUNS, centre, sum, squares);
        for (size_t k = 0; k < SORT_COLUMNS; k++)
            assert_true(centre[k] == 100.0 * (double)k && sum[k] == 55 && squares[k] == 385);
        rows[1] = NAN;
        rows[6] = -INFINITY;
        sets[set]->sort(rows, RUNS);
        assert_true(rows[1] == 101 && rows[6] == 601 && rows[(RUNS - 1) * SORT_COLUMNS + 1] == INFINITY);
    }
}

/* All values are 7, but for one batch of the second group and one run of the third. */
static void runs_that_are_alike_may_be_followed_by_others(void **arena)
{
    const size_t batches[] = {3, 200}, size = 32;
    double *values = NEW(*arena, double, (size_t)SORT_COLUMNS *SUMMARIES_BATCH);
    for (size_t k = 0; k < COUNT_OF(batches); k++) {
        size_t runs = batches[k] * size;
        Summaries *summaries = summaries_new(*arena, 3 * (size_t)SORT_COLUMNS, runs, runs);
        for (size_t batch = 0; batch < batches[k]; batch++) {
            size_t slot = summaries_add(summaries, size);
            for (size_t group = 0; group < 3; group++) {
                dense_fill((size_t)SORT_COLUMNS * SUMMARIES_BATCH, group == 1 && batch == 1 ? 9 : 7, values);
                summaries_put(summaries, group * SORT_COLUMNS, SORT_COLUMNS, slot, size, values);
            }
            if (batch == 1)
                *summaries_cell(summaries, 2 * (size_t)SORT_COLUMNS, slot + 5) = 8;
        }
        summaries_finish(summaries);
        const double means[] = {7, 7 + 2.0 / (double)batches[k], 7 + 1.0 / (double)runs};
        for (size_t group = 0; group < 3; group++) {
            assert_near(summaries_spread(summaries, group * SORT_COLUMNS).mean, means[group], 1e-12);
            assert_near(summaries_quantile(summaries, group * SORT_COLUMNS, 0.5), 7, 0);
        }
    }
}

static void a_few_runs_give_exact_quantiles(void **arena)
{
    const Summaries *summaries = gather(*arena, 1000, 130);
    for (size_t shape = 0; shape < SHAPES; shape++) {
        const double *sorted = sorted_values(*arena, shape, 1000);
        assert_near(summaries_quantile(summaries, shape, 0.05), (sorted[49] + sorted[50]) / 2, 1e-9);
        assert_near(summaries_quantile(summaries, shape, 0.9995), sorted[999], 1e-9 * fabs(sorted[999]));
    }
}

static void many_runs_keep_their_moments_and_ranks_within_a_third_of_a_percent(void **arena)
{
    const size_t runs = 20000, sizes[] = {20, 70, 3000};
    const double probabilities[] = {0, 0.05, 0.5, 0.95, 1};
    const Summaries *summaries[COUNT_OF(sizes)];
    for (size_t k = 0; k < COUNT_OF(sizes); k++)
        summaries[k] = gather(*arena, runs, sizes[k]);
    for (size_t shape = 0; shape < SHAPES; shape++) {
        const double *sorted = sorted_values(*arena, shape, runs);
        long double sum = 0, squares = 0;
        for (size_t i = 0; i < runs; i++)
            sum += sorted[i];
        for (size_t i = 0; i < runs; i++)
            squares += (sorted[i] - sum / runs) * (sorted[i] - sum / runs);
        double std = sqrt((double)squares / (double)(runs - 1));
        for (size_t k = 0; k < COUNT_OF(sizes); k++) {
            Spread spread = summaries_spread(summaries[k], shape);
            assert_all_near(2, VALUES(spread.mean, spread.std), VALUES((double)(sum / runs), std),
                            1e-8 * std);
            for (size_t q = 0; q < COUNT_OF(probabilities); q++) {
                double p = probabilities[q], slack = p > 0 && p < 1 ? 0.0033 : 0;
                double low = sorted_quantile(sorted, 1, runs, p - slack),
                       high = sorted_quantile(sorted, 1, runs, p + slack);
                assert_near(summaries_quantile(summaries[k], shape, p) - low, (high - low) / 2,
                            (high - low) / 2);
            }
        }
    }
}

static void values_that_are_not_finite_are_left_out(void **arena)
{
    const double values[] = {NAN, 3, -INFINITY, 1, INFINITY};
    for (size_t runs = 5; runs <= 50000; runs *= 10000) {
        Summaries *summaries = summaries_new(*arena, 2, runs, runs);
        for (size_t run = 0; run < runs; run++) {
            size_t slot = summaries_add(summaries, 1);
            *summaries_cell(summaries, 0, slot) = values[run % 5];
            *summaries_cell(summaries, 1, slot) = NAN;
        }
        summaries_finish(summaries);
        Spread spread = summaries_spread(summaries, 0);
        assert_int_equal(spread.count, runs / 5 * 2);
        assert_all_near(
            3,
            VALUES(spread.mean, summaries_quantile(summaries, 0, 0.05), summaries_quantile(summaries, 0, 1)),
            VALUES(2, 1, 3), 1e-12);
        assert_true(isnan(summaries_spread(summaries, 1).mean) &&
                    isnan(summaries_quantile(summaries, 1, 0.5)));
    }
}

static void memory_does_not_grow_with_the_runs(void **arena)
{
    size_t before = arena_used(*arena);
    summaries_new(*arena, 500, 10000, 10000);
    size_t some = arena_used(*arena) - before;
    summaries_new(*arena, 500, 10000000, 10000000);
    assert_int_equal(arena_used(*arena) - before, 2 * some);
}

static void a_shuffle_takes_every_place_once(void **arena)
{
    for (size_t count = 1; count < 3000; count = 3 * count + 1) {
        bool *taken = NEW(*arena, bool, count);
        double product = 0, middle = ((double)count - 1) / 2;
        for (size_t i = 0; i < count; i++) {
            size_t place = random_shuffled(random_stream(1, "a"), i, count);
            assert_true(place < count && !taken[place]);
            taken[place] = true;
            product += ((double)place - middle) *
                       ((double)random_shuffled(random_stream(1, "b"), i, count) - middle);
        }
        assert_near(12 * product / pow((double)count, 3), 0, 3 / sqrt((double)count));
    }
}

static void normal_quantiles_invert_the_distribution(void **arena)
{
    (void)arena;
    assert_near(normal_quantile(0.975), 1.959963984540054, 1e-14);
    for (int k = 0; k < 200; k++) {
        double p = 0.5 * pow(0.83, k);
        assert_near(erfc(-normal_quantile(p) / sqrt(2)) / 2 / p, 1, 1e-12);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_network_sorts_columns_of_any_length),
        ARENA_TEST(each_instruction_set_puts_sorts_and_sums_rows),
        ARENA_TEST(runs_that_are_alike_may_be_followed_by_others),
        ARENA_TEST(a_few_runs_give_exact_quantiles),
        ARENA_TEST(many_runs_keep_their_moments_and_ranks_within_a_third_of_a_percent),
        ARENA_TEST(values_that_are_not_finite_are_left_out),
        ARENA_TEST(memory_does_not_grow_with_the_runs),
        ARENA_TEST(a_shuffle_takes_every_place_once),
        ARENA_TEST(normal_quantiles_invert_the_distribution),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
