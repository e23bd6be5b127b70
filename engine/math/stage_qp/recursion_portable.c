#include "engine/math/stage_qp/recursion.h"

#define RECURSION recursion_portable
#include "engine/math/stage_qp/recursion_body.inc"
