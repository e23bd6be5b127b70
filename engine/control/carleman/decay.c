#include "engine/control/carleman/decay.h"

#include "engine/math/dense.h"

/* How closely the largest rate is found: at the end, and while values of gamma are compared. */
#define FINE 1e-4
#define COARSE 0.005
/* A rate below this share of the pace is as good as none. */
#define LEAST_DECAY 1e-9
/* A smaller gamma lets the ellipsoid reach where the Taylor model is worse, so it has to gain this much. */
#define WORTHWHILE_GAIN 1.01

enum { ESTIMATED_ATTEMPTS = 3 };

/* Above 0 if the inequalities are feasible. Unless `exact`, it may be too high, and search->y is not set. */
static double slack(DecaySearch *search, double gamma, double decay, bool exact)
{
    /* P is below 1/gamma^2 and L about its root, so this bound does not bind. */
    double bound = 10 / (gamma * gamma), margin = -INFINITY;
    conditions_set(search->conditions, gamma, decay);
    if (!search->status)
        search->status = exact ? lmi_find(search->solver, bound, search->y, &margin, search->error)
                               : lmi_estimate(search->solver, bound, &margin, search->error);
    return margin - LMI_FEASIBLE;
}

bool decay_is_feasible(DecaySearch *search, double gamma, double decay)
{
    return slack(search, gamma, decay, true) > 0;
}

/* Near its root the slack is close to linear in the decay rate. */
static double next_decay(const DecayBracket *bracket, double tolerance)
{
    double low = bracket->low.decay, high = bracket->high.decay;
    if (low == 0)
        return high / 4;
    double share = bracket->low.slack / (bracket->low.slack - bracket->high.slack);
    if (!(share > 0) || high - low < tolerance * (low + high))
        return sqrt(low * high);
    return clip(low + share * (high - low), (1 + 0.9 * tolerance) * low, (1 - 0.9 * tolerance) * high);
}

/* False position, with the Illinois rule: an end that stays twice running counts half. */
static void close_in(DecaySearch *search, DecayBracket *bracket, double tolerance, bool exact)
{
    double pace = conditions_pace(search->conditions);
    const Probe *last = NULL;
    while (!search->status && bracket->high.decay > LEAST_DECAY * pace &&
           bracket->low.decay < (1 - tolerance) * bracket->high.decay) {
        double decay = next_decay(bracket, tolerance), left = slack(search, bracket->gamma, decay, exact);
        Probe *moved = left > 0 ? &bracket->low : &bracket->high;
        *moved = (Probe){decay, left};
        if (moved == last)
            (left > 0 ? &bracket->high : &bracket->low)->slack /= 2;
        last = moved;
    }
}

/* Estimates find the rate, and an exact solve confirms it. If they keep misleading, all solves are exact. */
static void narrow(DecaySearch *search, DecayBracket *bracket, double tolerance)
{
    const Probe known = bracket->low;
    for (int attempt = 0; attempt < ESTIMATED_ATTEMPTS; attempt++) {
        close_in(search, bracket, tolerance, false);
        if (bracket->low.decay == known.decay)
            return;
        bracket->low.slack = slack(search, bracket->gamma, bracket->low.decay, true);
        if (bracket->low.slack > 0)
            return;
        *bracket = (DecayBracket){bracket->gamma, known, bracket->low};
    }
    close_in(search, bracket, tolerance, true);
}

/* Replaces `best` if this gamma allows the rate `needed`. */
static void try_gamma(DecaySearch *search, double gamma, double needed, DecayBracket *best)
{
    DecayBracket bracket = {gamma, .high = {needed, slack(search, gamma, needed, true)}};
    if (!(bracket.high.slack > 0))
        return;
    while (bracket.high.slack > 0) {
        bracket.low = bracket.high;
        bracket.high.decay =
            bracket.low.decay > 0 ? 2 * bracket.low.decay : conditions_pace(search->conditions);
        bracket.high.slack = slack(search, gamma, bracket.high.decay, true);
    }
    narrow(search, &bracket, COARSE);
    if (bracket.low.decay > 0)
        *best = bracket;
}

static void challenge(DecaySearch *search, double gamma, DecayBracket *best)
{
    try_gamma(search, gamma, best->low.decay * (gamma < best->gamma ? WORTHWHILE_GAIN : 1), best);
}

DecayBracket decay_largest_at(DecaySearch *search, double gamma)
{
    DecayBracket best = {.gamma = gamma};
    try_gamma(search, gamma, 0, &best);
    narrow(search, &best, FINE);
    return best;
}

/* The rate rises as gamma falls and the ellipsoid gains freedom, until the inputs' bounds and the
 * nonlinearity take over. A value that loses to the best so far costs little, so they are tried from coarse
 * to fine. */
DecayBracket decay_largest(DecaySearch *search, double limit)
{
    static const double shares[] = {0.5, 0.25, 0.95, 0.1, 0.7, 0.35, 0.05, 0.85, 0.6, 0.42, 0.16, 0.02};
    const double neighbour = 1.08;
    DecayBracket best = {.gamma = NAN};
    for (size_t k = 0; k < COUNT_OF(shares); k++)
        challenge(search, shares[k] * limit, &best);
    double centre = best.gamma;
    if (centre * neighbour < limit)
        challenge(search, centre * neighbour, &best);
    if (best.gamma == centre)
        challenge(search, centre / neighbour, &best);
    narrow(search, &best, FINE);
    return best;
}
