#include "engine/graph/tape.h"

#include "engine/graph/tape_compiler.h"
#include "engine/math/processor.h"

#include <string.h>

/* More lanes than an interpreter takes run block by block. The rows that last are then kept at full length in
 * `store`, and pass through `memory` a block at a time. */
typedef struct Program {
    Compiled compiled;
    Interpreter *interpreter;
    size_t width, blocks;
    size_t first_input, first_output, first_prepared;
    bool fixed_by_lane, prepared;
    double *memory, *store;
} Program;

static void fill(double *row, size_t count, double value)
{
    for (size_t i = 0; i < count; i++)
        row[i] = value;
}

static void choose_interpreter(Program *program, const TapePlan *plan)
{
    program->blocks = (plan->lanes + INTERPRETER_MAX_WIDTH - 1) / INTERPRETER_MAX_WIDTH;
    program->width = (plan->lanes + program->blocks - 1) / program->blocks;
    if (plan->lanes == 1)
        program->interpreter = interpreter_one_lane;
    else if (!plan->portable && processor_has_avx2())
        program->interpreter = interpreter_avx2(&program->width);
    else
        program->interpreter = interpreter_portable;
}

Tape *tape_new(Arena *arena, Graph *graph, const TapePlan *plan)
{
    Program *program = NEW(arena, Program, 1);
    choose_interpreter(program, plan);
    program->compiled = tape_compile(arena, graph, plan, program->width);
    program->first_input = plan->fixed_count;
    program->first_output = program->first_input + plan->input_count;
    program->first_prepared = program->first_output + plan->output_count;
    program->fixed_by_lane = plan->fixed_by_lane;

    const Compiled *compiled = &program->compiled;
    size_t stride = program->width * program->blocks;
    program->memory = NEW(arena, double, compiled->rows * program->width);
    program->store =
        program->blocks == 1 ? program->memory : NEW(arena, double, compiled->lasting_rows *stride);
    for (size_t i = 0; i < compiled->constant_count; i++)
        fill(program->memory + compiled->constants[i].row * program->width, program->width,
             compiled->constants[i].value);

    Tape *tape = NEW(arena, Tape, 1);
    *tape = (Tape){.lanes = plan->lanes,
                   .stride = stride,
                   .fixed = program->store,
                   .inputs = program->store + program->first_input * stride,
                   .outputs = program->store + program->first_output * stride,
                   .instruction_count = compiled->body_length,
                   .program = program};
    if (plan->fixed_count == 0)
        tape_prepare(tape);
    return tape;
}

static void load(const Tape *tape, size_t block, size_t first_row, size_t end_row)
{
    const Program *p = tape->program;
    for (size_t row = first_row; row < end_row; row++)
        memcpy(p->memory + row * p->width, p->store + row * tape->stride + block * p->width,
               p->width * sizeof(double));
}

static void save(const Tape *tape, size_t block, size_t first_row, size_t end_row)
{
    const Program *p = tape->program;
    for (size_t row = first_row; row < end_row; row++)
        memcpy(p->store + row * tape->stride + block * p->width, p->memory + row * p->width,
               p->width * sizeof(double));
}

void tape_prepare(Tape *tape)
{
    Program *p = tape->program;
    p->prepared = true;
    for (size_t block = 0; block < (p->fixed_by_lane ? p->blocks : 1); block++) {
        if (p->blocks > 1)
            load(tape, block, 0, p->first_input);
        p->interpreter(p->compiled.setup, p->memory, &p->compiled.resources, p->width);
        if (p->blocks > 1 && p->fixed_by_lane)
            save(tape, block, p->first_output, p->compiled.lasting_rows);
    }
}

void tape_fix(Tape *tape, const double *values)
{
    const Program *p = tape->program;
    bool changed = !p->prepared || p->fixed_by_lane;
    bool is_packed = tape->stride == 1 && p->first_input > 0;
    changed |= is_packed && memcmp(tape->fixed, values, p->first_input * sizeof *values) != 0;
    for (size_t i = 0; !is_packed && i < p->first_input; i++)
        changed |= tape->fixed[i * tape->stride] != values[i];
    if (!changed)
        return;
    for (size_t i = 0; i < p->first_input; i++)
        fill(tape->fixed + i * tape->stride, tape->stride, values[i]);
    tape_prepare(tape);
}

/* Apart from tape_run(), which then needs no stack frame. */
static __attribute__((noinline)) void run_blocks(const Tape *tape)
{
    const Program *p = tape->program;
    for (size_t block = 0; block < p->blocks; block++) {
        if (p->fixed_by_lane)
            load(tape, block, 0, p->compiled.lasting_rows);
        else
            load(tape, block, p->first_input, p->first_output);
        p->interpreter(p->compiled.body, p->memory, &p->compiled.resources, p->width);
        save(tape, block, p->first_output, p->first_prepared);
    }
}

void tape_run(Tape *tape)
{
    const Program *p = tape->program;
    if (p->blocks == 1)
        p->interpreter(p->compiled.body, p->memory, &p->compiled.resources, p->width);
    else
        run_blocks(tape);
}

void tape_follow(Tape *tape, Branch *const *branches)
{
    const Resources *resources = &tape->program->compiled.resources;
    for (size_t i = 0; i < resources->call_count; i++)
        resources->calls[i].branch = branches[resources->calls[i].implicit->number];
}

void tape_spread(Tape *tape, size_t input, double value)
{
    fill(tape->inputs + input * tape->stride, tape->stride, value);
}
