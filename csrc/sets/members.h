/* What sets made of other sets share. */
#pragma once

#include "sets/set.h"

typedef struct {
    pg_set set;
    pg_set **members;
    int64_t count;
    double *lower, *upper; /* NULL unless the workspace is for solving */
} pg_composite;

/* Creates `count` members; a spec with one child gives them all that child. */
void pg_composite_create(pg_composite *self, int64_t count);

/* Before the members are loaded: forgets the last problem's size and bounds. */
void pg_composite_reset(pg_composite *self);

/* Loads a member whose variables start at `offset`, and takes on its size and bounds. */
pg_reason pg_composite_load(pg_composite *self, pg_set *member, int64_t offset, int64_t row);
