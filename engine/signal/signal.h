/* A SIGNAL of a definition: a value as a function of time. playback.h evaluates one. */
#pragma once

#include "engine/model/model.h"
#include "engine/spec/option.h"

typedef enum SignalKind {
    SIGNAL_DEFAULT, /* "initial": the variable keeps the value that it would have without a signal */
    SIGNAL_CONSTANT,
    SIGNAL_EXPRESSION,
    SIGNAL_STEPS,
    SIGNAL_RAMPS,
    SIGNAL_PRBS,
    SIGNAL_DRIFT,
} SignalKind;

/* The options of the two random signals. An `offset` of NAN stands for the variable's default. */
typedef struct RandomSignal {
    double amplitude, offset, hold, start, frequency, seed;
} RandomSignal;

typedef struct Signal {
    SignalKind kind;
    const char *pointer; /* its place in the definition, which also labels its random numbers */
    double constant;
    const Model *model; /* whose graph holds the expression, and whose nominal parameters it may use */
    Node expression;
    size_t count; /* of the points of steps or ramps, in rising time */
    const double *times, *values;
    bool is_logged; /* the points are a dataset's rows */
    RandomSignal random;
} Signal;

typedef MAP_OF(Signal) SignalMap;

/* Option.range applies to a constant and to the values of steps and ramps. */
extern const OptionType option_signal;
extern const Option any_signal, not_negative_signal;
