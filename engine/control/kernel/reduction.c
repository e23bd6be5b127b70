#include "engine/control/kernel/reduction.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"

#include <math.h>

enum { MOST_LISTED = 40 };

static size_t block_size(const Reduction *r)
{
    return r->outputs.count * r->inputs.count;
}

/* Entry e of a weighted block is the tap times this. */
static double weight_of(const Reduction *r, size_t e)
{
    return sqrt(r->outputs.weights[e / r->inputs.count] / r->inputs.weights[e % r->inputs.count]);
}

static double *tap_of(const Reduction *r, const Convolution *model, size_t lag, size_t e)
{
    return convolution_tap(model, lag, r->outputs.indices[e / r->inputs.count],
                           r->inputs.indices[e % r->inputs.count]);
}

/* A singular vector's sign is arbitrary; this one makes its largest entry positive. */
static double usual_sign(size_t n, const double *vector)
{
    double largest = 0;
    for (size_t i = 0; i < n; i++)
        largest = fabs(vector[i]) > fabs(largest) ? vector[i] : largest;
    return largest < 0 ? -1 : 1;
}

Status reduction_new(Arena *arena, const Convolution *full, const BlockSide *outputs, const BlockSide *inputs,
                     Reduction *r, Error *error)
{
    size_t lags = full->lags, size = outputs->count * inputs->count, count = least(lags, size);
    *r = (Reduction){*outputs,
                     *inputs,
                     lags,
                     count,
                     .blocks = dense_new(arena, lags, size),
                     .mean = dense_new(arena, size, 1),
                     .shapes = dense_new(arena, count, size),
                     .coefficients = dense_new(arena, count, lags),
                     .eigenvalues = dense_new(arena, count, 1),
                     .shares = dense_new(arena, count, 1)};
    for (size_t k = 0; k < lags * size; k++) {
        r->blocks[k] = *tap_of(r, full, k / size, k % size) * weight_of(r, k % size);
        r->mean[k % size] += r->blocks[k] / (double)lags;
    }
    double *centred = COPY(arena, r->blocks, lags * size), total = 0;
    for (size_t lag = 0; lag < lags; lag++)
        dense_axpy(size, -1, r->mean, centred + lag * size);
    Status status = linalg_svd(arena, lags, size, centred, r->eigenvalues, NULL, r->shapes, error);
    if (status)
        return status;
    for (size_t mode = 0; mode < count; mode++) {
        double *shape = r->shapes + mode * size;
        dense_scale(size, usual_sign(size, shape), shape);
        dense_apply(lags, size, centred, shape, r->coefficients + mode * lags);
        r->eigenvalues[mode] *= r->eigenvalues[mode] / (double)lags;
        r->shares[mode] = total += r->eigenvalues[mode];
    }
    for (size_t mode = 0; mode < count; mode++)
        r->shares[mode] = total > 0 ? r->shares[mode] / total : 1;
    return STATUS_OK;
}

/* The share of the energy of `count` entries, `stride` apart, that the modes from `rank` on hold. Entries
 * with no response beyond rounding have none to lose. */
static double share_lost(const Reduction *r, size_t rank, size_t first, size_t stride, size_t count)
{
    double lost = 0, all = 0;
    for (size_t e = first; e < first + count * stride; e += stride) {
        all += r->mean[e] * r->mean[e];
        for (size_t mode = 0; mode < r->count; mode++) {
            double energy = r->eigenvalues[mode] * pow(r->shapes[mode * block_size(r) + e], 2);
            all += energy;
            lost += mode >= rank ? energy : 0;
        }
    }
    return all > 1e-28 * r->eigenvalues[0] ? lost / all : 0;
}

size_t reduction_choose_rank(const Reduction *r, double share)
{
    size_t p = r->outputs.count, m = r->inputs.count;
    for (size_t rank = 1; rank < r->count; rank++) {
        bool enough = r->shares[rank - 1] >= share;
        for (size_t i = 0; enough && i < p; i++)
            enough = share_lost(r, rank, i * m, 1, m) <= 10 * (1 - share);
        for (size_t j = 0; enough && j < m; j++)
            enough = share_lost(r, rank, j, m, p) <= 10 * (1 - share);
        if (enough)
            return rank;
    }
    return r->count;
}

void reduction_rebuild(const Reduction *r, size_t rank, Convolution *model)
{
    size_t size = block_size(r);
    for (size_t lag = 0; lag < r->lags; lag++) {
        for (size_t e = 0; e < size; e++) {
            double value = r->mean[e];
            for (size_t mode = 0; mode < rank; mode++)
                value += r->shapes[mode * size + e] * r->coefficients[mode * r->lags + lag];
            *tap_of(r, model, lag, e) = value / weight_of(r, e);
        }
    }
}

size_t reduction_listed(const Reduction *r)
{
    return least(r->count, MOST_LISTED);
}

/* Rows of unit vectors, as shapes in the plant's own units. */
static json_t *shapes_json(double *rows, size_t count, const BlockSide *side)
{
    for (size_t k = 0; k < count * side->count; k++)
        rows[k] /= sqrt(side->weights[k % side->count]);
    return json_from_matrix(rows, count, side->count);
}

Status reduction_write(Arena *arena, const Reduction *r, json_t *object, Error *error)
{
    size_t p = r->outputs.count, m = r->inputs.count, k = least(p, m);
    double *values = dense_new(arena, k, 1), *u = dense_new(arena, p, k), *ut = dense_new(arena, k, p),
           *vt = dense_new(arena, k, m);
    for (size_t lag = 0; lag < r->lags; lag++) {
        Status status = linalg_svd(arena, p, m, r->blocks + lag * p * m, values, u, vt, error);
        if (status)
            return status;
        dense_transpose(p, k, u, ut);
        for (size_t s = 0; s < k; s++) {
            double sign = usual_sign(m, vt + s * m);
            dense_scale(m, sign, vt + s * m);
            dense_scale(p, sign, ut + s * p);
        }
        json_array_append_new(json_put_array(object, "singular_values"), json_from_vector(values, k));
        json_array_append_new(json_put_array(object, "output_shapes"), shapes_json(ut, k, &r->outputs));
        json_array_append_new(json_put_array(object, "input_shapes"), shapes_json(vt, k, &r->inputs));
    }
    json_object_set_new(object, "eigenvalues", json_from_vector(r->eigenvalues, r->count));
    json_object_set_new(object, "shares", json_from_vector(r->shares, r->count));
    json_object_set_new(object, "mean", json_from_matrix(r->mean, p, m));
    for (size_t mode = 0; mode < reduction_listed(r); mode++)
        json_array_append_new(json_put_array(object, "modes"),
                              json_pack("{s:o, s:o}", "shape",
                                        json_from_matrix(r->shapes + mode * p * m, p, m), "coefficients",
                                        json_from_vector(r->coefficients + mode * r->lags, r->lags)));
    return STATUS_OK;
}
