#include "engine/math/stage_qp/recursion.h"

#define SWEEP sweep_avx2
#include "engine/math/stage_qp/recursion_body.inc"
