/* The equilibria form a surface among the unknowns. Rays run along it from a centre until they meet a limit,
 * and more are sent where two neighbours end far apart or on different limits.
 *
 * Directions and distances are those of the unknowns in units of their spans. There the set is plump even
 * when it is a sliver among the set points, which a grid over those would miss. */
#include "engine/control/emc/admissible.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/model/linearise.h"

enum { FIRST_RAYS = 12, MOST_RAYS = 400, MOST_STRIDES = 60 };
static const double STRIDE = 0.25, LEAST_STRIDE = 1e-3, LONGEST_RAY = 3;
/* Neighbours are close enough at these distances: along one limit, and around a corner. */
static const double EDGE_GAP = 0.12, CORNER_GAP = 2e-3, LEAST_ANGLE = 1e-4;

typedef struct Ray {
    double angle;
    double *end;
    size_t limit; /* twice the unknown, plus 1 for its max; SIZE_MAX for none */
} Ray;

typedef struct Tracer {
    Arena *arena;
    Rest *rest;
    size_t size, rays;
    const double *span;
    double *centre, *tangents;  /* the two tangents are orthonormal rows */
    double *across, *heading;   /* a ray keeps across.(z - centre) = 0, and strides along its heading */
    double *plane, *aim, *next; /* the second condition is plane.(z - aim) = 0 */
    json_t *outline;
} Tracer;

static void stay_on_planes(Rest *rest, const double *unknowns, const void *context)
{
    const Tracer *t = context;
    const double *normals[] = {t->across, t->plane}, *origins[] = {t->centre, t->aim};
    for (size_t c = 0; c < 2; c++) {
        size_t row = rest->plant->n + c;
        rest->residual[row] = 0;
        for (size_t k = 0; k < t->size; k++) {
            double slope = rest->slopes[row * t->size + k] = normals[c][k] / t->span[k];
            rest->residual[row] += slope * (unknowns[k] - origins[c][k]);
        }
    }
}

static bool find_tangents(Tracer *t)
{
    size_t n = t->rest->plant->n, size = t->size;
    if (!rest_linearise(t->rest, t->centre))
        return false;
    for (double *row = t->rest->slopes; row < t->rest->slopes + n * size; row += size) {
        for (size_t k = 0; k < size; k++)
            row[k] *= t->span[k];
        dense_scale(size, 1 / dense_norm(size, row), row);
    }
    double *vt = dense_new(t->arena, size, size);
    t->tangents = vt + n * size;
    return !linalg_svd_full(t->arena, n, size, t->rest->slopes, NEW(t->arena, double, n),
                            dense_new(t->arena, n, n), vt, NULL);
}

static double distance(const Tracer *t, const double *a, const double *b)
{
    double squares = 0;
    for (size_t k = 0; k < t->size; k++)
        squares += (a[k] - b[k]) * (a[k] - b[k]) / (t->span[k] * t->span[k]);
    return sqrt(squares);
}

static double limit_value(const EmcPlant *plant, size_t limit)
{
    size_t k = limit / 2;
    return limit % 2 ? plant->high[k] : k < plant->n ? plant->guard[k] : plant->low[k];
}

/* The first limit on the line from `from` to `to`, or SIZE_MAX. Moves `to` back onto it. */
static size_t stop_at_limit(const Tracer *t, const double *from, double *to)
{
    size_t first = SIZE_MAX;
    double share = 1;
    for (size_t limit = 0; limit < 2 * t->size; limit++) {
        size_t k = limit / 2;
        double value = limit_value(t->rest->plant, limit), beyond = limit % 2 ? to[k] - value : value - to[k];
        if (beyond > 1e-9 * t->span[k] && (value - from[k]) / (to[k] - from[k]) < share) {
            share = (value - from[k]) / (to[k] - from[k]);
            first = limit;
        }
    }
    for (size_t k = 0; k < t->size; k++)
        to[k] = from[k] + share * (to[k] - from[k]);
    return first;
}

/* Finds the next point of a ray, `length` further on or at the limit that comes before. */
static bool stride(Tracer *t, const double *from, double length, size_t *limit)
{
    for (size_t k = 0; k < t->size; k++)
        t->next[k] = from[k] + length * t->heading[k] * t->span[k];
    *limit = stop_at_limit(t, from, t->next);
    /* The surface bends, so the point on it may be beyond another limit. */
    for (size_t attempt = 0; attempt < 3; attempt++) {
        for (size_t k = 0; k < t->size; k++)
            t->plane[k] = *limit == SIZE_MAX ? t->heading[k] : k == *limit / 2;
        dense_copy(t->size, t->next, t->aim);
        if (rest_solve_with(t->rest, stay_on_planes, t, t->next) || distance(t, t->next, t->aim) > length / 2)
            return false;
        size_t earlier = stop_at_limit(t, from, t->next);
        if (earlier == SIZE_MAX)
            return true;
        *limit = earlier;
    }
    return false;
}

static Ray cast(Tracer *t, double angle)
{
    const double *first = t->tangents, *second = t->tangents + t->size;
    for (size_t k = 0; k < t->size; k++) {
        t->heading[k] = cos(angle) * first[k] + sin(angle) * second[k];
        t->across[k] = cos(angle) * second[k] - sin(angle) * first[k];
    }
    t->rays++;
    Ray ray = {angle, COPY(t->arena, t->centre, t->size), SIZE_MAX};
    double length = STRIDE, left = LONGEST_RAY;
    for (size_t count = 0; count < MOST_STRIDES && ray.limit == SIZE_MAX && fmin(length, left) > LEAST_STRIDE;
         count++) {
        size_t limit = SIZE_MAX;
        if (!stride(t, ray.end, fmin(length, left), &limit)) {
            length /= 2;
            continue;
        }
        double covered = distance(t, ray.end, t->next);
        for (size_t k = 0; k < t->size; k++)
            t->heading[k] = (t->next[k] - ray.end[k]) / t->span[k] / covered;
        dense_copy(t->size, t->next, ray.end);
        ray.limit = limit;
        left -= covered;
    }
    return ray;
}

/* From near a limit, most rays would run along it. */
static bool recentre(Tracer *t)
{
    double *mean = NEW(t->arena, double, t->size);
    for (size_t r = 0; r < 4; r++)
        dense_axpy(t->size, 0.25, cast(t, (double)r * M_PI / 2).end, mean);
    dense_copy(t->size, t->tangents, t->across);
    dense_copy(t->size, t->tangents + t->size, t->plane);
    double *old = t->centre;
    t->centre = mean;
    dense_copy(t->size, mean, t->aim);
    dense_copy(t->size, mean, t->next);
    bool better =
        !rest_solve_with(t->rest, stay_on_planes, t, t->next) && stop_at_limit(t, old, t->next) == SIZE_MAX;
    dense_copy(t->size, better ? t->next : old, t->centre);
    return find_tangents(t);
}

static void add_corner(Tracer *t, const Ray *ray)
{
    const EmcPlant *plant = t->rest->plant;
    rest_linearise(t->rest, ray->end);
    json_array_append_new(json_put_array(t->outline, "x"), json_from_number(t->rest->residual[plant->n]));
    json_array_append_new(json_put_array(t->outline, "y"), json_from_number(t->rest->residual[plant->n + 1]));
    const char *limit = ray->limit == SIZE_MAX
                            ? NULL
                            : arena_format(t->arena, "%s %s", emc_unknown(plant, ray->limit / 2)->name,
                                           ray->limit % 2 ? "max" : "min");
    json_array_append_new(json_put_array(t->outline, "limits"), json_from_text(limit));
}

/* Adds the corners after `from`, up to and with `to`. */
static void trace(Tracer *t, const Ray *from, const Ray *to)
{
    double gap = distance(t, from->end, to->end);
    bool is_open = from->limit == SIZE_MAX && to->limit == SIZE_MAX;
    double allowed = from->limit != to->limit ? CORNER_GAP : is_open ? LONGEST_RAY * EDGE_GAP : EDGE_GAP;
    if (gap <= allowed || to->angle - from->angle < LEAST_ANGLE || t->rays >= MOST_RAYS) {
        add_corner(t, to);
        return;
    }
    Ray middle = cast(t, (from->angle + to->angle) / 2);
    trace(t, from, &middle);
    trace(t, &middle, to);
}

json_t *emc_admissible_set(Arena *arena, Rest *rest, const double *inside)
{
    const EmcPlant *plant = rest->plant;
    size_t size = rest->size;
    Tracer t = {.arena = arena,
                .rest = rest,
                .size = size,
                .span = plant->span,
                .centre = COPY(arena, inside, size),
                .across = NEW(arena, double, size),
                .heading = NEW(arena, double, size),
                .plane = NEW(arena, double, size),
                .aim = NEW(arena, double, size),
                .next = NEW(arena, double, size),
                .outline = arena_keep(arena, json_object())};
    if (!find_tangents(&t) || !recentre(&t) || !recentre(&t))
        return json_null();
    json_object_set_new(t.outline, "axes", variable_names_json(&plant->model->outputs, plant->targets, 2));
    Ray first = cast(&t, 0), last = first;
    add_corner(&t, &first);
    for (size_t r = 1; r <= FIRST_RAYS; r++) {
        double angle = 2 * M_PI * (double)r / FIRST_RAYS;
        Ray ray = r < FIRST_RAYS ? cast(&t, angle) : (Ray){angle, first.end, first.limit};
        trace(&t, &last, &ray);
        last = ray;
    }
    return json_incref(t.outline);
}
