#include "engine/signal/clock.h"

#include <float.h>
#include <math.h>

Clock clock_new(double step, size_t last)
{
    Clock clock = {.step = step, .last = last, .numerator = step, .denominator = 1};
    double power = 1;
    for (int digits = 0; digits <= 15 && step * power < 1e7; digits++, power *= 10) {
        if (round(step * power) / power == step) {
            clock.numerator = round(step * power);
            clock.denominator = power;
            break;
        }
    }
    if (clock.numerator == step && step < 1 && 1 / round(1 / step) == step) {
        clock.numerator = 1;
        clock.denominator = round(1 / step);
    }
    clock.duration = clock_time(&clock, last);
    return clock;
}

double clock_position(const Clock *clock, double t)
{
    double position = t / clock->step, nearest = round(position);
    return fabs(position - nearest) <= 1e-9 + 4 * DBL_EPSILON * fabs(nearest) ? nearest : position;
}

double clock_snap(const Clock *clock, double t)
{
    double position = clock_position(clock, t);
    return position == floor(position) && position >= 0 && position <= (double)clock->last
               ? clock_time(clock, (size_t)position)
               : t;
}

Delay clock_delay(const Clock *clock, double time)
{
    double position = fmin(clock_position(clock, time), (double)clock->last + 1);
    size_t whole = (size_t)position;
    return (Delay){whole, position == (double)whole ? 0 : time - clock_time(clock, whole)};
}
