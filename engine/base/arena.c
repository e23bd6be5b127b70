#include "engine/base/arena.h"

#include <setjmp.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { VECTOR_ALIGNMENT = 32, FIRST_CAPACITY = 8, SPOILT_SIZE = 16384 };

/* Under AddressSanitizer every allocation is a block of its own, so that overruns are seen. */
#ifdef __SANITIZE_ADDRESS__
enum { BLOCK_SIZE = 0 };
#else
enum { BLOCK_SIZE = 32 * 1024 };
#endif

typedef struct Block {
    struct Block *next;
} Block;

struct Arena {
    Block *blocks;
    char *free_space;
    size_t free_size;
    size_t used, limit;
    json_t *kept;
    jmp_buf *escape;
};

static _Noreturn void run_out(const Arena *arena)
{
    if (arena->escape)
        longjmp(*arena->escape, 1);
    abort();
}

static void release(Arena *arena)
{
    json_decref(arena->kept);
    while (arena->blocks) {
        Block *next = arena->blocks->next;
        free(arena->blocks);
        arena->blocks = next;
    }
}

/* Apart from arena_run() because locals of the function that calls setjmp are undefined after the jump. */
static Status guard(Arena *arena, Status (*work)(Arena *, void *), void *context)
{
    jmp_buf escape;
    arena->escape = &escape;
    if (setjmp(escape)) {
        arena->escape = NULL;
        return STATUS_NO_MEMORY;
    }
    Status status = work(arena, context);
    arena->escape = NULL;
    return status;
}

Status arena_run(size_t limit, Status (*work)(Arena *arena, void *context), void *context)
{
    Arena arena = {.limit = limit};
    Status status = guard(&arena, work, context);
    release(&arena);
    return status;
}

Status arena_run_nested(Arena *parent, Status (*work)(Arena *arena, void *context), void *context)
{
    return arena_run(parent->limit - parent->used, work, context);
}

Arena *arena_new(void)
{
    Arena *arena = calloc(1, sizeof *arena);
    if (arena)
        arena->limit = SIZE_MAX / 2;
    return arena;
}

void arena_free(Arena *arena)
{
    if (arena)
        release(arena);
    free(arena);
}

static char *add_block(Arena *arena, size_t size)
{
    void *memory = NULL;
    if (posix_memalign(&memory, VECTOR_ALIGNMENT, VECTOR_ALIGNMENT + size) != 0)
        run_out(arena);
    Block *block = memory;
    block->next = arena->blocks;
    arena->blocks = block;
    return (char *)memory + VECTOR_ALIGNMENT;
}

static void *take(Arena *arena, size_t count, size_t size)
{
    size_t bytes = 0;
    if (__builtin_mul_overflow(count, size, &bytes) || bytes > arena->limit - arena->used)
        run_out(arena);
    arena->used += bytes;
    if (4 * bytes + 1 > BLOCK_SIZE)
        return add_block(arena, bytes);

    size_t alignment = bytes >= VECTOR_ALIGNMENT ? VECTOR_ALIGNMENT : _Alignof(max_align_t);
    size_t padding = -(uintptr_t)arena->free_space & (alignment - 1);
    if (!arena->free_space || padding + bytes > arena->free_size) {
        arena->free_space = add_block(arena, BLOCK_SIZE);
        arena->free_size = BLOCK_SIZE;
        padding = 0;
    }
    char *memory = arena->free_space + padding;
    arena->free_space = memory + bytes;
    arena->free_size -= padding + bytes;
    return memory;
}

void *arena_alloc(Arena *arena, size_t count, size_t size)
{
    return memset(take(arena, count, size), 0, count * size);
}

void *arena_reserve(Arena *arena, size_t count, size_t size)
{
    void *memory = take(arena, count, size);
    /* Small blocks become NaN, so that tests show a read that comes too early. */
    return count * size <= SPOILT_SIZE ? memset(memory, 0xFF, count * size) : memory;
}

void *arena_copy(Arena *arena, const void *items, size_t count, size_t size)
{
    void *copy = arena_alloc(arena, count, size);
    return count ? memcpy(copy, items, count * size) : copy;
}

void *arena_grow(Arena *arena, void *items, size_t count, size_t size)
{
    if (!items)
        return arena_alloc(arena, FIRST_CAPACITY, size);
    /* The capacity is never stored: it is the next power of two. */
    bool full = count >= FIRST_CAPACITY && (count & (count - 1)) == 0;
    return full ? memcpy(arena_alloc(arena, 2 * count, size), items, count * size) : items;
}

char *arena_vformat(Arena *arena, const char *format, va_list arguments)
{
    va_list again;
    va_copy(again, arguments);
    int length = vsnprintf(NULL, 0, format, again);
    va_end(again);
    if (length < 0)
        run_out(arena);
    char *text = arena_alloc(arena, (size_t)length + 1, 1);
    vsnprintf(text, (size_t)length + 1, format, arguments);
    return text;
}

char *arena_format(Arena *arena, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = arena_vformat(arena, format, arguments);
    va_end(arguments);
    return text;
}

json_t *arena_keep(Arena *arena, json_t *value)
{
    if (!arena->kept)
        arena->kept = json_array();
    if (!value || json_array_append_new(arena->kept, value) != 0)
        run_out(arena);
    return value;
}

size_t arena_used(const Arena *arena)
{
    return arena->used;
}
