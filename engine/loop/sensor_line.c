#include "engine/loop/sensor_line.h"

void sensor_line_init(SensorLine *line, Arena *arena, const Sensor *sensor, const char *name,
                      const Clock *clock)
{
    *line = (SensorLine){.sensor = *sensor,
                         .delay = clock_delay(clock, sensor->delay),
                         .label = arena_format(arena, "/sensors/%s", name)};
    line->caught = NEW(arena, double, line->delay.whole + 1);
}

void sensor_line_start(SensorLine *line, uint64_t seed, double initial)
{
    line->noise = random_stream(seed, line->label);
    line->initial = line->caught[0] = initial;
}

void sensor_line_catch(SensorLine *line, size_t sample, double value)
{
    line->caught[sample % (line->delay.whole + 1)] = value;
}

double sensor_line_read(SensorLine *line, size_t sample, double value)
{
    const Sensor *sensor = &line->sensor;
    size_t whole = line->delay.whole;
    if (sensor->delay > 0) {
        if (line->delay.rest == 0)
            sensor_line_catch(line, sample, value);
        value = sample < whole ? line->initial : line->caught[(sample - whole) % (whole + 1)];
    }
    value = sensor->gain * value + sensor->bias;
    if (sensor->noise > 0)
        value += sensor->noise * random_normal(line->noise, sample);
    return quantise(value, sensor->quantum);
}
