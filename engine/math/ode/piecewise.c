#include "engine/math/ode/piecewise.h"

#include <math.h>
#include <string.h>

/* (1 + cos((k + 1/2) pi / 6)) / 2, rising. */
const double PIECE_NODES[PIECE_TERMS] = {0.017037086855465857, 0.14644660940672624, 0.37059047744873962,
                                         0.62940952255126038,  0.85355339059327376, 0.98296291314453414};

ChebyshevPiece piece_constant(double from, double value)
{
    return (ChebyshevPiece){.from = from, .length = INFINITY, .terms = {value}};
}

/* term j = (2 - [j = 0]) / n * sum of value k * T_j(node k), taken about the first value to round less. */
ChebyshevPiece piece_fit(double from, double length, const double *values, size_t stride)
{
    ChebyshevPiece piece = piece_constant(from, values[0]);
    for (size_t k = 1; k < PIECE_TERMS; k++) {
        double weight = (values[k * stride] - values[0]) * (2.0 / PIECE_TERMS), x = 2 * PIECE_NODES[k] - 1;
        if (weight != 0)
            piece.length = length;
        piece.terms[0] += weight / 2;
        double before = 1, polynomial = x;
        for (size_t j = 1; j < PIECE_TERMS; j++) {
            piece.terms[j] += weight * polynomial;
            double next = 2 * x * polynomial - before;
            before = polynomial;
            polynomial = next;
        }
    }
    return piece;
}

/* The terms fall fast, so the first that is left out is a small share of the last. That one is zero for an
 * even function, so the one before counts too. */
double piece_error(const ChebyshevPiece *piece)
{
    return 0.1 * fabs(piece->terms[PIECE_TERMS - 1]) + 0.001 * fabs(piece->terms[PIECE_TERMS - 2]);
}

/* Clenshaw's recurrence. */
double piece_at(const ChebyshevPiece *piece, double t)
{
    if (isinf(piece->length))
        return piece->terms[0];
    double share = (t - piece->from) / piece->length, x = share < 3 ? 2 * share - 1 : 5, next = 0, sum = 0;
    for (size_t j = PIECE_TERMS - 1; j > 0; j--) {
        double term = piece->terms[j] + 2 * x * sum - next;
        next = sum;
        sum = term;
    }
    return piece->terms[0] + x * sum - next;
}

size_t piecewise_find(Piecewise *function, double t)
{
    size_t i = function->cursor < function->count ? function->cursor : function->count - 1;
    while (i > 0 && function->pieces[i].from > t)
        i--;
    while (i + 1 < function->count && function->pieces[i + 1].from <= t)
        i++;
    return function->cursor = i;
}

void piecewise_forget(Piecewise *function, double t)
{
    size_t first = piecewise_find(function, t);
    function->count -= first;
    function->cursor = 0;
    memmove(function->pieces, function->pieces + first, function->count * sizeof(ChebyshevPiece));
}
