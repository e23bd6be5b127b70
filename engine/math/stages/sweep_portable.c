#include "engine/math/stages/sweep.h"

#define SWEEP sweep_portable
#include "engine/math/stages/sweep_body.inc"
