/* The controller is linearised by running the law itself, so the radius is that of the code that drives. */
#include "engine/control/emc/closed_loop.h"

#include "engine/control/emc/goal.h"
#include "engine/control/sampled_loop.h"
#include "engine/math/dense.h"

/* Beyond this many states of plant, delays and controller, the eigenvalues would take longer than the run. */
enum { MOST_LOOP_STATES = 200 };
/* For central differences, as a share of a variable's size. */
static const double NUDGE = 1e-6;

/* A number that the law reads or writes, and its usual size. */
typedef struct Cell {
    double *value, size;
} Cell;

typedef struct Probe {
    Arena *arena;
    EmcLaw *law;
    EmcSteadyState *steady;
    const EmcEquilibrium *equilibrium;
    const LinearSystem *system;
    Point steady_point, measured;
    double *goals, *u, *corrected;
    Cell *cells; /* the law's memory, and then its command */
    size_t count, memory;
} Probe;

static void add_cells(Probe *p, double *const *values, size_t count, double size)
{
    for (size_t k = 0; k < count; k++)
        APPEND(p->arena, p->cells, p->count, (Cell){values[k], size});
}

/* Memory that is not in use would pass for a pole at 1. */
static void list_cells(Probe *p)
{
    const EmcLaw *law = p->law;
    const EmcPlant *plant = law->plant;
    size_t n = plant->n;
    for (size_t i = 0; i < n; i++) {
        StateMemory *state = &law->states[i];
        add_cells(p, (double *[]){&state->x, &state->d, &state->s}, 3, plant->span[i]);
        if (law->correction > 0)
            add_cells(p, (double *[]){&state->missed}, 1, plant->span[i]);
    }
    for (size_t j = 0; j < plant->m; j++) {
        EmcChannel *c = &law->channels[j];
        double size = dense_norm(n, p->system->c + j * n);
        add_cells(p, (double *[]){&c->z, &c->d, &c->s}, 3, size);
        if (plant->outputs[j].degree == 2)
            add_cells(p, (double *[]){&c->v, &c->p}, 2, size);
        if (law->smoothing > 0)
            add_cells(p, (double *[]){&c->leading, &c->smoothed}, 2, size);
    }
    p->memory = p->count;
    for (size_t l = 0; l < plant->m; l++)
        add_cells(p, (double *[]){&p->u[l]}, 1, plant->span[n + l]);
}

static bool correct_goals(Probe *p)
{
    const EmcPlant *plant = p->law->plant;
    const double *nominal = p->equilibrium->unknowns;
    dense_copy(p->steady->newton.size, nominal, p->corrected);
    if (!emc_correct(p->law, p->steady, p->equilibrium->used, p->corrected))
        return false;
    for (size_t i = 0; i < plant->n; i++)
        p->corrected[i] = (p->corrected[i] - nominal[i]) / plant->span[i];
    dense_apply_add(plant->m, plant->n, p->system->c, p->corrected, p->goals);
    return true;
}

/* Adds half of a central difference to `column`. The cause is a cell of memory, or after those a measurement.
 */
static bool add_response(Probe *p, size_t cause, double nudge, double *column)
{
    EmcLaw *law = p->law;
    const EmcPlant *plant = law->plant;
    dense_copy(plant->n, p->steady_point.states, p->measured.states);
    emc_law_start(law, &p->steady_point);
    emc_law_take_over(law);
    for (size_t j = 0; j < plant->m; j++)
        p->goals[j] = law->channels[j].z;
    if (cause < p->memory)
        *p->cells[cause].value += nudge * p->cells[cause].size;
    else
        p->measured.states[cause - p->memory] += nudge * plant->span[cause - p->memory];
    if ((law->correction > 0 && !correct_goals(p)) || !emc_law_observe(law, &p->measured) ||
        emc_law_command(law, p->goals, p->u) != SIZE_MAX)
        return false;
    emc_law_advance(law, p->u);
    for (size_t k = 0; k < p->count; k++)
        column[k] += *p->cells[k].value / (2 * nudge * p->cells[k].size);
    return true;
}

/* The slopes of the next memory and the command by the memory and the measurements. */
static bool linearise_law(Arena *arena, Probe *p, LinearSystem *law)
{
    size_t rows = p->count, columns = p->memory + p->law->plant->n;
    double *transposed = dense_new(arena, columns, rows), *slopes = dense_new(arena, rows, columns);
    for (size_t k = 0; k < columns; k++)
        if (!add_response(p, k, NUDGE, transposed + k * rows) ||
            !add_response(p, k, -NUDGE, transposed + k * rows))
            return false;
    dense_transpose(columns, rows, transposed, slopes);
    size_t k = p->memory, n = columns - k, m = rows - k;
    *law = linear_system_new(arena, k, n, m);
    dense_copy_block(k, k, slopes, columns, law->a, k);
    dense_copy_block(k, n, slopes + k, columns, law->b, n);
    dense_copy_block(m, k, slopes + k * columns, columns, law->c, k);
    dense_copy_block(m, n, slopes + k * columns + k, columns, law->d, n);
    return true;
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

double emc_loop_radius(Arena *arena, EmcLaw *law, EmcSteadyState *steady, const EmcEquilibrium *equilibrium,
                       const LinearSystem *system)
{
    const EmcPlant *plant = law->plant;
    size_t n = plant->n, m = plant->m;
    Probe p = {.arena = arena,
               .law = law,
               .steady = steady,
               .equilibrium = equilibrium,
               .system = system,
               .steady_point = emc_equilibrium_point(arena, plant, equilibrium),
               .measured = emc_equilibrium_point(arena, plant, equilibrium),
               .goals = NEW(arena, double, m),
               .u = NEW(arena, double, m),
               .corrected = NEW(arena, double, n + m)};
    list_cells(&p);
    newton_surround(&steady->newton, &equilibrium->surroundings);
    if (!is_clear_of_guards(plant, equilibrium->unknowns) || p.memory + n > MOST_LOOP_STATES)
        return NAN;
    LinearSystem measured = linear_system_new(arena, n, m, n), controller;
    measured.a = system->a;
    measured.b = system->b;
    dense_identity(n, measured.c);
    LoopTiming timing = loop_timing_of_states(arena, plant->problem);
    if (!linearise_law(arena, &p, &controller))
        return NAN;
    return sampled_loop_radius(arena, &measured, &timing, &controller, MOST_LOOP_STATES - p.memory);
}
