/* IPOPT as a controller in the engine's own loop, so that both are timed on the same problems by the same
 * clock: multiple shooting with the same discretisation, exact first and second derivatives, and the last
 * solution and multipliers as a warm start. Its derivatives run on the lane tape, which is faster than
 * hand-written scalar code. It reads an nmpc definition with `substeps` and constant weights, in which all
 * states are measured and all inputs are driven and bounded. */
#pragma once

#include "engine/control/controller.h"

extern const ControllerType ipopt_controller;
