/* The interpreters for AVX2 with FMA. The width is fixed at compile time so that rows are straight code. */
#include "engine/graph/interpreter.h"

#ifdef __AVX2__

#include <immintrin.h>

typedef __m256d Vector;
enum { VECTOR_LANES = 4 };

/* Instrumented, the unrolled rows would take minutes to compile. */
#ifdef __SANITIZE_ADDRESS__
#define UNROLL
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif

/* glibc's libmvec, five times as fast as libm and within 4 units in the last place. */
Vector vector_exp(Vector x) __asm__("_ZGVdN4v_exp");
Vector vector_log(Vector x) __asm__("_ZGVdN4v_log");
Vector vector_log10(Vector x) __asm__("_ZGVdN4v_log10");
Vector vector_sin(Vector x) __asm__("_ZGVdN4v_sin");
Vector vector_cos(Vector x) __asm__("_ZGVdN4v_cos");
Vector vector_tan(Vector x) __asm__("_ZGVdN4v_tan");
Vector vector_asin(Vector x) __asm__("_ZGVdN4v_asin");
Vector vector_acos(Vector x) __asm__("_ZGVdN4v_acos");
Vector vector_sinh(Vector x) __asm__("_ZGVdN4v_sinh");
Vector vector_cosh(Vector x) __asm__("_ZGVdN4v_cosh");
Vector vector_erf(Vector x) __asm__("_ZGVdN4v_erf");
Vector vector_atan(Vector x) __asm__("_ZGVdN4v_atan");
Vector vector_tanh(Vector x) __asm__("_ZGVdN4v_tanh");
Vector vector_atan2(Vector y, Vector x) __asm__("_ZGVdN4vv_atan2");
Vector vector_pow(Vector x, Vector y) __asm__("_ZGVdN4vv_pow");

static inline Vector spread(double value)
{
    return _mm256_set1_pd(value);
}

static inline Vector fused(Vector a, Vector b, Vector c)
{
    return _mm256_fmadd_pd(a, b, c);
}

/* The instruction for max returns its second operand if that is NaN. */
static inline Vector root(Vector a)
{
    return _mm256_sqrt_pd(_mm256_max_pd(spread(0), a));
}

static inline Vector root_slope(Vector s)
{
    return _mm256_and_pd(spread(0.5) / s, _mm256_cmp_pd(s, spread(0), _CMP_NEQ_UQ));
}

/* `value`, or NaN where a or b is: a true mask has all bits set, which is a NaN. */
static inline Vector unless_nan(Vector value, Vector a, Vector b)
{
    return _mm256_or_pd(value, _mm256_cmp_pd(a, b, _CMP_UNORD_Q));
}

#define COMPARE(a, b, relation) _mm256_and_pd(_mm256_cmp_pd(a, b, relation), spread(1))
#define CASE(operation, expression)                       \
    case operation:                                       \
        for (size_t i = 0; i < width / VECTOR_LANES; i++) \
            out[i] = (expression);                        \
        return;

static void apply_other(const Instruction *instruction, double *memory, const LookupTable *table,
                        size_t width)
{
    Vector *out = (Vector *)(memory + instruction->out), zero = spread(0);
    const Vector *a = (Vector *)(memory + instruction->a), *b = (Vector *)(memory + instruction->b),
                 *c = (Vector *)(memory + instruction->c);
    switch ((Operation)instruction->operation) {
        CASE(OP_EXP, vector_exp(a[i]))
        CASE(OP_LOG, vector_log(a[i]))
        CASE(OP_LOG10, vector_log10(a[i]))
        CASE(OP_SIN, vector_sin(a[i]))
        CASE(OP_COS, vector_cos(a[i]))
        CASE(OP_TAN, vector_tan(a[i]))
        CASE(OP_ATAN, vector_atan(a[i]))
        CASE(OP_ASIN, vector_asin(a[i]))
        CASE(OP_ACOS, vector_acos(a[i]))
        CASE(OP_SINH, vector_sinh(a[i]))
        CASE(OP_COSH, vector_cosh(a[i]))
        CASE(OP_ERF, vector_erf(a[i]))
        CASE(OP_ATAN2, vector_atan2(a[i] + zero, b[i] + zero))
        CASE(OP_DELAY, a[i])
        CASE(OP_FLOOR, _mm256_floor_pd(a[i]))
        CASE(OP_TANH, vector_tanh(a[i]))
        CASE(OP_POWER, unless_nan(vector_pow(a[i], b[i]), a[i], b[i]))
        CASE(OP_ABS, _mm256_andnot_pd(spread(-0.0), a[i]))
        CASE(OP_SIGN,
             unless_nan(COMPARE(a[i], zero, _CMP_GT_OQ) - COMPARE(a[i], zero, _CMP_LT_OQ), a[i], zero))
        CASE(OP_MIN, unless_nan(_mm256_min_pd(a[i], b[i]), a[i], b[i]))
        CASE(OP_MAX, unless_nan(_mm256_max_pd(a[i], b[i]), a[i], b[i]))
        CASE(OP_LESS, unless_nan(COMPARE(a[i], b[i], _CMP_LT_OQ), a[i], b[i]))
        CASE(OP_LESS_EQUAL, unless_nan(COMPARE(a[i], b[i], _CMP_LE_OQ), a[i], b[i]))
        CASE(OP_EQUAL, unless_nan(COMPARE(a[i], b[i], _CMP_EQ_OQ), a[i], b[i]))
        CASE(OP_SELECT,
             unless_nan(_mm256_blendv_pd(b[i], c[i], _mm256_cmp_pd(a[i], zero, _CMP_EQ_OQ)), a[i], zero))
    case OP_TABLE:
    case OP_TABLE_SLOPE:
        for (size_t i = 0; i < width; i++)
            memory[instruction->out + i] =
                operation_apply(instruction->operation, memory[instruction->a + i], 0, 0, table);
        return;
    case OP_CONSTANT:
    case OP_VARIABLE:
    case OP_NEGATE:
    case OP_SQRT:
    case OP_SQRT_SLOPE:
    case OP_ADD:
    case OP_SUBTRACT:
    case OP_MULTIPLY:
    case OP_DIVIDE:
    case OP_ARGUMENT:
    case OP_ROOT:
        return; /* these have codes of their own */
    }
}

#define INTERPRETER static void interpreter_4
#define VECTORS 1
#include "engine/graph/interpreter_body.inc"
#define INTERPRETER static void interpreter_8
#define VECTORS 2
#include "engine/graph/interpreter_body.inc"
#define INTERPRETER static void interpreter_12
#define VECTORS 3
#include "engine/graph/interpreter_body.inc"
#define INTERPRETER static void interpreter_16
#define VECTORS 4
#include "engine/graph/interpreter_body.inc"
#define INTERPRETER static void interpreter_20
#define VECTORS 5
#include "engine/graph/interpreter_body.inc"
#define INTERPRETER static void interpreter_24
#define VECTORS 6
#include "engine/graph/interpreter_body.inc"
#define INTERPRETER static void interpreter_32
#define VECTORS 8
#include "engine/graph/interpreter_body.inc"
#define INTERPRETER static void interpreter_40
#define VECTORS 10
#include "engine/graph/interpreter_body.inc"
#define INTERPRETER static void interpreter_52
#define VECTORS 13
#include "engine/graph/interpreter_body.inc"
#define INTERPRETER static void interpreter_64
#define VECTORS 16
#include "engine/graph/interpreter_body.inc"

Interpreter *interpreter_avx2(size_t *width)
{
    static const struct {
        size_t width;
        Interpreter *interpreter;
    } interpreters[] = {{4, interpreter_4},   {8, interpreter_8},
                        {12, interpreter_12}, {16, interpreter_16},
                        {20, interpreter_20}, {24, interpreter_24},
                        {32, interpreter_32}, {40, interpreter_40},
                        {52, interpreter_52}, {INTERPRETER_MAX_WIDTH, interpreter_64}};
    size_t i = 0;
    while (interpreters[i].width < *width)
        i++;
    *width = interpreters[i].width;
    return interpreters[i].interpreter;
}

#else

Interpreter *interpreter_avx2(size_t *width)
{
    (void)width;
    return interpreter_portable;
}

#endif
