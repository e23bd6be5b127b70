/* Where a model's expressions switch: at the zeros of comparisons, sign, abs, min and max, at the steps of
 * floor, and at the knots of tables.
 *
 * In the locked model, a mode takes the place of each such decision, so its rates are smooth for as long as
 * the modes stay. The modes are inputs, after the model's own. */
#pragma once

#include "engine/model/rewrite.h"
#include <float.h>

typedef enum SurfaceKind {
    SURFACE_SIGN,  /* the mode is the sign of the argument */
    SURFACE_LEVEL, /* its floor */
    SURFACE_KNOTS, /* a point within its segment of the table */
    SURFACE_PHASE, /* no mode: the argument of a wave within another surface's argument */
} SurfaceKind;

/* With this mode, the expression decides as it is written. */
static const double MODE_FREE = DBL_MAX;

typedef struct Surface {
    SurfaceKind kind;
    Node argument, locked_argument;
    Node size; /* of what the argument is a difference of */
    const LookupTable *table;
    bool jumps;    /* a rate may jump there, rather than only bend */
    bool is_sharp; /* anything more happens there than that a rate bends */
    bool in_event, in_divisor, is_equality;
} Surface;

typedef struct Surfaces {
    Surface *items; /* inner ones first; mode j belongs to item j */
    size_t count;
    NodeList switching, locked; /* each node that switches, and what replaces it */
} Surfaces;

/* Searches the model's dynamics and `more`. It leaves out what depends on the time alone, which switches.h
 * finds ahead, what depends on parameters alone unless they change, and what varies from cell to cell. */
Surfaces surfaces_find(Arena *arena, const Model *model, NodeList more, bool parameters_change);

Model *surfaces_lock(Arena *arena, const Model *model, const Surfaces *surfaces);
