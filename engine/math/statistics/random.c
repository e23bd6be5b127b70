#include "engine/math/statistics/random.h"

#include <math.h>

static const uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15u;

/* The finaliser of SplitMix64 (Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators"). */
static uint64_t scramble(uint64_t bits)
{
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBu;
    return bits ^ (bits >> 31);
}

RandomStream random_stream(uint64_t seed, const char *label)
{
    uint64_t key = scramble(seed + GOLDEN_RATIO);
    for (; *label; label++)
        key = scramble(key + GOLDEN_RATIO * (unsigned char)*label);
    return (RandomStream){key};
}

uint64_t random_bits(RandomStream stream, uint64_t index)
{
    /* Scrambled before the key goes in, so that no stream is a shifted copy of another. */
    return scramble(scramble((index + 1) * GOLDEN_RATIO) ^ stream.key);
}

double random_uniform(RandomStream stream, uint64_t index)
{
    return ((double)(random_bits(stream, index) >> 12) + 0.5) * 0x1p-52;
}

double random_normal(RandomStream stream, uint64_t index)
{
    return sqrt(-2 * log(random_uniform(stream, 2 * index))) *
           cos(2 * M_PI * random_uniform(stream, 2 * index + 1));
}

/* A Feistel network shuffles all numbers of an even number of bits; those beyond `count` go round again. */
uint64_t random_shuffled(RandomStream stream, uint64_t index, uint64_t count)
{
    const uint64_t rounds = 6;
    unsigned half = 2;
    while (half < 31 && (uint64_t)1 << 2 * half < count)
        half++;
    uint64_t mask = ((uint64_t)1 << half) - 1;
    do {
        for (uint64_t round = 0; round < rounds; round++) {
            uint64_t left = index >> half, right = index & mask;
            index = right << half | ((left ^ random_bits(stream, right * rounds + round)) & mask);
        }
    } while (index >= count);
    return index;
}

/* A rough start from the tail's asymptote, then Halley's method, which triples the digits each time. */
double normal_quantile(double probability)
{
    double tail = fmin(probability, 1 - probability), square = -2 * log(tail);
    double x = tail > 0.1 ? sqrt(2 * M_PI) * (tail - 0.5) : -sqrt(square - log(2 * M_PI * (square - 2)));
    for (int k = 0; k < 3; k++) {
        double step = (erfc(-x * M_SQRT1_2) / 2 - tail) * sqrt(2 * M_PI) * exp(x * x / 2);
        x -= step / (1 + x * step / 2);
    }
    return probability > 0.5 ? -x : x;
}
