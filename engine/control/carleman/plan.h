/* What a Carleman controller is asked for, and all that is settled before any inequality is solved. */
#pragma once

#include "engine/control/controller.h"
#include "engine/math/lti/linear_system.h"
#include "engine/model/transform/taylor.h"

typedef enum Form { FORM_POINTWISE, FORM_LIFTED } Form;

/* Of a design. The grid of the pointwise form and the corners of the lifted one grow exponentially. */
enum { MOST_DESIGN_STATES = 8, MOST_LIFTED_SIZE = 8, MOST_GAIN_COLUMNS = 5000 };

typedef struct CarlemanPlan {
    /* The options. */
    size_t order, taylor;
    int form;
    NumberMap region, input_bounds;
    double gamma, even, decay;
    LIST_OF(NumberList) gain;
    bool integral;

    /* What carleman_plan() adds. Inputs are the driven ones, in their order. */
    const ControlProblem *problem; /* from create() on, without the delay that a prediction bridges */
    size_t states, inputs;
    Expansion expansion; /* affine, in the driven inputs */
    LinearSystem linear;
    Monomials monomials;                   /* of the law */
    double *widths;                        /* of the region; a first guess if `region` is absent */
    double *bounds;                        /* of the inputs' deviations */
    double gamma_limit;                    /* which no feasible gamma reaches */
    Warnings *warnings;                    /* for the run to pass on */
    const struct CarlemanDesign *on_trial; /* a finished design, for create() to take */
} CarlemanPlan;

/* The controller's check. */
void carleman_plan(Place place, ControlProblem *problem, void *options);

/* The points on each axis at which the pointwise form imposes its inequalities. */
static inline size_t carleman_grid_levels(size_t states)
{
    return states <= 5 ? 5 : 3;
}

/* The lower bound of a monomial in the lifted form's box, whose upper bounds are 1. */
double carleman_lower_bound(const CarlemanPlan *plan, const Monomial *monomial);

/* Whether a value is the operating point's, as far as one who types it can tell. */
static inline bool carleman_near(double value, double at_point, const Variable *variable)
{
    return fabs(value - at_point) <= 1e-6 * fmax(variable_scale(variable, at_point), value == 0 ? 1e-6 : 0);
}
