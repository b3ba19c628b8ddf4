/* All memory of a workspace: taken while it is built, never in a solve, and freed at once. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    void *last;       /* head of the chain of blocks */
    char *free, *end; /* what is left of the block that small requests share */
    size_t block_size;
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

#define PG_COUNT(array) (sizeof(array) / sizeof *(array))

/* Points each of `count` variables at its own `length` doubles, all from one allocation. */
void pg_vectors(pg_arena *arena, int64_t length, double **const *vectors, size_t count);
