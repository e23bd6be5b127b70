/* The noise and the resolution of a real sensor, estimated from its readings alone. Start from {0}. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { NOISE_LAGS = 12, NOISE_MEMORY = 2 * NOISE_LAGS };

typedef struct ReadingNoise {
    size_t count;
    double past[NOISE_MEMORY];
    double bends[NOISE_LAGS]; /* the mean size of the second difference, for each lag */
    double low, high, least_change;
    size_t least_changes; /* how many were about that small */
    bool has_repeated;
} ReadingNoise;

void reading_noise_add(ReadingNoise *noise, double reading);

/* The standard deviation. A smooth trend or a regular oscillation adds little to it. 0 while there are too
 * few readings to tell. */
double reading_noise_std(const ReadingNoise *noise);

/* The step of a converter, or 0 if the readings show none. */
double reading_noise_quantum(const ReadingNoise *noise);
