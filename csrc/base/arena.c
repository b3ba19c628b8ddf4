#include "base/arena.h"

#include <stdlib.h>
#include <string.h>

enum { CACHE_LINE = 64 };

/* A small solve would spend a fifth of its time in malloc. And glibc keeps freed memory only up to
 * twice the largest block that it has seen, so a solve made of many like blocks would fault in all
 * its pages again each time. Blocks therefore grow. The sanitizer sees only whole ones. */
enum { FIRST_BLOCK = 1 << 15, GROWTH = 4 };
#ifdef __SANITIZE_ADDRESS__
enum { LARGEST_SHARED = 0 };
#else
enum { LARGEST_SHARED = 1 << 21 };
#endif

static char *add_block(pg_arena *arena, size_t bytes) {
    void **block = malloc(bytes + CACHE_LINE);
    if (!block)
        return NULL;
    *block = arena->last;
    arena->last = block;
    return (char *)block + (CACHE_LINE - (uintptr_t)block % CACHE_LINE);
}

static char *share_block(pg_arena *arena, size_t bytes) {
    bytes = (bytes / CACHE_LINE + 1) * CACHE_LINE;
    if (!arena->free || (size_t)(arena->end - arena->free) < bytes) {
        size_t size = arena->free ? arena->block_size : FIRST_BLOCK / GROWTH;
        do
            size *= size <= LARGEST_SHARED ? GROWTH : 1;
        while (size < bytes);
        if (!(arena->free = add_block(arena, size)))
            return NULL;
        arena->block_size = size;
        arena->end = arena->free + size;
    }
    arena->free += bytes;
    return arena->free - bytes;
}

void *pg_allocate(pg_arena *arena, int64_t count, size_t item_size) {
    bool fits = !arena->failed && count >= 0 && (uint64_t)count <= SIZE_MAX / 2 / item_size;
    size_t bytes = (size_t)count * item_size;
    void *memory = !fits                         ? NULL
                   : bytes + 1 <= LARGEST_SHARED ? share_block(arena, bytes)
                                                 : add_block(arena, bytes);
    arena->failed = !memory;
    return memory;
}

void *pg_allocate_struct(pg_arena *arena, size_t size) {
    void *memory = pg_allocate(arena, 1, size);
    return memory ? memset(memory, 0, size) : NULL;
}

void pg_vectors(pg_arena *arena, int64_t length, double **const *vectors, size_t count) {
    enum { PER_LINE = CACHE_LINE / sizeof(double) };
    /* An odd number of lines keeps the vectors from competing for the same sets of the cache. */
    int64_t stride = ((length + PER_LINE - 1) / PER_LINE | 1) * PER_LINE;
    double *memory = pg_allocate(arena, stride, count * sizeof(double));
    for (size_t k = 0; k < count; k++)
        *vectors[k] = memory ? memory + (int64_t)k * stride : NULL;
}

void pg_arena_free(pg_arena *arena) {
    arena->free = arena->end = NULL;
    while (arena->last) {
        void **block = arena->last;
        arena->last = *block;
        free(block);
    }
}
