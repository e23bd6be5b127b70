/* Eight runs at a time, in two AVX2 registers for each level. */
#include "tests/bench/ensemble/peers.h"

#ifdef __AVX2__

#include <immintrin.h>

typedef __m256d Value;
enum { WIDTH = 4, GROUP = 2 };
#define PEER peer_avx2
#define root _mm256_sqrt_pd
#include "tests/bench/ensemble/peer_body.inc"

#else

void peer_avx2(double sums[TANKS])
{
    peer_scalar(sums);
}

#endif
