/* For white noise of deviation s, d = y[k] - 2 y[k-L] + y[k-2L] has E|d| = s sqrt(12/pi) at every lag L. A
 * sine of period P passes with the gain 4 sin^2(pi L/P), which is below 0.23 for one of the first 12 lags. So
 * the least E|d| over those lags measures the noise, even in a loop that oscillates from sample to sample. */
#include "engine/signal/reading_noise.h"

#include <math.h>

/* The means forget, so that a transient at the start does not count for ever. */
enum { WINDOW = 200, FEWEST_TERMS = 8 };

/* A converter's step comes again and again, but for the rounding of its text, and is small beside the range.
 */
enum { FEWEST_STEPS = 4 };
static const double STEP_ROUNDING = 0.1;

static double reading_before(const ReadingNoise *noise, size_t samples)
{
    return noise->past[(noise->count - samples) % NOISE_MEMORY];
}

void reading_noise_add(ReadingNoise *noise, double reading)
{
    if (noise->count == 0)
        *noise = (ReadingNoise){.low = reading, .high = reading, .least_change = INFINITY};
    double change = noise->count ? fabs(reading - reading_before(noise, 1)) : INFINITY;
    noise->has_repeated |= change == 0;
    if (change > 0 && change < (1 - STEP_ROUNDING) * noise->least_change) {
        noise->least_change = change;
        noise->least_changes = 0;
    }
    noise->least_changes += fabs(change - noise->least_change) <= STEP_ROUNDING * change && change > 0;
    noise->low = fmin(noise->low, reading);
    noise->high = fmax(noise->high, reading);
    for (size_t lag = 1; lag <= NOISE_LAGS && 2 * lag <= noise->count; lag++) {
        double bend = fabs(reading - 2 * reading_before(noise, lag) + reading_before(noise, 2 * lag));
        double terms = fmin((double)(noise->count - 2 * lag + 1), WINDOW);
        noise->bends[lag - 1] += (bend - noise->bends[lag - 1]) / terms;
    }
    noise->past[noise->count++ % NOISE_MEMORY] = reading;
}

double reading_noise_std(const ReadingNoise *noise)
{
    if (noise->count < NOISE_MEMORY + FEWEST_TERMS)
        return 0;
    double least = INFINITY;
    for (size_t k = 0; k < NOISE_LAGS; k++)
        least = fmin(least, noise->bends[k]);
    return least / sqrt(12 / M_PI);
}

double reading_noise_quantum(const ReadingNoise *noise)
{
    bool has_levels = noise->has_repeated && noise->least_changes >= FEWEST_STEPS &&
                      FEWEST_STEPS * noise->least_change <= noise->high - noise->low;
    return has_levels ? noise->least_change : 0;
}
