/* Finding a number's place among sorted ones. */
#pragma once

#include <stddef.h>

/* How many of the rising `values` are at most `x`. */
static inline size_t count_up_to(const double *values, size_t count, double x)
{
    size_t low = 0, high = count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (values[middle] <= x)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* For qsort(). */
static inline int compare_doubles(const void *left, const void *right)
{
    double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}
