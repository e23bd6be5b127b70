/* Logs as the source of a kernel, or of its validation. */
#pragma once

#include "engine/control/kernel/convolution.h"
#include "engine/control/kernel/ports.h"
#include "engine/signal/dataset.h"

typedef struct Log {
    Recording recording;
    MAP_OF(const char *) columns;
    NumberList rows;
    NumberMap rested_at;
    Place place;
} Log;

typedef LIST_OF(Log) Logs;

extern const Option log_option;

/* Loads each log's columns for the ports, as one trace each, or refuses and returns NULL. The rows must be
 * evenly spaced, by `*step` or a whole fraction of it. A `*step` of NAN becomes the first log's. */
Trace *logs_load(const Logs *logs, const Ports *inputs, const Ports *outputs, double *step);
