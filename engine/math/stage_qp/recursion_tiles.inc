/* The step back of a wide recursion, cost = G' cost G, in tiles of 4 rows by up to 3 vectors that stay in
 * registers. It skips the zero blocks of G, and computes one half of the symmetric result. */

enum { TILE_VECTORS = 3 };

typedef enum Product {
    PRODUCT_TRANSPOSED, /* out = (G' in)' */
    PRODUCT_SYMMETRIC,  /* out = G' in, with each tile mirrored in the diagonal */
} Product;

/* Stores the block at rows `panel` and columns `at`, both counted in vectors. */
VECTOR_INLINE void store_block(Vector *out, size_t vectors, size_t panel, size_t at, const Vector *block)
{
    VECTOR_EACH(r, VECTOR_SIZE) out[(VECTOR_SIZE * panel + r) * vectors + at] = block[r];
}

VECTOR_INLINE void multiply_tile(const Recursion *s, const double *dynamics, const Vector *in, Vector *out,
                                 size_t panel, size_t at, size_t count, Product product)
{
    size_t width = s->width, vectors = width / VECTOR_SIZE, first = VECTOR_SIZE * panel;
    Vector sum[TILE_VECTORS][VECTOR_SIZE];
    VECTOR_EACH(v, count) VECTOR_EACH(r, VECTOR_SIZE) sum[v][r] = (Vector){0};
    /* Below the dynamics, G is an identity for u and the constant. */
    if (first + VECTOR_SIZE > s->states)
        VECTOR_EACH(r, VECTOR_SIZE)
            if (first + r >= s->states)
                VECTOR_EACH(v, count) sum[v][r] = in[(first + r) * vectors + at + v];

    const IndexList *rows = &s->rows_of_panel[panel];
    const double *factors = dynamics + first, *terms = (const double *)(in + at);
    for (const uint32_t *row = rows->items, *end = row + rows->count; row < end; row++) {
        size_t offset = *row * width;
        Vector term[TILE_VECTORS];
        VECTOR_EACH(v, count) term[v] = ((const Vector *)(terms + offset))[v];
        VECTOR_EACH(r, VECTOR_SIZE) VECTOR_EACH(v, count) sum[v][r] += factors[offset + r] * term[v];
    }

    VECTOR_EACH(v, count)
    {
        Vector mirrored[VECTOR_SIZE] = {sum[v][0], sum[v][1], sum[v][2], sum[v][3]};
        vector_transpose(mirrored);
        if (product == PRODUCT_SYMMETRIC && at + v == panel)
            VECTOR_EACH(r, VECTOR_SIZE) mirrored[r] = 0.5 * (mirrored[r] + sum[v][r]);
        else if (product == PRODUCT_SYMMETRIC)
            store_block(out, vectors, panel, at + v, sum[v]);
        store_block(out, vectors, at + v, panel, mirrored);
    }
}

/* The vectors from `at` to `end` of a panel's rows. Four are split in halves, as a tile of one is slow. */
VECTOR_INLINE void multiply_panel(const Recursion *s, const double *dynamics, const Vector *in, Vector *out,
                                  size_t panel, size_t at, size_t end, Product product)
{
    for (; end - at >= 3 && end - at != 4; at += 3)
        multiply_tile(s, dynamics, in, out, panel, at, 3, product);
    for (; end - at >= 2; at += 2)
        multiply_tile(s, dynamics, in, out, panel, at, 2, product);
    if (at < end)
        multiply_tile(s, dynamics, in, out, panel, at, 1, product);
}

static __attribute__((noinline)) void step_back_in_tiles(const Recursion *recursion, size_t stage)
{
    const Recursion s = *recursion;
    size_t size = s.states + s.inputs, vectors = s.width / VECTOR_SIZE, needed = 0;
    const double *dynamics = s.dynamics + stage * s.states * s.width;
    for (size_t i = 0; i < size; i++)
        s.cost[size * s.width + i] = s.cost[i * s.width + size];
    s.cost[size * s.width + size] = 0;

    /* scratch = cost G, but only the rows that the upper half of G' scratch reads. */
    for (size_t panel = 0; panel < vectors; panel++) {
        const IndexList *rows = &s.rows_of_panel[panel];
        if (VECTOR_SIZE * (panel + 1) > s.states)
            needed = vectors;
        else if (vectors_for(rows->items[rows->count - 1] + 1) > needed)
            needed = vectors_for(rows->items[rows->count - 1] + 1);
        multiply_panel(&s, dynamics, (const Vector *)s.cost, (Vector *)s.scratch, panel, 0, needed,
                       PRODUCT_TRANSPOSED);
    }
    for (size_t panel = 0; panel < vectors; panel++)
        multiply_panel(&s, dynamics, (const Vector *)s.scratch, (Vector *)s.cost, panel, panel, vectors,
                       PRODUCT_SYMMETRIC);
}
