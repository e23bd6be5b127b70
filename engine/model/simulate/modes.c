#include "engine/model/simulate/modes.h"

#include "engine/math/dense.h"
#include "engine/math/ode/crossing.h"
#include "engine/math/sorted.h"

/* In radians. Three values then show how a wave bends. */
static const double PHASE_STRIDE = 1.5;
/* A sliding argument that changes by more than this share of its peak between two steps has been moved. */
static const double SLIDE_BAND = 1e-12;

/* An argument that stays within this many times the integration's error on both sides rests on its surface.
 */
static const double REST_BAND = 1000;

/* The arguments for which a mode is valid. */
typedef struct Cell {
    double mode, low, high;
} Cell;

typedef struct Side {
    Cell cell;
    /* A slide drifts a little off its surface, and may end on the wrong side. The range then reaches to
     * there, until the argument is back in the cell. */
    double low, high;
    double left;         /* the mode before a crossing that has not been tested for sliding; else NAN */
    double latest, peak; /* of the argument */
    double crossed_at, excursion; /* its value at the last crossing, and how far it has been from there */
    bool was_near;                /* all the way between the last two crossings */
    bool slides;
    double blur; /* of a kink on which the run began, the error that its argument may have; else 0 */
} Side;

struct Modes {
    const Surfaces *surfaces;
    Trial *trial;
    double *values; /* among the trial's inputs */
    Side *sides;
    Function *arguments, *sizes;
    double tolerance;
    Sliding sliding;
    Crossing crossing;
    const OdeStep *step;
    double *states, *at_end;
    bool locked, has_begun;
    OdeEvent first_slide;
};

static void measure(void *context, double share, double *values)
{
    Modes *modes = context;
    double t = modes->step->from + share * modes->step->length;
    ode_step_at(modes->step, share, modes->states);
    function_at(modes->arguments, trial_at(modes->trial, t, modes->states));
    for (size_t j = 0; j < modes->surfaces->count; j++)
        values[j] = modes->arguments->values[j];
    if (!modes->sliding.count)
        return;
    if (share == 1)
        dense_copy(modes->surfaces->count, values, modes->at_end);
    sliding_rates(&modes->sliding, t, modes->states, NULL);
    for (size_t i = 0; i < modes->sliding.count; i++)
        values[modes->sliding.slides[i].surface] = modes->sliding.slides[i].share;
}

Modes *modes_new(Arena *arena, const Model *locked, Evaluator *evaluator, const Surfaces *surfaces,
                 Trial *trial, double tolerance)
{
    size_t count = surfaces->count;
    Node *arguments = NEW(arena, Node, count), *sizes = NEW(arena, Node, count);
    for (size_t j = 0; j < count; j++) {
        arguments[j] = surfaces->items[j].locked_argument;
        sizes[j] = surfaces->items[j].size;
    }
    double *values = trial->point.inputs + locked->inputs.count - count;
    Modes *modes = NEW(arena, Modes, 1);
    *modes =
        (Modes){.surfaces = surfaces,
                .trial = trial,
                .values = values,
                .sides = NEW(arena, Side, count),
                .arguments = function_new(arena, locked, &(FunctionPlan){.nodes = arguments, .count = count}),
                .sizes = function_new(arena, locked, &(FunctionPlan){.nodes = sizes, .count = count}),
                .tolerance = tolerance,
                .sliding = sliding_new(arena, locked, evaluator, surfaces, trial, values),
                .crossing = crossing_new(arena, count, measure, modes),
                .states = dense_new(arena, locked->states.count, 1),
                .at_end = dense_new(arena, count, 1)};
    for (size_t j = 0; j < count; j++)
        modes->crossing.avoids_zero[j] = surfaces->items[j].in_divisor;
    modes_reset(modes);
    return modes;
}

/* No argument is within the range of such a side. */
static void forget_side(Side *side)
{
    *side = (Side){.cell.mode = NAN,
                   .low = INFINITY,
                   .high = -INFINITY,
                   .left = NAN,
                   .peak = side->peak,
                   .excursion = INFINITY};
}

void modes_reset(Modes *modes)
{
    for (size_t j = 0; j < modes->surfaces->count; j++) {
        modes->sides[j].peak = 0;
        forget_side(&modes->sides[j]);
        modes->values[j] = NAN;
    }
    modes->sliding.count = 0;
    modes->first_slide.time = NAN;
    modes->has_begun = false;
}

void modes_lock(Modes *modes, bool locked)
{
    modes->locked = locked;
    while (!locked && modes->sliding.count)
        forget_side(&modes->sides[modes->sliding.slides[--modes->sliding.count].surface]);
}

void modes_wake(Modes *modes)
{
    for (size_t j = 0; j < modes->surfaces->count; j++)
        if (modes->values[j] == MODE_FREE && modes->surfaces->items[j].jumps)
            forget_side(&modes->sides[j]);
}

static Cell segment_of(const LookupTable *table, double argument)
{
    size_t passed = count_up_to(table->x, table->count, argument), last = table->count - 1;
    double span = table->x[last] - table->x[0];
    if (passed == 0)
        return (Cell){table->x[0] - span, -INFINITY, table->x[0]};
    if (passed > last)
        return (Cell){table->x[last] + span, table->x[last], INFINITY};
    return (Cell){(table->x[passed - 1] + table->x[passed]) / 2, table->x[passed - 1], table->x[passed]};
}

static Cell cell_of(const Surface *surface, double argument)
{
    switch (surface->kind) {
    case SURFACE_SIGN:
        if (fabs(argument) <= DBL_MIN)
            return (Cell){0, -DBL_MIN, DBL_MIN};
        return argument > 0 ? (Cell){1, DBL_MIN, INFINITY} : (Cell){-1, -INFINITY, -DBL_MIN};
    case SURFACE_LEVEL:
        return (Cell){floor(argument), floor(argument),
                      fmax(argument, nextafter(floor(argument) + 1, -INFINITY))};
    case SURFACE_KNOTS:
        return segment_of(surface->table, argument);
    case SURFACE_PHASE:
        break;
    }
    return (Cell){0, -INFINITY, INFINITY};
}

static void enter(Modes *modes, size_t j, Cell cell)
{
    Side *side = &modes->sides[j];
    side->cell = cell;
    side->low = fmin(cell.low, side->latest);
    side->high = fmax(cell.high, side->latest);
    modes->values[j] = cell.mode;
}

static void end_slide(Modes *modes, size_t i)
{
    Sliding *sliding = &modes->sliding;
    modes->sides[sliding->slides[i].surface].slides = false;
    for (sliding->count--; i < sliding->count; i++)
        sliding->slides[i] = sliding->slides[i + 1];
}

static void end_moved_slides(Modes *modes)
{
    for (size_t i = modes->sliding.count; i-- > 0;) {
        size_t j = modes->sliding.slides[i].surface;
        Side *side = &modes->sides[j];
        if (fabs(modes->arguments->values[j] - side->latest) <= SLIDE_BAND * side->peak)
            continue;
        end_slide(modes, i);
        forget_side(side);
    }
}

static void note_argument(Side *side, double argument)
{
    side->latest = argument;
    side->peak = fabs(argument) > side->peak ? fabs(argument) : side->peak;
    double distance = fabs(argument - side->crossed_at);
    side->excursion = distance > side->excursion ? distance : side->excursion;
    if (argument >= side->cell.low && argument <= side->cell.high && side->low <= side->high) {
        side->low = side->cell.low;
        side->high = side->cell.high;
    }
}

/* Returns whether the mode changed. A mode that is NaN hands that on to the rates, as its argument would. */
static bool classify(Modes *modes, size_t j, double argument)
{
    Side *side = &modes->sides[j];
    if (isnan(argument)) {
        bool had_mode = !isnan(modes->values[j]);
        forget_side(side);
        modes->values[j] = NAN;
        return had_mode;
    }
    if (side->slides || (argument >= side->low && argument <= side->high)) {
        note_argument(side, argument);
        return false;
    }
    side->left = isnan(side->left) ? side->cell.mode : side->left;
    side->latest = argument;
    enter(modes, j, cell_of(&modes->surfaces->items[j], argument));
    return true;
}

/* The argument of an outer surface depends on the modes of inner ones, so each round settles one level. */
bool modes_classify(Modes *modes, bool at_crossing)
{
    size_t count = modes->surfaces->count;
    bool changed = true;
    for (size_t round = 0; changed && round <= count; round++) {
        function_at(modes->arguments, &modes->trial->point);
        if (!at_crossing || round > 0)
            end_moved_slides(modes);
        changed = false;
        for (size_t j = 0; j < count; j++)
            changed |= classify(modes, j, modes->arguments->values[j]);
    }
    bool passes_zero = false;
    for (size_t j = 0; at_crossing && j < count; j++) {
        Side *side = &modes->sides[j];
        if (!modes->surfaces->items[j].is_equality || !(side->left * side->cell.mode < 0))
            continue;
        modes->values[j] = 0;
        side->low = INFINITY;
        side->high = -INFINITY;
        passes_zero = true;
    }
    return passes_zero;
}

static void try_slide(Modes *modes, size_t j, double t, const double *x)
{
    Sliding *sliding = &modes->sliding;
    Side *side = &modes->sides[j];
    Slide slide = {.surface = j, .below = -1, .above = 1};
    if (modes->surfaces->items[j].kind == SURFACE_LEVEL)
        slide = (Slide){.surface = j,
                        .below = fmin(side->left, side->cell.mode),
                        .above = fmax(side->left, side->cell.mode)};
    sliding->slides[sliding->count++] = slide;
    sliding_rates(sliding, t, x, NULL);
    slide = sliding->slides[sliding->count - 1];
    side->slides = slide.pull < 0 && slide.share > 0 && slide.share < 1;
    if (side->slides && isnan(modes->first_slide.time))
        modes->first_slide = (OdeEvent){t, sliding_state(sliding)};
    sliding->count -= !side->slides;
}

/* Ends the slide whose share is furthest out of range, since that changes the others' shares. */
static bool end_worst_slide(Modes *modes)
{
    const Sliding *sliding = &modes->sliding;
    size_t worst = SIZE_MAX;
    double furthest = 0;
    for (size_t i = 0; i < sliding->count; i++) {
        const Slide *slide = &sliding->slides[i];
        double excess =
            slide->pull < 0 && !isnan(slide->share) ? fmax(-slide->share, slide->share - 1) : INFINITY;
        worst = excess > furthest ? i : worst;
        furthest = fmax(furthest, excess);
    }
    if (worst == SIZE_MAX)
        return false;
    Slide slide = sliding->slides[worst];
    end_slide(modes, worst);
    double towards = slide.share > 1 ? slide.above : slide.below,
           argument = modes->sides[slide.surface].latest;
    enter(modes, slide.surface,
          cell_of(&modes->surfaces->items[slide.surface], isinf(furthest) ? argument : towards));
    return true;
}

/* A model that rests on a surface, as connected tanks do once they are level, crosses it again and again by
 * rounding. Until it leaves, the surface is then left to error control. */
static void note_crossing(Modes *modes, size_t j)
{
    Side *side = &modes->sides[j];
    double band = REST_BAND * modes->tolerance * fmax(side->peak, fabs(modes->sizes->values[j]));
    bool is_near = !side->slides && !modes->surfaces->items[j].in_event && side->left != MODE_FREE &&
                   fmax(side->excursion, fabs(side->latest - side->crossed_at)) < band;
    side->crossed_at = side->latest;
    side->excursion = 0;
    bool rests = is_near && side->was_near;
    side->was_near = is_near;
    if (rests)
        enter(modes, j,
              (Cell){.mode = MODE_FREE, .low = side->latest - 2 * band, .high = side->latest + 2 * band});
}

/* A kink matters only if its argument passes from one side to the other. Where a run starts on it, as level
 * tanks do, it is left to error control, and the search need not find when each argument drifts off. */
static void begin_on_kinks(Modes *modes)
{
    modes->has_begun = true;
    function_at(modes->sizes, &modes->trial->point);
    for (size_t j = 0; j < modes->surfaces->count; j++) {
        Side *side = &modes->sides[j];
        double blur = modes->tolerance * fabs(modes->sizes->values[j]) + DBL_MIN;
        if (modes->surfaces->items[j].is_sharp || !(fabs(side->latest) <= blur) || !isfinite(blur) ||
            isnan(side->cell.mode))
            continue;
        side->blur = blur;
        enter(modes, j, (Cell){.mode = MODE_FREE, .low = -blur, .high = blur});
    }
}

/* Tells the search for crossings what to watch from here on. */
static void arm(Modes *modes)
{
    Crossing *crossing = &modes->crossing;
    for (size_t j = 0; j < modes->surfaces->count; j++) {
        const Side *side = &modes->sides[j];
        const Surface *surface = &modes->surfaces->items[j];
        bool is_watched = modes->locked || surface->in_event;
        crossing->start[j] = side->latest;
        crossing->low[j] = is_watched ? side->low : -INFINITY;
        crossing->high[j] = is_watched ? side->high : INFINITY;
        crossing->noise[j] = 4 * DBL_EPSILON * side->peak + side->blur;
        crossing->may_drift[j] = !surface->is_sharp && side->cell.mode == MODE_FREE;
        crossing->stride[j] = is_watched && surface->kind == SURFACE_PHASE ? PHASE_STRIDE : INFINITY;
    }
    for (const Slide *slide = modes->sliding.slides;
         slide && slide < modes->sliding.slides + modes->sliding.count; slide++) {
        crossing->start[slide->surface] = slide->share;
        crossing->low[slide->surface] = 0;
        crossing->high[slide->surface] = 1;
        crossing->noise[slide->surface] = 1e-10;
    }
}

bool modes_update_sliding(Modes *modes, double t, const double *x, bool may_begin)
{
    Sliding *sliding = &modes->sliding;
    if (!modes->has_begun)
        begin_on_kinks(modes);
    if (may_begin)
        function_at(modes->sizes, &modes->trial->point);
    for (size_t j = 0; j < modes->surfaces->count; j++) {
        Side *side = &modes->sides[j];
        bool has_crossed = may_begin && modes->locked && !isnan(side->left) && !side->slides;
        if (has_crossed && side->left != MODE_FREE && modes->surfaces->items[j].jumps &&
            sliding->count < sliding->capacity)
            try_slide(modes, j, t, x);
        if (has_crossed)
            note_crossing(modes, j);
        side->left = NAN;
    }
    bool changed = false;
    while (sliding->count) {
        sliding_rates(sliding, t, x, NULL);
        if (!end_worst_slide(modes))
            break;
        changed = true;
    }
    arm(modes);
    return changed;
}

double modes_find_crossing(Modes *modes, const OdeStep *step)
{
    modes->step = step;
    return crossing_find(&modes->crossing, 4 * DBL_EPSILON * (1 + fabs(step->from) / step->length));
}

void modes_pass_step(Modes *modes)
{
    const double *arguments = modes->sliding.count ? modes->at_end : modes->crossing.end;
    for (size_t j = 0; j < modes->surfaces->count; j++) {
        Side *side = &modes->sides[j];
        note_argument(side, arguments[j]);
        if (modes->crossing.may_drift[j] && (side->latest < side->low || side->latest > side->high))
            enter(modes, j, cell_of(&modes->surfaces->items[j], side->latest));
    }
    for (size_t i = 0; i < modes->sliding.count; i++)
        modes->sliding.slides[i].share = modes->crossing.end[modes->sliding.slides[i].surface];
    arm(modes);
}

Sliding *modes_sliding(Modes *modes)
{
    return modes->sliding.count ? &modes->sliding : NULL;
}

OdeEvent modes_first_slide(const Modes *modes)
{
    return modes->first_slide;
}
