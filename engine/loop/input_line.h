/* One input on its way to the plant: from a command or a signal, through the actuator and its delay.
 *
 * A command holds for a sample. A signal is followed between samples too, unless there is a rate limit. */
#pragma once

#include "engine/control/instruments.h"
#include "engine/signal/playback.h"

typedef struct InputLine {
    Actuator actuator;
    const Clock *clock;
    Delay delay;
    Playback *signal;
    double initial;
    size_t sample;   /* the latest that was sent */
    double command;  /* as asked for at that sample */
    double limited;  /* after clipping and the rate limit */
    double shaped;   /* and after rounding */
    double *pending; /* a ring of the shaped commands, with NAN where the signal is followed */
    size_t pending_size;
} InputLine;

void input_line_init(InputLine *line, Arena *arena, const Actuator *actuator, const Signal *signal,
                     const Clock *clock);
void input_line_start(InputLine *line, uint64_t seed, double initial);

/* Sends the command of the next sample. `follows_signal` says that it is the signal's own value. */
void input_line_send(InputLine *line, size_t sample, double command, bool follows_signal);

/* What reaches the plant at `t`, which lies between the latest sample and the next. */
double input_line_at(InputLine *line, double t);

/* The first time after `t` at which that may jump; it may lie beyond the next sample. */
double input_line_next_break(const InputLine *line, double t);

/* The mean of what is sent from the latest sample to the next, before its delay. */
double input_line_mean_sent(const InputLine *line);
