/* Four doubles at once, for kernels that are compiled once for each instruction set. Vectors go by pointer,
 * since without AVX there is no convention for passing them. */
#pragma once

#include <stddef.h>

enum { VECTOR_SIZE = 4 };
typedef double Vector __attribute__((vector_size(32)));
typedef double UnalignedVector __attribute__((vector_size(32), aligned(8)));

#define VECTOR_INLINE static inline __attribute__((always_inline))

/* A short loop, unrolled so that its arrays stay in registers. */
#ifdef __SANITIZE_ADDRESS__
#define VECTOR_EACH(v, count) for (size_t v = 0; (v) < (count); (v)++)
#else
#define VECTOR_EACH(v, count) _Pragma("GCC unroll 4") for (size_t v = 0; (v) < (count); (v)++)
#endif

static inline size_t vectors_for(size_t count)
{
    return (count + VECTOR_SIZE - 1) / VECTOR_SIZE;
}

/* Transposes a block of 4 x 4 in place. */
VECTOR_INLINE void vector_transpose(Vector *block)
{
    Vector a = __builtin_shufflevector(block[0], block[1], 0, 4, 2, 6);
    Vector b = __builtin_shufflevector(block[0], block[1], 1, 5, 3, 7);
    Vector c = __builtin_shufflevector(block[2], block[3], 0, 4, 2, 6);
    Vector d = __builtin_shufflevector(block[2], block[3], 1, 5, 3, 7);
    block[0] = __builtin_shufflevector(a, c, 0, 1, 4, 5);
    block[1] = __builtin_shufflevector(b, d, 0, 1, 4, 5);
    block[2] = __builtin_shufflevector(a, c, 2, 3, 6, 7);
    block[3] = __builtin_shufflevector(b, d, 2, 3, 6, 7);
}
