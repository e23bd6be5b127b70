/* How far a linear loop is from instability: its response over frequency with every delay exact, its gain,
 * phase and delay margins, and the peak of its sensitivity. The loop is cut at one channel at a time, with
 * the others closed, which gives the loop gain L of that channel, S = 1/(1 + L) and T = L/(1 + L). */
#pragma once

#include "engine/control/sampled_loop.h"

typedef enum LoopCut { CUT_AT_INPUTS, CUT_AT_READINGS } LoopCut;

/* Frequencies are in radians per unit of time, and NAN where there is no such crossing. */
typedef struct Margins {
    /* The loop stays stable while its gain is multiplied by a factor between `gain_down`, which is NAN if
     * there is no lower limit, and `gain`. Of an unstable loop, `gain` is the critical factor nearest to 1.
     */
    double gain, gain_down, phase_crossover;
    double phase, crossover;     /* degrees; of several crossovers, the one nearest to -1 */
    double delay;                /* the least added delay that makes a stable loop unstable; else NAN */
    double peak, peak_frequency; /* of |S|; NAN if the loop is unstable */
} Margins;

typedef struct LoopResponse LoopResponse;

LoopResponse *loop_response_new(Arena *arena, const SampledPlant *plant, const LinearSystem *controller,
                                LoopCut cut);

/* L of each channel; valid until the next call. */
const double _Complex *loop_response_at(LoopResponse *response, double frequency);

/* Fills margins[channels]. `poles` are those of the closed loop. */
void loop_response_margins(Arena *arena, LoopResponse *response, const Roots *poles, Margins *margins);

typedef struct LoopReport {
    Roots poles;
    bool is_stable;
    Margins *margins; /* per channel of the cut */
} LoopReport;

/* Closes the loop and finds all of that. Unless `in_full`, the margins have only the peaks, which costs less.
 */
Status loop_examine(Arena *arena, const SampledPlant *plant, const LinearSystem *controller, LoopCut cut,
                    bool in_full, LoopReport *report, Error *error);

/* An entry of design.checked_at, for a sampled loop at these set points. A new reference. */
json_t *loop_report_json(const LoopReport *report, size_t channels, const char *setpoints);

/* What is known of a loop that has not been examined: all NAN. */
Margins margins_unknown(void);

/* Sets `gain_margin` and its like in a JSON object. */
void margins_write(const Margins *margins, json_t *object);

/* Says in a controller's design that its closed loop was not examined, so that no null passes for an infinite
 * margin. */
void margins_write_unchecked(json_t *design, int most_states);
