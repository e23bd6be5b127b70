/* Both forms ask the same of an ellipsoid z' inv(P) z <= 1 (the numbers are Luta and Aarvåg's):
 *
 *     [1 v'; v P] >= 0                     it holds each corner v of the box       (6.16d)
 *     1 - P_kk (gamma/lower_k)^2 >= 0      and lies within the box over gamma      (6.16c)
 *     -He(A P + B L + decay P) >= 0        V decays, at each site                  (6.16e, 6.36)
 *     [1 L_j; L_j' P] >= 0                 each input keeps within its bound       (6.22)
 *
 * In the lifted form z holds all monomials, and the sites are the corners of the box over gamma, each with
 * its own B. In the pointwise form z is s, and the sites are a grid of states, each with its own A, B and L.
 */
#include "engine/control/carleman/conditions.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/model/transform/lifting.h"

struct Conditions {
    Arena *arena;
    const CarlemanPlan *plan;
    const double *widths;
    Inequalities inequalities;
    Polynomial *rates; /* scaled */
    LiftedMatrices lifted;
    Monomials parts; /* L is the sum of an L_e times each of these; in the lifted form there is only 1 */
    size_t size, corners, sites, input_sites;
    double pace, gamma, decay;
    double *a, *b, *weights; /* of each site; the weights are the values of the parts */
    double *p, *l, *z, *product;
};

static void find_corner(const Conditions *c, size_t corner, double *v)
{
    for (size_t k = 0; k < c->size; k++)
        v[k] = corner >> k & 1 ? 1 : carleman_lower_bound(c->plan, &c->plan->monomials.items[k]);
}

static void unpack_p(const Conditions *c, const double *y, double *p)
{
    for (size_t i = 0; i < c->size; i++)
        for (size_t j = i; j < c->size; j++)
            p[i * c->size + j] = p[j * c->size + i] = *y++;
}

static const double *part_of_l(const Conditions *c, const double *y, size_t part)
{
    return y + c->size * (c->size + 1) / 2 + part * c->plan->inputs * c->size;
}

static void find_l(const Conditions *c, const double *y, size_t site)
{
    dense_apply_transposed(c->parts.count, c->plan->inputs * c->size, part_of_l(c, y, 0),
                           c->weights + site * c->parts.count, c->l);
}

/* [one v'; v P], with v times `factor`. */
static size_t bordered(const Conditions *c, double one, double factor, const double *v, double *matrix)
{
    size_t rows = c->size + 1;
    matrix[0] = one;
    for (size_t k = 0; k < c->size; k++)
        matrix[k + 1] = matrix[(k + 1) * rows] = factor * v[k];
    dense_copy_block(c->size, c->size, c->p, c->size, matrix + rows + 1, rows);
    return rows;
}

static size_t decay_block(const Conditions *c, size_t site, double *matrix)
{
    size_t n = c->size, m = c->plan->inputs;
    dense_multiply(n, n, n, c->a + site * n * n, c->p, matrix);
    dense_multiply(n, m, n, c->b + site * n * m, c->l, c->product);
    dense_axpy(n * n, 1, c->product, matrix);
    dense_axpy(n * n, c->decay, c->p, matrix);
    dense_symmetrise(n, matrix);
    dense_scale(n * n, -2 / c->pace, matrix);
    return n;
}

static size_t block(void *context, size_t index, double one, const double *y, double *matrix)
{
    const Conditions *c = context;
    unpack_p(c, y, c->p);
    if (index < c->corners) {
        find_corner(c, index, c->z);
        return bordered(c, one, one, c->z, matrix);
    }
    index -= c->corners;
    if (index < c->size) {
        double ratio = c->gamma / carleman_lower_bound(c->plan, &c->plan->monomials.items[index]);
        matrix[0] = one - c->p[index * c->size + index] * ratio * ratio;
        return 1;
    }
    index -= c->size;
    if (index < c->sites) {
        find_l(c, y, index);
        return decay_block(c, index, matrix);
    }
    index -= c->sites;
    find_l(c, y, index / c->plan->inputs);
    return bordered(c, one, 1, c->l + index % c->plan->inputs * c->size, matrix);
}

static void scale_rates(Conditions *c)
{
    const CarlemanPlan *plan = c->plan;
    size_t n = plan->states;
    double *units = NEW(c->arena, double, n + plan->inputs);
    dense_copy(n, c->widths, units);
    dense_copy(plan->inputs, plan->bounds, units + n);
    c->rates = COPY(c->arena, plan->expansion.rates, n);
    for (size_t i = 0; i < n; i++) {
        Polynomial *rate = &c->rates[i];
        rate->terms = rate->count ? COPY(c->arena, rate->terms, rate->count) : NULL;
        for (size_t k = 0; k < rate->count; k++) {
            Term *term = &rate->terms[k];
            term->coefficient *= monomial_value(&term->monomial, units) / units[i];
            if (term->monomial.degree == 1)
                c->pace = fmax(c->pace, fabs(term->coefficient));
        }
    }
}

Conditions *conditions_new(Arena *arena, const CarlemanPlan *plan, const double *widths)
{
    bool lifted = plan->form == FORM_LIFTED;
    size_t n = lifted ? plan->monomials.count : plan->states, m = plan->inputs;
    Conditions *c = NEW(arena, Conditions, 1);
    *c = (Conditions){.arena = arena,
                      .plan = plan,
                      .widths = widths,
                      .size = n,
                      .corners = (size_t)1 << n,
                      .parts = monomials_new(arena, plan->states, 0, lifted ? 0 : plan->order - 1),
                      .p = dense_new(arena, n, n),
                      .l = dense_new(arena, m, n),
                      .z = NEW(arena, double, n),
                      .product = dense_new(arena, n, n)};
    scale_rates(c);
    if (lifted) {
        Lifting lifting = lifting_new(arena, c->rates, plan->states, plan->order, true);
        c->lifted = lifting_matrices(arena, &lifting, m);
    }
    c->sites = lifted ? c->corners : (size_t)llround(pow((double)carleman_grid_levels(n), (double)n));
    c->input_sites = c->parts.count == 1 ? 1 : c->sites;
    c->a = dense_new(arena, c->sites, n * n);
    c->b = dense_new(arena, c->sites, n * m);
    c->weights = dense_new(arena, c->sites, c->parts.count);
    c->inequalities = (Inequalities){.unknowns = n * (n + 1) / 2 + c->parts.count * m * n,
                                     .count = c->corners + n + c->sites + c->input_sites * m,
                                     .largest = n + 1,
                                     .block = block,
                                     .context = c,
                                     .cancel = plan->problem->cancel};
    return c;
}

const Inequalities *conditions_inequalities(const Conditions *conditions)
{
    return &conditions->inequalities;
}

double conditions_pace(const Conditions *conditions)
{
    return conditions->pace;
}

/* B + M(v)/gamma, where column j of M(v) is N_j v. */
static void place_at_corner(Conditions *c, size_t site, double *a, double *b)
{
    size_t n = c->size, m = c->plan->inputs;
    find_corner(c, site, c->z);
    dense_copy(n * n, c->lifted.a, a);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < m; j++)
            b[i * m + j] =
                c->lifted.b[i * m + j] + dense_dot(n, c->lifted.n + (j * n + i) * n, c->z) / c->gamma;
}

/* ds/dt = A(s) s + B(s) w, where a term without an input is shared equally among its factors. */
static void place_on_grid(Conditions *c, size_t site, double *a, double *b)
{
    size_t n = c->size, m = c->plan->inputs, levels = carleman_grid_levels(n);
    for (size_t k = 0; k < n; k++, site /= levels)
        c->z[k] = (2 * (double)(site % levels) / (double)(levels - 1) - 1) / c->gamma;
    dense_fill(n * n, 0, a);
    dense_fill(n * m, 0, b);
    for (size_t i = 0; i < n; i++) {
        for (size_t k = 0; k < c->rates[i].count; k++) {
            const Term *term = &c->rates[i].terms[k];
            size_t degree = term->monomial.degree;
            bool has_input = term->monomial.factors[degree - 1] >= n;
            for (size_t position = has_input ? degree - 1 : 0; position < degree; position++) {
                Monomial rest = monomial_without(&term->monomial, position);
                double value = term->coefficient * monomial_value(&rest, c->z);
                size_t variable = term->monomial.factors[position];
                if (has_input)
                    b[i * m + variable - n] += value;
                else
                    a[i * n + variable] += value / (double)degree;
            }
        }
    }
}

void conditions_set(Conditions *c, double gamma, double decay)
{
    c->decay = decay;
    if (gamma == c->gamma)
        return;
    c->gamma = gamma;
    for (size_t site = 0; site < c->sites; site++) {
        (c->plan->form == FORM_LIFTED ? place_at_corner : place_on_grid)(
            c, site, c->a + site * c->size * c->size, c->b + site * c->size * c->plan->inputs);
        for (size_t e = 0; e < c->parts.count; e++)
            c->weights[site * c->parts.count + e] = monomial_value(&c->parts.items[e], c->z);
    }
}

Status conditions_law(const Conditions *c, const double *y, CarlemanLaw *law, Error *error)
{
    const Monomials *z = &c->plan->monomials;
    size_t n = c->size, m = c->plan->inputs;
    *law = (CarlemanLaw){dense_new(c->arena, m, z->count), n, COPY(c->arena, c->widths, c->plan->states),
                         dense_new(c->arena, n, n), dense_new(c->arena, n, n)};
    unpack_p(c, y, law->p);
    Status status = linalg_invert(c->arena, n, law->p, law->inverse, error);
    for (size_t e = 0; !status && e < c->parts.count; e++) {
        dense_multiply(m, n, n, part_of_l(c, y, e), law->inverse, c->l);
        for (size_t k = 0; k < n; k++) {
            Monomial monomial = monomial_product(&c->parts.items[e], &z->items[k]);
            size_t column = monomials_find(z, &monomial);
            for (size_t j = 0; j < m; j++)
                law->gain[j * z->count + column] +=
                    c->plan->bounds[j] * c->l[j * n + k] / monomial_value(&monomial, c->widths);
        }
    }
    return status;
}
