/* All memory of a workspace: taken while it is built, never in a solve, and freed at once. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    void *last;  /* head of the chain of blocks */
    bool failed; /* sticky, so that a builder may allocate freely and check once */
} pg_arena;

/* `count` uninitialised items aligned to a cache line, or NULL. */
void *pg_allocate(pg_arena *arena, int64_t count, size_t item_size);
/* One zeroed struct, or NULL. */
void *pg_allocate_struct(pg_arena *arena, size_t size);
void pg_arena_free(pg_arena *arena);

static inline double *pg_doubles(pg_arena *arena, int64_t count) {
    return (double *)pg_allocate(arena, count, sizeof(double));
}
