#include "tests/unit/support/numeric.h"

#include "engine/math/dense.h"

#include <math.h>

void numeric_compare(size_t count, const double *actual, const double *expected, double tolerance,
                     const char *what, const char *file, int line)
{
    for (size_t i = 0; i < count; i++) {
        if (fabs(actual[i] - expected[i]) <= tolerance)
            continue;
        print_error("%s (entry %zu) is %.15g, not %.15g within %g\n", what, i, actual[i], expected[i],
                    tolerance);
        _fail(file, line);
    }
}

int numeric_open_arena(void **state)
{
    *state = arena_new();
    return *state == NULL;
}

int numeric_close_arena(void **state)
{
    arena_free(*state);
    return 0;
}

double numeric_random(uint64_t *seed)
{
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return ((double)(*seed >> 12) + 0.5) * 0x1p-51 - 1;
}

double *numeric_random_matrix(Arena *arena, uint64_t *seed, size_t rows, size_t columns)
{
    double *matrix = dense_new(arena, rows, columns);
    for (size_t i = 0; i < rows * columns; i++)
        matrix[i] = numeric_random(seed);
    return matrix;
}
