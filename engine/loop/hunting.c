#include "engine/loop/hunting.h"

/* Rounding alone makes an input hunt between two or three levels. */
static const double RIPPLE_QUANTA = 8;

typedef struct Travel {
    double low, high; /* low > high until the input is driven */
} Travel;

struct Hunting {
    const Process *process;
    Travel *travels; /* per input */
};

Hunting *hunting_new(Arena *arena, const Process *process)
{
    Hunting *hunting = NEW(arena, Hunting, 1);
    *hunting = (Hunting){.process = process, .travels = NEW(arena, Travel, process->model->inputs.count)};
    return hunting;
}

void hunting_start(Hunting *hunting)
{
    for (size_t j = 0; j < hunting->process->model->inputs.count; j++)
        hunting->travels[j] = (Travel){.low = INFINITY, .high = -INFINITY};
}

void hunting_add(Hunting *hunting, const double *commands)
{
    for (size_t j = 0; commands && j < hunting->process->model->inputs.count; j++) {
        Travel *travel = &hunting->travels[j];
        double value = hunting->process->inputs[j].limited;
        if (isnan(commands[j]))
            continue;
        travel->low = value < travel->low ? value : travel->low;
        travel->high = value > travel->high ? value : travel->high;
    }
}

static bool exceeds_quantum(const Hunting *hunting, size_t j)
{
    const Travel *travel = &hunting->travels[j];
    return travel->high - travel->low > RIPPLE_QUANTA * hunting->process->inputs[j].actuator.quantum;
}

bool hunting_hits_bounds(const Hunting *hunting)
{
    for (size_t j = 0; j < hunting->process->model->inputs.count; j++) {
        const Actuator *actuator = &hunting->process->inputs[j].actuator;
        const Travel *travel = &hunting->travels[j];
        if (exceeds_quantum(hunting, j) && (travel->low <= actuator->min || travel->high >= actuator->max))
            return true;
    }
    return false;
}

bool hunting_exceeds_quanta(const Hunting *hunting)
{
    bool any = false;
    for (size_t j = 0; j < hunting->process->model->inputs.count; j++) {
        const Travel *travel = &hunting->travels[j];
        if (hunting->process->inputs[j].actuator.quantum == 0 || travel->low > travel->high)
            continue;
        if (!exceeds_quantum(hunting, j))
            return false;
        any = true;
    }
    return any;
}
