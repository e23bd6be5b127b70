/* All of a definition but its controller and its study: the true plant and what happens to it. */
#pragma once

#include "engine/control/instruments.h"
#include "engine/model/language/plant.h"
#include "engine/model/simulate/simulator.h"
#include "engine/model/uncertainty.h"
#include "engine/signal/clock.h"
#include "engine/signal/signal.h"

typedef struct Timing {
    double duration, step, tolerance;
    double absolute_tolerance; /* NAN if it is not given */
    size_t substeps;           /* 0 for error control */
    Clock clock;
} Timing;

/* NAN where there is none. */
typedef struct Limit {
    double min, max;
} Limit;

typedef struct Scenario {
    size_t seed;
    bool lacks_plant; /* set before reading, for a study that can do without */
    Plant plant;
    Timing *time; /* NULL if the definition has none */
    SignalMap inputs, setpoints, changes, disturbances;
    SymbolList measured;
    MAP_OF(Sensor) sensors;
    MAP_OF(Actuator) actuators;
    MAP_OF(Limit) limits;
    Uncertainty uncertainty;
    NumberMap operating_point;

    /* The same by the plant's indices, with defaults in the gaps. */
    const Signal **signal_of_input, **setpoint_of_output; /* NULL where there is none */
    Actuator *actuator_of_input;
    Sensor *sensor_of_output;
    bool *is_measured;
} Scenario;

extern const Option scenario_options[];

/* Reads the scenario's members of a definition, and leaves the plant's model as the reader's. */
void scenario_read(Place definition, Scenario *scenario);

/* How the true plant is integrated. */
SimulatorSettings scenario_simulator_settings(const Scenario *scenario);
