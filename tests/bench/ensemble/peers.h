/* The four-tank ensemble written by hand, as someone who knew the plant at compile time would write it. */
#pragma once

#include <math.h>
#include <stddef.h>

enum { PEER_RUNS = 10000, PEER_STEPS = 3000, TANKS = 4 };

/* Both add up the final levels of all runs. */
void peer_scalar(double sums[TANKS]);
void peer_avx2(double sums[TANKS]);

/* Outflow over the root of the level, divided by the area. Outlets are spread evenly within 10 %. */
static inline double peer_outlet(size_t run, size_t tank)
{
    static const double areas[TANKS] = {1.31e-4, 1.51e-4, 0.927e-4, 0.882e-4}, primes[TANKS] = {2, 3, 5, 7};
    return areas[tank] * (0.9 + 0.2 * fmod((double)(run + 1) * sqrt(primes[tank]), 1)) * sqrt(2 * 9.81) /
           0.06;
}

static const double PEER_START[TANKS] = {0.65, 0.66, 0.65, 0.66};
static const double PEER_FEED[TANKS] = {0.3 * 1.63 / 216, 0.4 * 2 / 216, 0.6 * 2 / 216, 0.7 * 1.63 / 216};
