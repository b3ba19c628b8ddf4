/* The nearest point of a polyhedron whose inequalities are handed over as they are needed. */
#pragma once

#include "base/arena.h"
#include "kernels/vector.h"

/* Writes the normal of an inequality that `point` breaks and returns by how much, or returns 0; or
 * NaN to give up. */
typedef double pg_violation(void *context, const double *point, double *normal);

typedef struct {
    int64_t capacity, size, count;
    double *basis, *triangle; /* the normals that hold are triangle * basis */
    double *multipliers, *normal, *across, *coordinates, *weights;
} pg_nearest;

void pg_nearest_create(pg_nearest *self, int64_t capacity, pg_arena *arena);

/* Moves a point of `size` entries into the polyhedron. Returns false if it gave up. */
bool pg_nearest_point(pg_nearest *self, int64_t size, pg_violation *violation, void *context,
                      double *point);
