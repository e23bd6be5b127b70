/* What tangent.c compiles and its kernels run. */
#pragma once

#include "engine/graph/tangent.h"

#include <stdint.h>

/* A slot holds a row's block: four columns, each a vector of four lanes. */
enum { TANGENT_SLOT_SIZE = 16 };

/* The first steps start from matrices with many zeros, and have shorter programs of their own. */
enum { TANGENT_PROGRAMS = 3 };

typedef struct TangentProduct {
    uint32_t factor, slot;
} TangentProduct;

typedef struct TangentLink {
    uint32_t row, slot;
} TangentLink;

/* The given rows fill the first slots. Each sum fills the next slot with so many of the products. */
typedef struct TangentProgram {
    TangentLink *loads, *stores;
    uint32_t *sums;
    TangentProduct *products;
    size_t load_count, store_count, sum_count;
} TangentProgram;

/* Four columns. */
struct TangentPanel {
    size_t first;
    size_t *onsets; /* per given row: after how many steps it can differ from zero, or SIZE_MAX */
    const TangentProgram *programs[TANGENT_PROGRAMS];
};

void tangent_run_portable(const Tangent *tangent, const TangentPanel *panel, size_t done,
                          const TangentLanes *lanes);
void tangent_run_avx2(const Tangent *tangent, const TangentPanel *panel, size_t done,
                      const TangentLanes *lanes);
