/* The equilibria form a surface among the unknowns, and each limit cuts it in a curve. A walk from inside
 * meets one such curve and follows it, turning at each corner onto the next, until it is back where it began.
 *
 * Directions and distances are those of the unknowns in units of their spans. There the set is plump even
 * when it is a sliver among the set points, which a grid over those would miss. */
#include "engine/control/emc/admissible.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/model/linearise.h"

enum { MOST_STRIDES = 2000 };
static const double LONGEST_STRIDE = 0.2, SHORTEST_STRIDE = 1e-7;
/* A stride is too long if the curve leaves it by more than this share of its length. */
static const double MOST_BEND = 0.04;
/* Where an unknown has no limit, the walk turns at a horizon, in spans from its start. A set that reaches the
 * far one counts as open, and is drawn up to the near one. */
static const double FAR_HORIZON = 20, NEAR_HORIZON = 2;
static const double ROUNDING = 1e-9;
/* A root has no slope at a state's min, so the walk keeps this share of the span away, which is well above
 * rounding. The guard would cut too much off: the root of a thousandth is 3 %. */
static const double CLEARANCE = 1e-7;

/* A limit is numbered twice its unknown, plus 1 for the upper one. */
static const size_t NO_LIMIT = SIZE_MAX;

typedef struct Walk {
    Arena *arena;
    EmcSteadyState *steady;
    size_t size;
    const double *span;
    double *limits; /* by their numbers */
    size_t limit;   /* the one that is followed */
    double *here, *heading;
    /* The next point solves wall.(z - here) = 0 and plane.(z - aim) = 0. */
    double *next, *wall, *plane, *aim;
    json_t *outline;
} Walk;

static void stay_on_planes(EquilibriumNewton *newton, const double *unknowns, const void *context)
{
    const Walk *w = context;
    const double *normals[] = {w->wall, w->plane}, *origins[] = {w->here, w->aim};
    for (size_t c = 0; c < 2; c++) {
        size_t row = newton->nx + c;
        newton->residual[row] = 0;
        for (size_t k = 0; k < w->size; k++) {
            double slope = newton->slopes[row * w->size + k] = normals[c][k] / w->span[k];
            newton->residual[row] += slope * (unknowns[k] - origins[c][k]);
        }
    }
}

static void set_inward_normal(const Walk *w, size_t limit, double *normal)
{
    dense_fill(w->size, 0, normal);
    normal[limit / 2] = limit % 2 ? -1 : 1;
}

static double distance(const Walk *w, const double *a, const double *b)
{
    double squares = 0;
    for (size_t k = 0; k < w->size; k++)
        squares += (a[k] - b[k]) * (a[k] - b[k]) / (w->span[k] * w->span[k]);
    return sqrt(squares);
}

/* Any two directions along the surface serve as the first wall and heading. */
static bool set_out(Walk *w)
{
    size_t n = w->steady->plant->n, size = w->size;
    if (!newton_linearise(&w->steady->newton, w->here))
        return false;
    for (double *row = w->steady->newton.slopes; row < w->steady->newton.slopes + n * size; row += size) {
        for (size_t k = 0; k < size; k++)
            row[k] *= w->span[k];
        dense_scale(size, 1 / dense_norm(size, row), row);
    }
    double *values = NEW(w->arena, double, n), *vt = dense_new(w->arena, size, size);
    if (linalg_svd_full(w->arena, n, size, w->steady->newton.slopes, values, NULL, vt, NULL))
        return false;
    dense_copy(size, vt + n * size, w->wall);
    dense_copy(size, vt + (n + 1) * size, w->heading);
    return true;
}

/* Replaces the heading with the tangent of the curve here that points to the same side. */
static bool follow_curve(Walk *w)
{
    EmcSteadyState *steady = w->steady;
    if (!newton_linearise(&steady->newton, w->here))
        return false;
    dense_copy(w->size, w->heading, w->plane);
    stay_on_planes(&steady->newton, w->here, w);
    dense_fill(w->size, 0, steady->newton.residual);
    steady->newton.residual[w->size - 1] = -1;
    dense_fill(w->size, 0, w->heading);
    if (!newton_step(&steady->newton, w->heading))
        return false;
    for (size_t k = 0; k < w->size; k++)
        w->heading[k] /= w->span[k];
    dense_scale(w->size, 1 / dense_norm(w->size, w->heading), w->heading);
    return true;
}

/* The first limit on the line from here to the next point, which it moves back onto that limit. */
static size_t stop_at_limit(const Walk *w)
{
    size_t first = NO_LIMIT;
    double share = 1;
    for (size_t limit = 0; limit < 2 * w->size; limit++) {
        size_t k = limit / 2;
        double beyond = (limit % 2 ? 1 : -1) * (w->next[k] - w->limits[limit]);
        double reached = (w->limits[limit] - w->here[k]) / (w->next[k] - w->here[k]);
        if (beyond > ROUNDING * w->span[k] && reached < share) {
            share = reached;
            first = limit;
        }
    }
    for (size_t k = 0; k < w->size; k++)
        w->next[k] = w->here[k] + share * (w->next[k] - w->here[k]);
    return first;
}

/* Finds the next point, `length` further on or at the limit `met` before that. False if that is too far. */
static bool stride(Walk *w, double length, size_t *met)
{
    for (size_t k = 0; k < w->size; k++)
        w->next[k] = w->here[k] + length * w->heading[k] * w->span[k];
    *met = stop_at_limit(w);
    dense_copy(w->size, w->heading, w->plane);
    /* The curve bends, so the point on it may be beyond another limit. */
    for (size_t attempt = 0; attempt < 3; attempt++) {
        if (*met != NO_LIMIT)
            set_inward_normal(w, *met, w->plane);
        dense_copy(w->size, w->next, w->aim);
        if (newton_track_with(&w->steady->newton, stay_on_planes, w, w->next) ||
            distance(w, w->next, w->aim) > MOST_BEND * distance(w, w->here, w->aim) + ROUNDING)
            return false;
        size_t earlier = stop_at_limit(w);
        if (earlier == NO_LIMIT)
            return true;
        *met = earlier;
    }
    return false;
}

static bool is_horizon(const Walk *w, size_t limit)
{
    const EmcPlant *plant = w->steady->plant;
    return isinf((limit % 2 ? plant->high : plant->low)[limit / 2]);
}

static void add_point(Walk *w, const double *unknowns)
{
    const EmcPlant *plant = w->steady->plant;
    const char *name =
        arena_format(w->arena, "%s %s", emc_unknown(plant, w->limit / 2)->name, w->limit % 2 ? "max" : "min");
    newton_linearise(&w->steady->newton, unknowns);
    json_array_append_new(json_put_array(w->outline, "x"),
                          json_from_number(w->steady->newton.residual[plant->n]));
    json_array_append_new(json_put_array(w->outline, "y"),
                          json_from_number(w->steady->newton.residual[plant->n + 1]));
    json_array_append_new(json_put_array(w->outline, "limits"),
                          json_from_text(is_horizon(w, w->limit) ? NULL : name));
}

/* Leaves the wall, to its inner side, along the limit that was met. */
static void turn(Walk *w, size_t met)
{
    dense_copy(w->size, w->wall, w->heading);
    set_inward_normal(w, met, w->wall);
    w->limit = met;
}

/* Whether the stride to the next point goes through `point`. */
static bool passes(const Walk *w, const double *point)
{
    double before = distance(w, w->here, point), after = distance(w, point, w->next);
    return before > ROUNDING && before + after <= (1 + MOST_BEND) * distance(w, w->here, w->next);
}

static bool walk_round(Walk *w, bool may_be_open)
{
    double length = LONGEST_STRIDE, *first = NULL;
    size_t first_limit = NO_LIMIT, met = NO_LIMIT;
    for (size_t count = 0; count < MOST_STRIDES && length > SHORTEST_STRIDE; count++) {
        if (!stride(w, length, &met)) {
            length /= 2;
            continue;
        }
        if (first && w->limit == first_limit && passes(w, first)) {
            add_point(w, first);
            return true;
        }
        if (met != NO_LIMIT && is_horizon(w, met) && !may_be_open)
            return false;
        dense_copy(w->size, w->next, w->here);
        if (!first && met != NO_LIMIT) {
            first = COPY(w->arena, w->here, w->size);
            w->limit = first_limit = met;
        }
        if (first)
            add_point(w, w->here);
        if (met != NO_LIMIT)
            turn(w, met);
        if (!follow_curve(w))
            return false;
        length = fmin(1.3 * length, LONGEST_STRIDE);
    }
    return false;
}

/* Borrowed from the arena, or NULL. */
static json_t *find_outline(Arena *arena, EmcSteadyState *steady, const double *inside, bool may_be_open)
{
    const EmcPlant *plant = steady->plant;
    size_t size = steady->newton.size;
    Walk w = {.arena = arena,
              .steady = steady,
              .size = size,
              .span = plant->span,
              .limits = NEW(arena, double, 2 * size),
              .limit = NO_LIMIT,
              .here = COPY(arena, inside, size),
              .heading = NEW(arena, double, size),
              .next = NEW(arena, double, size),
              .wall = NEW(arena, double, size),
              .plane = NEW(arena, double, size),
              .aim = NEW(arena, double, size),
              .outline = arena_keep(arena, json_object())};
    for (size_t k = 0; k < size; k++) {
        double low = plant->low[k], far = (may_be_open ? NEAR_HORIZON : FAR_HORIZON) * plant->span[k];
        double room = k < plant->n ? fmin(CLEARANCE * plant->span[k], plant->guard[k] - low) : 0;
        w.limits[2 * k] = isfinite(low) ? low + room : inside[k] - far;
        w.limits[2 * k + 1] = isfinite(plant->high[k]) ? plant->high[k] : inside[k] + far;
    }
    json_object_set_new(w.outline, "axes", variable_names_json(&plant->model->outputs, plant->targets, 2));
    return set_out(&w) && walk_round(&w, may_be_open) ? w.outline : NULL;
}

json_t *emc_admissible_set(Arena *arena, EmcSteadyState *steady, const double *inside)
{
    json_t *outline = find_outline(arena, steady, inside, false);
    if (!outline)
        outline = find_outline(arena, steady, inside, true);
    return outline ? json_incref(outline) : json_null();
}
