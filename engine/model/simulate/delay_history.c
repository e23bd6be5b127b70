#include "engine/model/simulate/delay_history.h"

#include "engine/math/dense.h"
#include "engine/math/ode/piecewise.h"
#include "engine/model/function.h"
#include "engine/spec/limits.h"

#include <float.h>

enum {
    SPARE_PIECES = 1024,
    PIECES_PER_SAMPLE = 4,
    PIECES_PER_STRETCH = 8, /* so that no step passes over a short pulse in the history */
    MOST_DEPTH = 24,
    MOST_PIECES_PER_STEP = 256,
};

/* In units of the error allowed: a smaller jump, or a smaller change of course, is left to error control. */
static const double LEAST_JUMP = 10, LEAST_BEND = 300;
/* A step that reaches beyond a delay has to be iterated, which pays only if it is this much longer. */
static const double OVERLAP_GAIN = 4;

typedef struct Line {
    const char *name;
    bool drives;       /* the states feel it, not only the outputs */
    bool always_moves; /* it depends on more than inputs and parameters */
    bool is_fixed;     /* its delay never changes */
    bool moves;
    double delay, peak;
    double last_read; /* at the end of the step in hand */
    Piecewise past;
} Line;

struct DelayHistory {
    Arena *arena;
    const Model *model;
    DelayPlan plan;
    size_t count, first_input, capacity;
    Line *lines;
    NodeList expressions;
    Function *initial, *delays, *present;
    double *samples; /* [node][line] */
    ChebyshevPiece *fits;
    /* Of the stretch in hand. Times that are within `slack` are the same moment. */
    double from, to, slack;
    bool varies;
    double largest_peak;
    size_t budget;
    const Line *overflowed, *forgotten;
};

static Function *compile(Arena *arena, const Model *model, const Node *nodes, size_t count)
{
    return function_new(arena, model, &(FunctionPlan){.nodes = nodes, .count = count});
}

static void describe_lines(DelayHistory *h, const Model *model, const Node *delays)
{
    Graph *graph = model->graph;
    NodeList drivers = model_dynamics(h->arena, model);
    for (size_t k = 0; k < h->count; k++) {
        NodeInfo info = graph_node(graph, delays[k]);
        Line *line = &h->lines[k];
        APPEND(h->arena, drivers.items, drivers.count, info.operands[0]);
        line->name = model_name_in(model, info.operands[0], ~0u);
        line->always_moves = graph_uses(graph, info.operands[0], ~(unsigned)(KIND_INPUT | KIND_PARAMETER));
        line->is_fixed = !h->plan.parameters_change || !graph_uses(graph, info.operands[1], KIND_PARAMETER);
        double span = line->is_fixed ? model_evaluate(model, info.operands[1], &model->start) : INFINITY;
        double samples = h->plan.sample_time > 0 ? fmin(span, h->plan.duration) / h->plan.sample_time : 0;
        double most = (double)LIMIT_HISTORY_PIECES / 4 / (double)h->count;
        line->past.capacity = SPARE_PIECES + (size_t)fmin(PIECES_PER_SAMPLE * fmax(samples, 0), most);
        line->past.pieces = NEW(h->arena, ChebyshevPiece, line->past.capacity);
        h->capacity += line->past.capacity;
    }
    size_t length = 0;
    graph_walk(graph, drivers.items, drivers.count, &length);
    for (size_t k = 0; k < h->count; k++)
        h->lines[k].drives = graph_walk_position(graph, delays[k]) != SIZE_MAX;
}

DelayHistory *delay_history_new(Arena *arena, const Model *model, const DelayPlan *plan)
{
    NodeList delays = model_delays(arena, model);
    size_t count = delays.count;
    if (!count)
        return NULL;
    DelayHistory *h = NEW(arena, DelayHistory, 1);
    *h = (DelayHistory){.arena = arena,
                        .plan = *plan,
                        .count = count,
                        .first_input = model->inputs.count,
                        .lines = NEW(arena, Line, count),
                        .expressions = {NEW(arena, Node, count), count},
                        .samples = dense_new(arena, PIECE_TERMS, count),
                        .fits = NEW(arena, ChebyshevPiece, count)};
    describe_lines(h, model, delays.items);
    Node *times = NEW(arena, Node, count), *expressions = h->expressions.items;
    for (size_t k = 0; k < count; k++) {
        expressions[k] = graph_node(model->graph, delays.items[k]).operands[0];
        times[k] = graph_node(model->graph, delays.items[k]).operands[1];
    }
    h->initial = compile(arena, model, expressions, count);
    h->delays = compile(arena, model, times, count);
    Model widened = *model;
    const Node *inputs = model_add_inputs(arena, &widened, count);
    h->model = model_substitute(arena, &widened, delays.items, inputs, count);
    graph_substitute(model->graph, expressions, count, delays.items, inputs, count, expressions);
    h->present = compile(arena, h->model, expressions, count);
    return h;
}

const Model *delay_history_model(const DelayHistory *history)
{
    return history->model;
}

NodeList delay_history_expressions(const DelayHistory *history)
{
    return history->expressions;
}

void delay_history_start(DelayHistory *h, const Point *point)
{
    function_at(h->initial, point);
    h->overflowed = h->forgotten = NULL;
    h->largest_peak = fmax(0, dense_max_norm(h->count, h->initial->values));
    for (size_t k = 0; k < h->count; k++) {
        Line *line = &h->lines[k];
        line->past.count = 1;
        line->past.pieces[0] = piece_constant(-INFINITY, h->initial->values[k]);
        line->peak = fmax(0, fabs(h->initial->values[k]));
    }
}

static void take_delays(DelayHistory *h, const Point *point)
{
    function_at(h->delays, point);
    for (size_t k = 0; k < h->count; k++)
        h->lines[k].delay = h->delays->values[k];
}

Status delay_history_begin(DelayHistory *h, const Point *point, double end, bool varies, Error *error)
{
    h->from = point->time;
    h->to = end;
    h->varies = varies;
    take_delays(h, point);
    double longest = 0;
    for (Line *line = h->lines; line < h->lines + h->count; line++) {
        line->moves = line->always_moves || varies;
        if (!(line->delay >= 0 && isfinite(line->delay)))
            return error_set(
                error, STATUS_INVALID,
                "the delay of '%s' is %g at t = %.6g; a delay must be finite and cannot be negative",
                line->name, line->delay, point->time);
        if (point->time - line->delay < line->past.pieces[0].from)
            h->forgotten = line;
        longest = fmax(longest, fmin(line->delay, 2 * fabs(end)));
    }
    h->slack = 64 * DBL_EPSILON * fmax(fabs(end), longest);
    return STATUS_OK;
}

/* What jumps at either end of the stretch is read on the inner side. */
static double read_line(const DelayHistory *h, Line *line, double t)
{
    double earliest = h->from + 2 * h->slack, latest = h->to - 2 * h->slack;
    t = t > latest ? latest : t;
    t = (t < earliest ? earliest : t) - line->delay;
    return piece_at(&line->past.pieces[piecewise_find(&line->past, t)], t);
}

void delay_history_read(DelayHistory *h, Point *point)
{
    if (h->varies && h->plan.parameters_change)
        take_delays(h, point);
    for (size_t k = 0; k < h->count; k++)
        point->inputs[h->first_input + k] = read_line(h, &h->lines[k], point->time);
}

static double allowed_error(const DelayHistory *h, const Line *line)
{
    return h->plan.accuracy.tolerance * line->peak + step_error_floor(&h->plan.accuracy, h->largest_peak);
}

static void raise_peak(DelayHistory *h, Line *line, double size)
{
    line->peak = size > line->peak ? size : line->peak;
    h->largest_peak = size > h->largest_peak ? size : h->largest_peak;
}

/* A delay that may grow keeps all its past, for as long as there is room. */
static bool make_room(DelayHistory *h, Line *line, double now)
{
    Piecewise *past = &line->past;
    bool may_grow = h->capacity + past->capacity <= LIMIT_HISTORY_PIECES;
    if (line->is_fixed || !may_grow)
        piecewise_forget(past, now - line->delay - 4 * h->slack);
    if (past->count <= past->capacity - past->capacity / 8)
        return true;
    if (!may_grow)
        return false;
    ChebyshevPiece *pieces = NEW(h->arena, ChebyshevPiece, 2 * past->capacity);
    for (size_t i = 0; i < past->count; i++)
        pieces[i] = past->pieces[i];
    past->pieces = pieces;
    h->capacity += past->capacity;
    past->capacity *= 2;
    return true;
}

/* `now` is the start of the step in hand, from which on the history may still be read. */
static void add_piece(DelayHistory *h, Line *line, ChebyshevPiece piece, double now)
{
    Piecewise *past = &line->past;
    while (past->count > 1 && past->pieces[past->count - 1].from >= piece.from) {
        const ChebyshevPiece *replaced = &past->pieces[--past->count];
        piece.is_break |= replaced->is_break && replaced->from == piece.from;
    }
    const ChebyshevPiece *last = &past->pieces[past->count - 1];
    if (isinf(last->length) && isinf(piece.length) && last->terms[0] == piece.terms[0])
        return;
    double span = fmin(last->length, piece.length), t = piece.from + span / 4;
    piece.is_break |=
        isinf(span) || fabs(piece_at(&piece, t) - piece_at(last, t)) > LEAST_BEND * allowed_error(h, line);
    if (h->overflowed || (past->count == past->capacity && !make_room(h, line, now)))
        h->overflowed = h->overflowed ? h->overflowed : line;
    else
        past->pieces[past->count++] = piece;
}

void delay_history_note(DelayHistory *h, const Point *point, double time, bool holds)
{
    function_at(h->present, point);
    for (size_t k = 0; k < h->count; k++) {
        Line *line = &h->lines[k];
        ChebyshevPiece piece = piece_constant(time, h->present->values[k]);
        double before = piece_at(&line->past.pieces[line->past.count - 1], time);
        raise_peak(h, line, fabs(piece.terms[0]));
        piece.is_break = true;
        if (holds || !line->moves || fabs(piece.terms[0] - before) > LEAST_JUMP * allowed_error(h, line))
            add_piece(h, line, piece, time);
    }
}

bool delay_history_reads_present(const DelayHistory *h)
{
    for (size_t k = 0; k < h->count; k++)
        if (h->lines[k].delay <= 2 * h->slack)
            return true;
    return false;
}

static double next_arrival(const DelayHistory *h, Line *line, double step)
{
    const Piecewise *past = &line->past;
    size_t first = piecewise_find(&line->past, h->from + 2 * h->slack - line->delay);
    for (size_t i = first + 1; i < past->count; i++)
        if (past->pieces[i].is_break || i == first + PIECES_PER_STRETCH)
            return past->pieces[i].from + line->delay;
    bool overlaps = step > OVERLAP_GAIN * line->delay || line->delay <= 1024 * h->slack;
    return line->moves && !overlaps ? h->from + line->delay : INFINITY;
}

double delay_history_stop(DelayHistory *h, double end, double step)
{
    double stop = end;
    for (Line *line = h->lines; line < h->lines + h->count; line++)
        if (line->drives)
            stop = fmin(stop, next_arrival(h, line, step));
    return h->to = stop > end - h->slack ? end : stop;
}

bool delay_history_moves(const DelayHistory *h)
{
    for (size_t k = 0; k < h->count; k++)
        if (h->lines[k].moves)
            return true;
    return false;
}

/* A short pulse at which the run has stopped shows only at the ends of the steps. */
static bool fits_at(DelayHistory *h, const Trajectory *step, double share)
{
    function_at(h->present, step->at(step->context, share));
    bool fits = true;
    for (size_t k = 0; k < h->count; k++) {
        Line *line = &h->lines[k];
        double value = h->present->values[k];
        raise_peak(h, line, fabs(value));
        fits &= !(fabs(piece_at(&h->fits[k], step->from + share * step->length) - value) >
                  LEAST_JUMP / 2 * allowed_error(h, line));
    }
    return fits;
}

/* Returns whether the pieces are accurate. */
static bool fit_lines(DelayHistory *h, const Trajectory *step, double first, double last)
{
    for (size_t node = 0; node < PIECE_TERMS; node++) {
        function_at(h->present, step->at(step->context, first + PIECE_NODES[node] * (last - first)));
        dense_copy(h->count, h->present->values, h->samples + node * h->count);
    }
    bool accurate = true;
    double inset = 1e-9 * (last - first);
    for (size_t k = 0; k < h->count; k++) {
        Line *line = &h->lines[k];
        ChebyshevPiece *fit = &h->fits[k];
        *fit = piece_fit(step->from + first * step->length, (last - first) * step->length, h->samples + k,
                         h->count);
        raise_peak(h, line, fabs(fit->terms[0]) + fabs(fit->terms[1]));
        accurate &= !(piece_error(fit) > allowed_error(h, line));
    }
    return accurate && fits_at(h, step, first + inset) && fits_at(h, step, last - inset);
}

static void record_span(DelayHistory *h, const Trajectory *step, double first, double last, size_t depth)
{
    bool is_accurate = fit_lines(h, step, first, last);
    if (!is_accurate && h->budget > 0 && depth < MOST_DEPTH &&
        (last - first) * step->length > 64 * h->slack) {
        h->budget--;
        record_span(h, step, first, (first + last) / 2, depth + 1);
        record_span(h, step, (first + last) / 2, last, depth + 1);
        return;
    }
    for (size_t k = 0; k < h->count; k++)
        if (h->lines[k].moves)
            add_piece(h, &h->lines[k], h->fits[k], step->from);
}

RecordOutcome delay_history_record(DelayHistory *h, const Trajectory *step, double share)
{
    double length = share * step->length, end = step->from + length;
    if (length <= 4 * h->slack)
        return RECORDING_DONE;
    for (Line *line = h->lines; line < h->lines + h->count; line++)
        line->last_read = line->drives && line->delay < length - h->slack ? read_line(h, line, end) : NAN;
    h->budget = MOST_PIECES_PER_STEP;
    record_span(h, step, 0, share, 0);
    if (h->budget == 0)
        return RECORDING_COARSE;
    for (Line *line = h->lines; line < h->lines + h->count; line++)
        if (!isnan(line->last_read) &&
            fabs(read_line(h, line, end) - line->last_read) > allowed_error(h, line))
            return RECORDING_CHANGED;
    return RECORDING_DONE;
}

Status delay_history_check(const DelayHistory *h, Error *error)
{
    const Line *line = h->overflowed ? h->overflowed : h->forgotten;
    if (!line)
        return STATUS_OK;
    return error_set(error, STATUS_NOT_CONVERGED,
                     "at t = %.6g, the history of '%s' over its delay of %g needs more than the limit of %d "
                     "pieces; raise time.step or time.tolerance",
                     h->from, line->name, line->delay, LIMIT_HISTORY_PIECES);
}
