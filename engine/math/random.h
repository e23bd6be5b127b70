/* Counter-based random numbers: each is a pure function of (seed, stream, index), so a result does not depend
 * on the order in which they are drawn, nor on which process draws them. */
#pragma once

#include <stdint.h>

typedef struct RandomStream {
    uint64_t key;
} RandomStream;

/* Streams with different labels are independent. A JSON Pointer makes a good label: adding one noisy sensor
 * then leaves the others' noise as it was. */
RandomStream random_stream(uint64_t seed, const char *label);

uint64_t random_bits(RandomStream stream, uint64_t index);

/* Strictly between 0 and 1. */
double random_uniform(RandomStream stream, uint64_t index);

double random_normal(RandomStream stream, uint64_t index);
