/* One step of one panel, compiled once for each instruction set. The includer defines TANGENT_RUN. */

#include "engine/math/vector.h"

#include <math.h>

#define SLOT(slot) ((Vector *)(slots + (size_t)(slot) * TANGENT_SLOT_SIZE))

/* Whether a given row is in the matrices. The others are rows of the identity, or zero. */
static inline bool is_stored(const Tangent *tangent, const TangentPanel *panel, size_t done, size_t row)
{
    return done > 0 && row < tangent->states && panel->onsets[row] <= done;
}

VECTOR_INLINE void add_up(const TangentProgram *program, const double *factors, size_t stride, double *slots,
                          bool drops_infinite)
{
    const TangentProduct *product = program->products;
    Vector *out = SLOT(program->load_count);
    for (const uint32_t *count = program->sums, *last = count + program->sum_count; count < last; count++) {
        Vector sum[VECTOR_SIZE] = {{0}};
        const TangentProduct *end = product + *count;
        for (; product < end; product++) {
            Vector factor = *(const UnalignedVector *)(factors + product->factor * stride);
            if (drops_infinite)
                VECTOR_EACH(l, VECTOR_SIZE) factor[l] = isfinite(factor[l]) ? factor[l] : 0;
            VECTOR_EACH(c, VECTOR_SIZE) sum[c] += factor * SLOT(product->slot)[c];
        }
        VECTOR_EACH(c, VECTOR_SIZE) *out++ = sum[c];
    }
}

void TANGENT_RUN(const Tangent *tangent, const TangentPanel *panel, size_t done, const TangentLanes *lanes)
{
    const TangentProgram *program = panel->programs[done < TANGENT_PROGRAMS ? done : TANGENT_PROGRAMS - 1];
    const TangentLink *loads_end = program->loads + program->load_count;
    const TangentLink *stores_end = program->stores + program->store_count;
    double *slots = tangent->slots;
    size_t width = lanes->width;
    for (const TangentLink *load = program->loads; load < loads_end; load++)
        if (!is_stored(tangent, panel, done, load->row))
            VECTOR_EACH(c, VECTOR_SIZE) SLOT(load->slot)[c] = (Vector){0} + (double)(load->row == panel->first + c);

    for (size_t first = 0; first < lanes->count; first += VECTOR_SIZE) {
        /* Padding lanes share the matrix of the last real one, which is written last. */
        double *matrices[VECTOR_SIZE];
        VECTOR_EACH(l, VECTOR_SIZE)
        {
            size_t lane = first + l < lanes->count ? first + l : lanes->count - 1;
            matrices[l] = lanes->matrices + lane * tangent->states * width + panel->first;
        }
        Vector block[VECTOR_SIZE];
        for (const TangentLink *load = program->loads; done > 0 && load < loads_end; load++) {
            if (!is_stored(tangent, panel, done, load->row))
                continue;
            VECTOR_EACH(l, VECTOR_SIZE) block[l] = *(const Vector *)(matrices[l] + load->row * width);
            vector_transpose(block);
            VECTOR_EACH(c, VECTOR_SIZE) SLOT(load->slot)[c] = block[c];
        }
        if (lanes->drops_infinite)
            add_up(program, lanes->factors + first, lanes->stride, slots, true);
        else
            add_up(program, lanes->factors + first, lanes->stride, slots, false);
        for (const TangentLink *store = program->stores; store < stores_end; store++) {
            if (panel->onsets[store->row] > done + 1)
                continue;
            VECTOR_EACH(c, VECTOR_SIZE) block[c] = SLOT(store->slot)[c];
            vector_transpose(block);
            VECTOR_EACH(l, VECTOR_SIZE) *(Vector *)(matrices[3 - l] + store->row * width) = block[3 - l];
        }
    }
}
