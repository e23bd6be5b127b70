#include "engine/math/stages/sweep.h"

#define SWEEP sweep_avx2
#include "engine/math/stages/sweep_body.inc"
