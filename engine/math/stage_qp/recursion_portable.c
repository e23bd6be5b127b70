#include "engine/math/stage_qp/recursion.h"

#define SWEEP sweep_portable
#include "engine/math/stage_qp/recursion_body.inc"
