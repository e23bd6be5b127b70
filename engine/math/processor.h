/* What the processor that we run on can do. */
#pragma once

#include <stdbool.h>

/* Whether the code in the files named *_avx2.c may run. */
static inline bool processor_has_avx2(void)
{
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return false;
#endif
}
