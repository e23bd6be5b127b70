#include "engine/math/stage_qp/recursion.h"

#include "engine/math/dense.h"
#include "engine/math/vector.h"

static IndexList *new_lists(Arena *arena, size_t count, size_t room)
{
    IndexList *lists = NEW(arena, IndexList, count);
    for (size_t i = 0; i < count; i++)
        lists[i].items = NEW(arena, uint32_t, room);
    return lists;
}

/* The constant's panel is always full. So is the diagonal, which carries a NaN to the last stage. */
static void list_blocks(Recursion *recursion, const bool *used)
{
    size_t nx = recursion->states, panels = recursion->width / VECTOR_SIZE;
    for (size_t group = 0; group < vectors_for(nx); group++)
        recursion->panels_of_group[group].count = 0;
    for (uint32_t panel = 0; panel < panels; panel++) {
        IndexList *rows = &recursion->rows_of_panel[panel];
        rows->count = 0;
        for (uint32_t i = 0; i < nx; i++) {
            if (used && panel + 1 < panels && i / VECTOR_SIZE != panel && !used[panel * nx + i])
                continue;
            rows->items[rows->count++] = i;
            IndexList *group = &recursion->panels_of_group[i / VECTOR_SIZE];
            if (group->count == 0 || group->items[group->count - 1] != panel)
                group->items[group->count++] = panel;
        }
    }
}

Recursion recursion_new(Arena *arena, size_t stages, size_t states, size_t inputs, size_t rows)
{
    size_t size = states + inputs, panels = vectors_for(size + 1), width = VECTOR_SIZE * panels;
    Recursion recursion = {.stages = stages,
                           .states = states,
                           .inputs = inputs,
                           .rows = rows,
                           .width = width,
                           .dynamics = dense_new(arena, stages * states, width),
                           .slopes = dense_new(arena, stages * rows, width),
                           .row_costs = NEW(arena, Parabola, stages * rows),
                           .input_terms = NEW(arena, RecursionInput, stages * inputs),
                           .rows_of_panel = new_lists(arena, panels, states),
                           .panels_of_group = new_lists(arena, vectors_for(states), panels),
                           .row_spans = NEW(arena, Span, rows),
                           .solution = dense_new(arena, stages, width),
                           .row_values = dense_new(arena, stages, rows),
                           .laws = dense_new(arena, stages * inputs, width),
                           .gradients = dense_new(arena, stages * inputs, width),
                           .units = dense_new(arena, size + 2, width),
                           .cost = dense_new(arena, width, width),
                           .scratch = dense_new(arena, width, width),
                           .checkpoints = dense_new(arena, stages / CHECKPOINT_EVERY * size, width)};
    for (size_t i = 0; i <= size; i++) {
        recursion.units[i * width + i] = 1;
        recursion.units[(size + 1) * width + i] = i >= states;
    }
    for (size_t r = 0; r < rows; r++)
        recursion.row_spans[r] = (Span){0, size};
    list_blocks(&recursion, NULL);
    return recursion;
}

void recursion_set_sparsity(Recursion *recursion, const bool *used)
{
    dense_fill(recursion->stages * recursion->states * recursion->width, 0, recursion->dynamics);
    list_blocks(recursion, used);
}
