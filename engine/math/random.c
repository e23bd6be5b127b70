#include "engine/math/random.h"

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
