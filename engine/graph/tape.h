/* Fast evaluation. A tape is a list of instructions, each of which works on a whole row of lanes; lanes are
 * whatever is plural, such as the stages of a horizon or the runs of an ensemble. From about 32 lanes on, it
 * beats compiled scalar code.
 *
 * A tape of one lane rounds exactly as graph_evaluate() does. Wider ones use AVX2 where the processor has it,
 * and may differ in the last bits; a lane's result never depends on its neighbours or its position. */
#pragma once

#include "engine/graph/graph.h"

typedef struct TapePlan {
    const Node *fixed; /* variables that seldom change: what depends only on them is computed ahead */
    size_t fixed_count;
    const Node *inputs; /* all other variables that the outputs use */
    size_t input_count;
    const Node *outputs;
    size_t output_count;
    size_t lanes;
    bool fixed_by_lane; /* false promises that a fixed variable is the same in all lanes, which is faster */
    size_t fixed_alike; /* the same promise for only this many, the last */
    bool portable;      /* use no AVX2, to test the code that other processors run */
} TapePlan;

/* Row i of each block starts at i * stride. The lanes beyond `lanes` are padding: they are computed too, so
 * it pays to keep them finite. Inputs keep their values, and outputs may not be written. */
typedef struct Tape {
    size_t lanes, stride;
    double *fixed, *inputs;
    const double *outputs;
    size_t instruction_count; /* of one run */
    struct Program *program;
} Tape;

Tape *tape_new(Arena *arena, Graph *graph, const TapePlan *plan);

/* Gives all lanes of the fixed variables these values and prepares the tape, unless they have them already.
 */
void tape_fix(Tape *tape, const double *values);

/* Call after writing to `fixed` and before the next run. A tape with no fixed variables needs neither. */
void tape_prepare(Tape *tape);

void tape_run(Tape *tape);

/* Makes a tape of one lane start each Implicit from its last root, which is kept in branches[its number].
 * That is faster, and follows a root however far it moves. Tapes of one trajectory share their branches. */
void tape_follow(Tape *tape, Branch *const *branches);

/* Sets every lane of one input. */
void tape_spread(Tape *tape, size_t input, double value);
