/* Gathers polyhedral sets, each over its own range of the variables, into one polytope. */
#pragma once

#include "sets/set.h"

typedef struct {
    bool needs_dense; /* set by the owner: rows are kept dense too, however many */
    pg_polytope polytope;
    double size; /* as in pg_set */

    pg_set **parts;
    const int64_t *starts; /* of each part's variables */
    int64_t part_count;
    pg_l1 *terms; /* the owner fills in the penalty's */
    double *lower, *upper, *offsets, *values, *dense, *ball_data;
} pg_assembly;

/* The parts are the first `count` children of the owner's spec. */
void pg_assembly_create(pg_assembly *assembly, const pg_set *owner, int64_t count,
                        const int64_t *starts, bool has_penalty);
/* PG_EMPTY_POLYHEDRON if the parts' bounds do not meet. */
pg_reason pg_assembly_load(pg_assembly *assembly, int64_t row);
