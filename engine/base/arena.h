/* All the memory of one piece of work, released together.
 *
 * Allocation never returns NULL. When memory or the arena's limit runs out, control jumps to the enclosing
 * arena_run(), which releases everything and reports STATUS_NO_MEMORY. So code under an arena holds no other
 * resource across an allocation, and hands JSON values to arena_keep(). One thread uses an arena at a time.
 */
#pragma once

#include "engine/base/status.h"

#include <jansson.h>
#include <stdarg.h>
#include <stddef.h>

typedef struct Arena Arena;

/* Calls `work` with a new arena of at most `limit` bytes, releases the arena and returns the work's status.
 */
Status arena_run(size_t limit, Status (*work)(Arena *arena, void *context), void *context);

/* The same for work that repeats: its scratch arena may use what is left of `parent`'s limit. */
Status arena_run_nested(Arena *parent, Status (*work)(Arena *arena, void *context), void *context);

/* An arena with no arena_run() around it, for tests and benchmarks: running out of memory aborts. */
Arena *arena_new(void);
void arena_free(Arena *arena);

/* Zeroed memory for `count` items. Blocks of 32 bytes or more are aligned for AVX2. */
void *arena_alloc(Arena *arena, size_t count, size_t size) __attribute__((returns_nonnull, malloc));
void *arena_copy(Arena *arena, const void *items, size_t count, size_t size) __attribute__((returns_nonnull));
#define NEW(arena, Type, count) ((Type *)arena_alloc(arena, count, sizeof(Type)))
#define COPY(arena, items, count) arena_copy(arena, items, count, sizeof *(items))

/* Memory that is not cleared, so it costs no time unless it is used. */
void *arena_reserve(Arena *arena, size_t count, size_t size) __attribute__((returns_nonnull, malloc));

/* Returns `items`, moved if need be so that it has room for one more than `count`. The array must have been
 * built by this function alone, from NULL. */
void *arena_grow(Arena *arena, void *items, size_t count, size_t size) __attribute__((returns_nonnull));
#define APPEND(arena, items, count, ...) \
    ((items) = arena_grow(arena, items, count, sizeof *(items)), (items)[count] = (__VA_ARGS__), (count)++)

char *arena_format(Arena *arena, const char *format, ...) PRINTF_LIKE(2, 3) __attribute__((returns_nonnull));
char *arena_vformat(Arena *arena, const char *format, va_list arguments) PRINTF_LIKE(2, 0);

/* Takes over one reference to `value` and returns it. NULL counts as running out of memory. */
json_t *arena_keep(Arena *arena, json_t *value) __attribute__((returns_nonnull));

/* Bytes handed out so far. */
size_t arena_used(const Arena *arena);
