#include "base/arena.h"

#include <stdlib.h>
#include <string.h>

enum { CACHE_LINE = 64 };

void *pg_allocate(pg_arena *arena, int64_t count, size_t item_size) {
    bool fits = !arena->failed && count >= 0 && (uint64_t)count <= SIZE_MAX / 2 / item_size;
    void **block = fits ? malloc((size_t)count * item_size + CACHE_LINE) : NULL;
    if (!block) {
        arena->failed = true;
        return NULL;
    }
    *block = arena->last;
    arena->last = block;
    return (char *)block + (CACHE_LINE - (uintptr_t)block % CACHE_LINE);
}

void *pg_allocate_struct(pg_arena *arena, size_t size) {
    void *memory = pg_allocate(arena, 1, size);
    return memory ? memset(memory, 0, size) : NULL;
}

void pg_arena_free(pg_arena *arena) {
    while (arena->last) {
        void **block = arena->last;
        arena->last = *block;
        free(block);
    }
}
