/* IPOPT as a controller in the engine's own loop, so that both are timed on the same problems by the same
 * clock: multiple shooting with one RK4 step a stage, exact first and second derivatives, and the last
 * solution and multipliers as a warm start. Its derivatives run on the lane tape, which is faster than
 * hand-written scalar code. It reads `horizon` and `move_weights` of an nmpc definition; all states must be
 * measured, and those with set points weigh 1. */
#pragma once

#include "engine/control/controller.h"

extern const ControllerType ipopt_controller;
