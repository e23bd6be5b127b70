/* The true plant as an expansion: its Galerkin equations, integrated under a process's signals. Each rate is
 * evaluated at all quadrature nodes at once, as lanes, and projected back on the basis. */
#pragma once

#include "engine/loop/process.h"
#include "engine/model/transform/chaos.h"

typedef struct Galerkin Galerkin;

/* `process` has been started from the nominal point. */
Galerkin *galerkin_new(Arena *arena, const Chaos *chaos, Process *process);

/* In place of process_advance(). A failure names the state, the time and, if one is to blame, the node. */
Status galerkin_advance(Galerkin *galerkin, Error *error);

/* After process_apply(): the outputs' coefficients, [output][term], until the next call. */
const double *galerkin_outputs(Galerkin *galerkin);

void galerkin_report(const Galerkin *galerkin, Warnings *warnings);
