/* What one series of a run is. */
#pragma once

typedef struct Column {
    const char *name; /* such as "h1.setpoint" */
    const char *unit; /* "" if the model names none */
} Column;
