/* The model as Embedded Model Control sees it: dx/dt = f0(x) + G(x) (u - base), with each output a chain of
 * one or two integrators whose top derivative is b(x) + D(x) (u - base).
 *
 * Here u is the m driven inputs. The time, the other inputs and the parameters are the "surroundings": known,
 * and taken as they come. A vector of "unknowns" holds the n states and then u. */
#pragma once

#include "engine/control/controller.h"
#include "engine/graph/derivative.h"

typedef struct EmcOutput {
    const char *name, *unit;
    Node node;
    Place place;   /* where a refusal about it points */
    size_t target; /* the target that is this very expression, or SIZE_MAX */
    size_t degree;
    Node speed; /* its first derivative if the degree is 2, else zero */
    Node top;   /* b */
} EmcOutput;

typedef struct EmcPlant {
    const ControlProblem *problem;
    const Model *model;
    size_t n, m;
    size_t *sensors; /* per state: the model's output that measures it, unless it is estimated */
    size_t *targets; /* [m] the model's outputs that have set points */
    EmcOutput *outputs;
    bool needs_equilibrium; /* some output is no target, so its goal is its value at rest */

    /* Per unknown: its limits, and a positive size, which is its range if it has one. */
    double *low, *high, *span;
    double *guard; /* per state: the model is never evaluated below this */

    double *base;         /* [m] 0, or the limit nearest to it */
    Node *drift;          /* f0 [n] */
    Jacobian effect;      /* G [n x m] */
    Node *decoupling;     /* D [m x m] */
    double *input_scales; /* [m] what makes the columns of D comparable */
} EmcPlant;

/* Fills in all but the outputs and the expressions. Every state must be measured or estimated, and there must
 * be as many set points as driven inputs. */
EmcPlant *emc_plant_new(Arena *arena, const ControlProblem *problem);

/* Adapts the sizes that no limits give, and the guards, to `count` equilibria that the plant should hold.
 * `units`, unless NULL, gives each unknown the unit in which the couplings are about equally strong. */
void emc_plant_fit(EmcPlant *plant, const double *const *equilibria, size_t count, const double *units);

const Variable *emc_unknown(const EmcPlant *plant, size_t k);

/* The initial unknowns, with the states guarded. */
void emc_initial_unknowns(const EmcPlant *plant, double *unknowns);

/* Puts the unknowns into a point of the model. */
void emc_place_unknowns(const EmcPlant *plant, const double *unknowns, Point *point);

/* Clamps states to where the model has finite slopes. `guarded` may be `states`. */
void emc_guard(const EmcPlant *plant, const double *states, double *guarded);

/* Whether the unknowns respect their limits. */
bool emc_is_admissible(const EmcPlant *plant, const double *unknowns);

/* Whether the controller drives this input of the model. */
bool emc_drives(const EmcPlant *plant, size_t input);

/* The longest delay of the inputs that act on an output, plus that of the sensors that it is made of. */
double emc_output_delay(const EmcPlant *plant, size_t j);

/* The outputs' expressions, as a list. */
Node *emc_output_nodes(Arena *arena, const EmcPlant *plant);
