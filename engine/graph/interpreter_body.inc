/* The interpreter, included once for each width. The includer defines INTERPRETER (its head), VECTORS (in a row),
 * UNROLL, the type Vector, and spread(), fused(), root(), root_slope() and apply_other().
 *
 * Every instruction ends in its own jump to the next, which the processor predicts far better than one
 * shared switch. */

#define ROW(offset) ((Vector *)(memory + instruction->offset))
#define NEXT goto *labels[(++instruction)->code] // NOLINT(bugprone-macro-parentheses): a statement
#define EACH(expression)                                                        \
    {                                                                           \
        Vector *out = ROW(out);                                                 \
        const Vector *a = ROW(a), *b = ROW(b), *c = ROW(c);                     \
        const Vector scalar = spread(memory[instruction->b]);                   \
        (void)b, (void)c, (void)scalar;                                         \
        UNROLL for (size_t i = 0; i < (VECTORS); i++) out[i] = (expression);    \
        NEXT;                                                                   \
    }

INTERPRETER(const Instruction *instruction, double *memory, const Resources *resources, size_t width)
{
    static const void *const labels[CODE_COUNT] = {
        [CODE_END] = &&end,
        [CODE_COPY] = &&copy,
        [CODE_NEGATE] = &&negate,
        [CODE_ADD] = &&add,
        [CODE_SUBTRACT] = &&subtract,
        [CODE_MULTIPLY] = &&multiply,
        [CODE_DIVIDE] = &&divide,
        [CODE_MULTIPLY_ADD] = &&multiply_add,
        [CODE_MULTIPLY_SUBTRACT] = &&multiply_subtract,
        [CODE_SUBTRACT_PRODUCT] = &&subtract_product,
        [CODE_ADD_SCALAR] = &&add_scalar,
        [CODE_MULTIPLY_SCALAR] = &&multiply_scalar,
        [CODE_MULTIPLY_ADD_SCALAR] = &&multiply_add_scalar,
        [CODE_MULTIPLY_SUBTRACT_SCALAR] = &&multiply_subtract_scalar,
        [CODE_SUBTRACT_PRODUCT_SCALAR] = &&subtract_product_scalar,
        [CODE_SQRT] = &&square_root,
        [CODE_SQRT_OF_PRODUCT] = &&square_root_of_product,
        [CODE_SQRT_SLOPE] = &&square_root_slope,
        [CODE_ROOT] = &&implicit_root,
        [CODE_OTHER] = &&other,
    };
    goto *labels[instruction->code];

copy: EACH(a[i])
negate: EACH(-a[i])
add: EACH(a[i] + b[i])
subtract: EACH(a[i] - b[i])
multiply: EACH(a[i] * b[i])
divide: EACH(a[i] / b[i])
multiply_add: EACH(fused(a[i], b[i], c[i]))
multiply_subtract: EACH(fused(a[i], b[i], -c[i]))
subtract_product: EACH(fused(-a[i], b[i], c[i]))
add_scalar: EACH(a[i] + scalar)
multiply_scalar: EACH(a[i] * scalar)
multiply_add_scalar: EACH(fused(a[i], scalar, c[i]))
multiply_subtract_scalar: EACH(fused(a[i], scalar, -c[i]))
subtract_product_scalar: EACH(fused(-a[i], scalar, c[i]))
square_root: EACH(root(a[i]))
square_root_of_product: EACH(root(a[i] * b[i]))
square_root_slope: EACH(root_slope(a[i]))
implicit_root:
    interpreter_root(instruction, memory, resources, width);
    NEXT;
other:
    apply_other(instruction, memory, resources->tables[instruction->table],
                (VECTORS) * sizeof(Vector) / sizeof(double));
    NEXT;
end:
    return;
}

#undef EACH
#undef NEXT
#undef ROW
#undef INTERPRETER
#undef VECTORS
