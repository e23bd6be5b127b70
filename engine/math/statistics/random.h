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

/* Where `index` goes in a shuffle of 0 .. count-1. */
uint64_t random_shuffled(RandomStream stream, uint64_t index, uint64_t count);

/* The value below which a standard normal variable lies with this probability, strictly between 0 and 1. */
double normal_quantile(double probability);
