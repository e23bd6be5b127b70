#include "engine/control/carleman/design.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/math/lmi.h"

/* How closely the largest decay rate is found: at the end, and while values of gamma are compared. */
#define FINE 1e-4
#define COARSE 0.02
/* At the largest rate itself the feasible set is a single point. */
#define DEFAULT_SHARE_OF_DECAY 0.9
/* A rate below this share of the pace is as good as none. */
#define LEAST_DECAY 1e-9

typedef struct Search {
    Conditions *conditions;
    LmiSolver *solver;
    double *y;
    Error *error;
    Status status; /* once it is set, nothing more is solved */
} Search;

/* The largest decay rate lies between these. */
typedef struct Bracket {
    double gamma, low, high;
} Bracket;

static bool feasible(Search *search, double gamma, double decay)
{
    bool found = false;
    conditions_set(search->conditions, gamma, decay);
    /* P is below 1/gamma^2 and L about its root, so this bound does not bind. */
    if (!search->status)
        search->status = lmi_find(search->solver, 10 / (gamma * gamma), search->y, &found, search->error);
    return found;
}

static void narrow(Search *search, Bracket *bracket, double tolerance)
{
    double pace = conditions_pace(search->conditions);
    while (!search->status && bracket->high > LEAST_DECAY * pace &&
           bracket->low < (1 - tolerance) * bracket->high) {
        double decay = isinf(bracket->high) ? (bracket->low > 0 ? 2 * bracket->low : pace)
                       : bracket->low > 0   ? sqrt(bracket->low * bracket->high)
                                            : bracket->high / 4;
        *(feasible(search, bracket->gamma, decay) ? &bracket->low : &bracket->high) = decay;
    }
}

/* The rate rises as gamma falls and the ellipsoid gains freedom, until the inputs' bounds and the
 * nonlinearity take over. One solve shows whether a value beats the best so far. */
static Bracket search_gamma(Search *search, const CarlemanPlan *plan)
{
    static const double shares_of_limit[] = {0.95, 0.85, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.14, 0.1, 0.05, 0.02};
    size_t count = isnan(plan->gamma) ? COUNT_OF(shares_of_limit) : 1;
    Bracket best = {NAN, 0, 0};
    for (size_t k = 0, misses = 0; k < count && misses < 3; k++) {
        double gamma = isnan(plan->gamma) ? shares_of_limit[k] * plan->gamma_limit : plan->gamma;
        Bracket bracket = {gamma, best.high, INFINITY};
        bool better = feasible(search, gamma, bracket.low);
        if (better)
            narrow(search, &bracket, COARSE);
        if (better && bracket.low > 0)
            best = bracket;
        misses = better || best.low == 0 ? 0 : misses + 1;
    }
    narrow(search, &best, FINE);
    return best;
}

static Status design_for(Arena *arena, const CarlemanPlan *plan, const double *widths, CarlemanDesign *design,
                         Error *error)
{
    Conditions *conditions = conditions_new(arena, plan, widths);
    const Inequalities *inequalities = conditions_inequalities(conditions);
    Search search = {conditions, lmi_solver_new(arena, inequalities),
                     NEW(arena, double, inequalities->unknowns), error, STATUS_OK};
    Bracket best = search_gamma(&search, plan);
    double decay = isnan(plan->decay) ? DEFAULT_SHARE_OF_DECAY * best.low : plan->decay;
    bool found = best.low > 0 && decay <= best.high && feasible(&search, best.gamma, decay);
    if (search.status)
        return search.status;
    if (best.low == 0)
        return error_set(error, STATUS_INFEASIBLE,
                         "the design is infeasible even at a decay rate of 0: the inputs cannot hold the "
                         "plant in this region. "
                         "Try a smaller region, wider input_bounds%s%s",
                         isnan(plan->gamma) ? "" : ", leaving gamma out",
                         plan->form == FORM_LIFTED ? " or the form \"pointwise\"" : " or another order");
    if (!found)
        return error_set(error, STATUS_INFEASIBLE,
                         "the design is infeasible at a decay rate of %g: the largest is %.4g (decay_max, at "
                         "gamma = %.4g). Ask for less, "
                         "leave decay out, or use a smaller region",
                         decay, best.low, best.gamma);

    *design = (CarlemanDesign){.gamma = best.gamma, .decay = decay, .decay_max = best.low};
    Status status = lmi_shorten(search.solver, search.y, &design->shortest, error);
    design->norm = dense_norm(inequalities->unknowns, search.y);
    design->margin = lmi_margin(search.solver, search.y);
    if (!status)
        status = conditions_law(conditions, search.y, &design->law, error);
    return status ? status : carleman_verify(arena, plan, &design->law, &design->verdict, error);
}

/* A region that nobody asked for shrinks until its law is certified. Failing that, the first law stands. */
static Status search_region(Arena *arena, const CarlemanPlan *plan, CarlemanDesign *design, Error *error)
{
    const size_t attempts = plan->region.count ? 1 : 6;
    double *widths = COPY(arena, plan->widths, plan->states);
    Status status = STATUS_OK;
    bool has_law = false;
    for (size_t k = 0; k < attempts; k++, dense_scale(plan->states, 1.0 / 3, widths)) {
        CarlemanDesign candidate = {0};
        status = design_for(arena, plan, widths, &candidate, error);
        if (status == STATUS_CANCELLED || status == STATUS_NO_MEMORY)
            return status;
        if (status)
            continue;
        if (!has_law || candidate.verdict.rate > 0)
            *design = candidate;
        has_law = true;
        if (candidate.verdict.rate > 0)
            break;
    }
    return has_law ? STATUS_OK : status;
}

double *carleman_closed_loop(Arena *arena, const CarlemanPlan *plan, const CarlemanLaw *law)
{
    size_t n = plan->states, m = plan->inputs;
    double *gain = dense_new(arena, m, n), *closed = dense_new(arena, n, n);
    dense_copy_block(m, n, law->gain, plan->monomials.count, gain, n);
    dense_multiply(n, m, n, plan->linear.b, gain, closed);
    dense_axpy(n * n, 1, plan->linear.a, closed);
    return closed;
}

/* Solves F' Q + Q F = -I for the scaled closed loop F, shifted by half its slowest rate. False if unstable.
 */
static bool solve_lyapunov(Arena *arena, const CarlemanPlan *plan, const CarlemanLaw *law, double *q)
{
    size_t n = plan->states;
    double *f = carleman_closed_loop(arena, plan, law), *system = dense_new(arena, n * n, n * n);
    Roots poles;
    if (roots_of_matrix(arena, n, f, &poles, NULL) || !(poles.real[0] < 0))
        return false;
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++)
            f[i * n + j] =
                f[i * n + j] * plan->widths[j] / plan->widths[i] - (i == j ? poles.real[0] / 2 : 0);
    for (size_t row = 0; row < n * n; row++) {
        for (size_t k = 0, i = row / n, j = row % n; k < n; k++) {
            system[row * n * n + k * n + j] -= f[k * n + i];
            system[row * n * n + i * n + k] -= f[k * n + j];
        }
    }
    dense_identity(n, q);
    return !linalg_solve(arena, n * n, system, 1, q, q, NULL);
}

/* A given gain comes with no V. That of its linear closed loop serves, scaled to just hold the region. */
static Status check_given_gain(Arena *arena, const CarlemanPlan *plan, CarlemanDesign *design, Error *error)
{
    size_t n = plan->states, columns = plan->monomials.count;
    CarlemanLaw *law = &design->law;
    *design = (CarlemanDesign){.law = {.gain = dense_new(arena, plan->inputs, columns)},
                               .verdict = {.rate = NAN},
                               .gamma = NAN,
                               .decay = NAN,
                               .decay_max = NAN,
                               .norm = NAN,
                               .margin = NAN};
    for (size_t j = 0; j < plan->inputs; j++)
        dense_copy(columns, plan->gain.items[j].items, law->gain + j * columns);
    double *q = plan->region.count ? dense_new(arena, n, n) : NULL;
    if (!q || !solve_lyapunov(arena, plan, law, q))
        return STATUS_OK;

    *law = (CarlemanLaw){law->gain, n, plan->widths, dense_new(arena, n, n), q};
    double largest = 0, corner[MOST_DESIGN_STATES];
    for (size_t signs = 0; signs < (size_t)1 << n; signs++) {
        for (size_t i = 0; i < n; i++)
            corner[i] = signs >> i & 1 ? plan->widths[i] : -plan->widths[i];
        largest = fmax(largest, carleman_lyapunov(plan, law, corner));
    }
    dense_scale(n * n, 1 / largest, q);
    if (!linalg_invert(arena, n, q, law->p, NULL))
        return carleman_verify(arena, plan, law, &design->verdict, error);
    law->size = 0;
    return STATUS_OK;
}

Status carleman_design(Arena *arena, const CarlemanPlan *plan, CarlemanDesign *design, Error *error)
{
    if (plan->gain.count)
        return check_given_gain(arena, plan, design, error);
    /* An attempt that failed must not leave its message behind if a later one succeeds. */
    Error cause = {0};
    Status status = search_region(arena, plan, design, &cause);
    return status && status != STATUS_CANCELLED ? error_set(error, status, "%s", cause.message) : status;
}
