#include "engine/control/carleman/design.h"

#include "engine/control/carleman/decay.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"

/* At the largest rate itself the feasible set is a single point. */
#define DEFAULT_SHARE_OF_DECAY 0.9
/* From one value of gamma to the next, in search of a certified law. */
#define GAMMA_RETREAT 1.5

static Status refuse_region(const CarlemanPlan *plan, Error *error)
{
    const char *other_model = plan->form == FORM_LIFTED ? "the form \"pointwise\""
                              : plan->taylor > 1
                                  ? "\"taylor\": 1, whose law is checked on the plant all the same"
                                  : "another operating_point";
    return error_set(error, STATUS_INFEASIBLE,
                     "the design is infeasible even at a decay rate of 0. Try a smaller region, wider "
                     "input_bounds%s or %s",
                     isnan(plan->gamma) ? "" : ", leaving gamma out", other_model);
}

static Status design_at(Arena *arena, const CarlemanPlan *plan, DecaySearch *search, DecayBracket largest,
                        CarlemanDesign *design)
{
    Error *error = search->error;
    double most = largest.low.decay, decay = isnan(plan->decay) ? DEFAULT_SHARE_OF_DECAY * most : plan->decay;
    bool found = most > 0 && decay <= largest.high.decay && decay_is_feasible(search, largest.gamma, decay);
    if (search->status)
        return search->status;
    if (most == 0)
        return refuse_region(plan, error);
    if (!found)
        return error_set(error, STATUS_INFEASIBLE,
                         "the design is infeasible at a decay rate of %g: the largest is %.4g (decay_max, at "
                         "gamma = %.4g). Ask for less, leave decay out, or use a smaller region",
                         decay, most, largest.gamma);

    *design = (CarlemanDesign){.gamma = largest.gamma, .decay = decay, .decay_max = most};
    Status status = lmi_shorten(search->solver, search->y, &design->shortest, error);
    design->norm = dense_norm(conditions_inequalities(search->conditions)->unknowns, search->y);
    design->margin = lmi_margin(search->solver, search->y);
    if (!status)
        status = conditions_law(search->conditions, search->y, &design->law, error);
    return status ? status : carleman_verify(arena, plan, &design->law, &design->verdict, error);
}

static bool ends_the_run(Status status)
{
    return status == STATUS_CANCELLED || status == STATUS_NO_MEMORY;
}

/* If the fastest law fails the check, a larger gamma keeps the ellipsoid nearer to where the Taylor model
 * holds. */
static Status design_for(Arena *arena, const CarlemanPlan *plan, const double *widths, CarlemanDesign *design,
                         Error *error)
{
    Conditions *conditions = conditions_new(arena, plan, widths);
    const Inequalities *inequalities = conditions_inequalities(conditions);
    DecaySearch search = {conditions, lmi_solver_new(arena, inequalities),
                          NEW(arena, double, inequalities->unknowns), error, STATUS_OK};
    if (!isnan(plan->gamma))
        return design_at(arena, plan, &search, decay_largest_at(&search, plan->gamma), design);

    DecayBracket largest = decay_largest(&search, plan->gamma_limit);
    const Status first = design_at(arena, plan, &search, largest, design);
    if (first ? first != STATUS_NOT_FINITE : design->verdict.rate > 0)
        return first;
    search.error = &(Error){0};
    while (largest.gamma * GAMMA_RETREAT < plan->gamma_limit) {
        CarlemanDesign candidate = {0};
        largest = decay_largest_at(&search, largest.gamma * GAMMA_RETREAT);
        Status status = design_at(arena, plan, &search, largest, &candidate);
        if (ends_the_run(status))
            return status;
        if (status == STATUS_INFEASIBLE)
            break;
        if (!status && candidate.verdict.rate > 0) {
            *design = candidate;
            return STATUS_OK;
        }
    }
    return first;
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
        if (ends_the_run(status))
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

Status carleman_calm(Arena *arena, const CarlemanPlan *plan, double decay, CarlemanDesign *design,
                     Error *error)
{
    CarlemanPlan *calmer = COPY(arena, plan, 1);
    calmer->decay = decay;
    Conditions *conditions = conditions_new(arena, calmer, design->law.widths);
    const Inequalities *inequalities = conditions_inequalities(conditions);
    DecaySearch search = {conditions, lmi_solver_new(arena, inequalities),
                          NEW(arena, double, inequalities->unknowns), error, STATUS_OK};
    Probe largest = {.decay = design->decay_max};
    return design_at(arena, calmer, &search,
                     (DecayBracket){.gamma = design->gamma, .low = largest, .high = largest}, design);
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
