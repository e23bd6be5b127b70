#include "engine/control/emc/stability.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/model/linearise.h"

#include <stdlib.h>

/* A real part below this share of the fastest rate is rounding error. */
static const double NEGLIGIBLE_RATE = 1e-11;

bool emc_linearise(Arena *arena, const EmcPlant *plant, const Point *point, LinearSystem *system)
{
    size_t n = plant->n, m = plant->m;
    Model model = *plant->model;
    model.outputs = (Variables){m, NEW(arena, Variable, m), emc_output_nodes(arena, plant)};
    for (size_t j = 0; j < m; j++)
        model.outputs.items[j].name = plant->outputs[j].name;
    LinearSystem whole;
    if (model_linearise(arena, &model, point, &whole, NULL))
        return false;
    *system = linear_system_select(arena, &whole, m, plant->problem->driven, m, NULL);
    for (size_t i = 0; i < n; i++) {
        for (size_t k = 0; k < n; k++)
            system->a[i * n + k] *= plant->span[k] / plant->span[i];
        for (size_t l = 0; l < m; l++) {
            system->b[i * m + l] *= plant->span[n + l] / plant->span[i];
            system->c[l * n + i] *= plant->span[i];
        }
    }
    return true;
}

typedef struct Root {
    double real, imaginary;
} Root;

static int by_size(const void *a, const void *b)
{
    const Root *p = a, *q = b;
    double first = hypot(p->real, p->imaginary), second = hypot(q->real, q->imaginary);
    return (first > second) - (first < second);
}

static int from_right(const void *a, const void *b)
{
    const Root *p = a, *q = b;
    if (p->real != q->real)
        return p->real < q->real ? 1 : -1;
    return (p->imaginary < q->imaginary) - (p->imaginary > q->imaginary);
}

/* The pencil, not linear_system_zeros(): a mode that no output shows belongs to the zero dynamics too. */
bool emc_zero_dynamics(Arena *arena, const EmcPlant *plant, const LinearSystem *system, Roots *zeros)
{
    size_t n = plant->n, m = plant->m, size = n + m, count = n;
    for (size_t j = 0; j < m; j++)
        count -= plant->outputs[j].degree;
    LinearSystem s = linear_system_balance(arena, system, NULL);
    double *pencil = dense_new(arena, size, size), *mass = dense_new(arena, size, size);
    dense_copy_block(n, n, s.a, n, pencil, size);
    dense_copy_block(n, m, s.b, m, pencil + n, size);
    dense_copy_block(m, n, s.c, n, pencil + n * size, size);
    for (size_t i = 0; i < n; i++)
        mass[i * size + i] = 1;
    *zeros = (Roots){count, NEW(arena, double, size), NEW(arena, double, size)};
    if (count > n ||
        linalg_generalised_eigenvalues(arena, size, pencil, mass, zeros->real, zeros->imaginary, NULL))
        return false;

    Root *roots = NEW(arena, Root, size);
    double negligible = NEGLIGIBLE_RATE * dense_max_norm(n * n, s.a);
    for (size_t k = 0; k < size; k++) {
        double real = isnan(zeros->real[k]) ? INFINITY : zeros->real[k];
        roots[k] = (Root){fabs(real) <= negligible ? 0 : real, zeros->imaginary[k]};
    }
    qsort(roots, size, sizeof *roots, by_size);
    qsort(roots, count, sizeof *roots, from_right);
    for (size_t k = 0; k < count; k++) {
        zeros->real[k] = roots[k].real;
        zeros->imaginary[k] = roots[k].imaginary;
    }
    return dense_all_finite(count, zeros->real);
}

/* Every state has the same gains, so each of the model's poles can be taken alone. The rows and columns are
 * the real and imaginary parts of the errors in x, d and s. */
double emc_predictor_radius(Arena *arena, const EmcPlant *plant, const EmcGains *gains,
                            const LinearSystem *system)
{
    enum { SIZE = 2 * EMC_FIRST_ORDER };
    Roots poles;
    if (linear_system_poles(arena, system, &poles, NULL))
        return NAN;
    double step = plant->problem->clock.step, largest = 0;
    for (size_t k = 0; k < poles.count; k++) {
        double a[SIZE][SIZE], radius = NAN;
        dense_identity(SIZE, &a[0][0]);
        for (size_t row = 0; row < SIZE; row++) {
            a[row][row % 2] -= gains->l[row / 2];
            if (row + 2 < SIZE)
                a[row][row + 2] = 1;
        }
        a[1][1] = a[0][0] += step * poles.real[k];
        a[1][0] = step * poles.imaginary[k];
        a[0][1] = -a[1][0];
        if (linalg_spectral_radius(arena, SIZE, &a[0][0], &radius, NULL))
            return NAN;
        largest = fmax(largest, radius);
    }
    return largest;
}
