/* What the parts of the simulator share. */
#pragma once

#include "engine/model/cell_solver.h"
#include "engine/model/simulate/events.h"
#include "engine/model/simulate/modes.h"
#include "engine/model/simulate/switches.h"

/* One form of the model's equations. */
typedef struct ModelForm {
    const Model *model;
    Evaluator *evaluator;
    CellRates *cells; /* these two for a model with cells */
    CellSolver *solver;
} ModelForm;

/* The reasons for which an argument of a surface can move within a stretch. */
typedef struct WatchReasons {
    bool always, if_forced, if_not_nominal;
} WatchReasons;

/* Of one call of simulator_advance(). */
typedef struct Pacing {
    bool is_watching;
    bool is_released; /* switches came so fast that error control has taken over from the modes */
    bool has_crossed; /* the last interval ended at a surface */
    double burst_start, blind_until;
    size_t burst, repeats;
} Pacing;

typedef struct Discrete {
    Function *next;
    double denominator; /* makes the period a whole number, so that its multiples round as samples do */
    double tick;        /* from which `next` was evaluated, or NAN */
} Discrete;

struct Simulator {
    Arena *arena;
    const Model *model;
    SimulatorSettings settings;
    bool has_own_equations;
    Integrator *integrator;
    OdeObserver observer;
    Times switches;
    Trial trial;
    /* The open form reads delayed values from inputs. The locked one reads the modes too. */
    ModelForm open, locked, *form;
    Surfaces surfaces;
    Modes *modes;   /* NULL without surfaces */
    Events *events; /* NULL without events */
    WatchReasons watch;
    Pacing pacing;
    Discrete discrete;
    bool has_started;
    Tape
        *held; /* the open form's rates, once it has inputs and parameters that stay for this call; or NULL */
    const OdeStep *step; /* in hand */
    double *states;      /* within it */
    Backflow backflow;   /* the first */
    double backflow_time;
};

/* hybrid.c: for a model with surfaces, events or delays. */
void hybrid_prepare(Simulator *simulator);
void hybrid_begin(Simulator *simulator, const Point *point);
Status hybrid_advance(Simulator *simulator, Point *point, Error *error);
/* Brings the trial to the point itself, after whatever jumps at its time. */
Status hybrid_look_at(Simulator *simulator, const Point *point, Error *error);
Status hybrid_fire_events(Simulator *simulator, Point *point, Error *error);

/* discrete.c */
void discrete_prepare(Simulator *simulator);
Status discrete_advance(Simulator *simulator, Point *point, double end, Error *error);

/* simulator_report.c */
Status simulator_explain(const Simulator *simulator, OdeTrouble trouble, Point *point, Error *error);
