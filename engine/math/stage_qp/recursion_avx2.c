#include "engine/math/stage_qp/recursion.h"

#define RECURSION recursion_avx2
#include "engine/math/stage_qp/recursion_body.inc"
