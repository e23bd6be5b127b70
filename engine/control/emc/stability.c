#include "engine/control/emc/stability.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/model/linearise.h"

#include <stdlib.h>

/* Beyond this many states of plant, delays and controller, the eigenvalues would take longer than the run. */
enum { MOST_LOOP_STATES = 200 };
/* For central differences, as a share of a variable's size. */
static const double NUDGE = 1e-6;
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

/* The controller is linearised by running the law itself, so the radius is of the code that drives. */
typedef struct Probe {
    EmcLaw *law;
    Point equilibrium, measured;
    Reference *references;
    double *u;
    /* The law's memory, then its command. The same memory and then the measurement are what is nudged. */
    double **cells, *sizes;
    size_t memory;
} Probe;

static void list_memory(Arena *arena, Probe *p, const LinearSystem *system)
{
    const EmcPlant *plant = p->law->plant;
    size_t n = plant->n, m = plant->m, count = 0;
    p->cells = NEW(arena, double *, 3 * n + 6 * m);
    p->sizes = NEW(arena, double, 3 * n + 6 * m);
    for (size_t i = 0; i < n; i++) {
        StateMemory *state = &p->law->states[i];
        double *cells[] = {&state->x, &state->d, &state->s};
        for (size_t k = 0; k < COUNT_OF(cells); k++, count++) {
            p->cells[count] = cells[k];
            p->sizes[count] = plant->span[i];
        }
    }
    for (size_t j = 0; j < m; j++) {
        Channel *c = &p->law->channels[j];
        double *cells[] = {&c->z, &c->d, &c->s, &c->v, &c->p};
        size_t order = plant->outputs[j].degree == 1 ? EMC_FIRST_ORDER : EMC_SECOND_ORDER;
        for (size_t k = 0; k < order; k++, count++) {
            p->cells[count] = cells[k];
            p->sizes[count] = dense_norm(n, system->c + j * n);
        }
    }
    p->memory = count;
    for (size_t l = 0; l < m; l++) {
        p->cells[count + l] = &p->u[l];
        p->sizes[count + l] = plant->span[n + l];
    }
}

/* Adds the slopes by one cell of memory or one measurement to `column`, with half of a central difference. */
static bool add_response(Probe *p, size_t cause, double nudge, double *column)
{
    const EmcPlant *plant = p->law->plant;
    dense_copy(plant->n, p->equilibrium.states, p->measured.states);
    emc_law_start(p->law, &p->equilibrium);
    for (size_t j = 0; j < plant->m; j++)
        p->references[j].value = p->law->channels[j].z;
    if (cause < p->memory)
        *p->cells[cause] += nudge * p->sizes[cause];
    else
        p->measured.states[cause - p->memory] += nudge * plant->span[cause - p->memory];
    if (!emc_law_observe(p->law, &p->measured) || emc_law_command(p->law, p->references, p->u) != SIZE_MAX)
        return false;
    emc_law_advance(p->law, p->u);
    for (size_t k = 0; k < p->memory + plant->m; k++)
        column[k] += *p->cells[k] / (2 * nudge * p->sizes[k]);
    return true;
}

/* [memory + m] x [memory + n], or NULL. */
static double *linearise_law(Arena *arena, Probe *p)
{
    size_t rows = p->memory + p->law->plant->m, columns = p->memory + p->law->plant->n;
    double *transposed = dense_new(arena, columns, rows), *slopes = dense_new(arena, rows, columns);
    for (size_t k = 0; k < columns; k++)
        if (!add_response(p, k, NUDGE, transposed + k * rows) ||
            !add_response(p, k, -NUDGE, transposed + k * rows))
            return NULL;
    dense_transpose(columns, rows, transposed, slopes);
    return slopes;
}

/* The plant from commands to measurements. False if the delays make it larger than `most` states. */
static bool sample_plant(Arena *arena, const EmcPlant *plant, const LinearSystem *system, double most,
                         LinearSystem *sampled)
{
    const ControlProblem *problem = plant->problem;
    size_t n = plant->n, m = plant->m;
    double *delays = NEW(arena, double, n + m), states = (double)n;
    for (size_t k = 0; k < n + m; k++) {
        delays[k] = k < n ? problem->sensors[plant->sensors[k]].delay
                          : problem->actuators[problem->driven[k - n]].delay;
        states += ceil(clock_position(&problem->clock, delays[k]));
    }
    if (states > most)
        return false;
    LinearSystem measured = {n, m, n, system->a, system->b, dense_new(arena, n, n), dense_new(arena, n, m)};
    dense_identity(n, measured.c);
    return !linear_system_sample_delayed(arena, &measured, problem->clock.step, delays + n, delays, sampled,
                                         NULL, NULL);
}

static bool is_clear_of_guards(const EmcPlant *plant, const double *states)
{
    for (size_t i = 0; i < plant->n; i++) {
        double nudge = NUDGE * plant->span[i];
        if (states[i] - nudge < plant->guard[i] || states[i] + nudge > plant->high[i])
            return false;
    }
    return true;
}

double emc_loop_radius(Arena *arena, EmcLaw *law, const Point *equilibrium, const LinearSystem *system)
{
    const EmcPlant *plant = law->plant;
    size_t n = plant->n, m = plant->m;
    Probe p = {.law = law,
               .equilibrium = *equilibrium,
               .measured = point_copy(arena, plant->model, equilibrium),
               .references = NEW(arena, Reference, m),
               .u = NEW(arena, double, m)};
    list_memory(arena, &p, system);
    LinearSystem s;
    if (!is_clear_of_guards(plant, equilibrium->states) ||
        !sample_plant(arena, plant, system, MOST_LOOP_STATES - (double)p.memory, &s))
        return NAN;
    const double *law_slopes = linearise_law(arena, &p);
    if (!law_slopes)
        return NAN;

    /* The loop's state is the law's memory and then the plant's. */
    size_t size = p.memory + s.states;
    double *sensing = dense_new(arena, p.memory + n, size), *acting = dense_new(arena, p.memory + m, size);
    for (size_t k = 0; k < p.memory; k++)
        sensing[k * size + k] = 1;
    dense_copy_block(n, s.states, s.c, s.states, sensing + p.memory * size + p.memory, size);
    dense_multiply(p.memory + m, p.memory + n, size, law_slopes, sensing, acting);
    double *loop = dense_new(arena, size, size), *plant_rows = loop + p.memory * size, radius = NAN;
    dense_copy(p.memory * size, acting, loop);
    dense_multiply(s.states, m, size, s.b, acting + p.memory * size, plant_rows);
    for (size_t i = 0; i < s.states; i++)
        dense_axpy(s.states, 1, s.a + i * s.states, plant_rows + i * size + p.memory);
    return linalg_spectral_radius(arena, size, loop, &radius, NULL) ? NAN : radius;
}
