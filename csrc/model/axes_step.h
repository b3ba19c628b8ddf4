/* Newton's step from measured axes. */
#pragma once

#include "model/axes.h"
#include "model/estimate.h"
#include "model/nearest.h"

typedef struct {
    pg_nearest nearest;
    double *coordinates, *lengths; /* for each axis */
    double *terms;                 /* for each variable, the largest part that its step has had */
} pg_axes_solver;

void pg_axes_solver_create(pg_axes_solver *solver, const pg_axes *axes, pg_arena *arena);

/* Minimises the model within the walls, taking negative curvature by its size. A slope along a flat
 * axis of up to `allowance` times the expected rounding counts as none. */
void pg_axes_solve(pg_axes_solver *solver, const pg_axes *axes, const pg_probe *probe,
                   const bool *kept, double allowance, pg_estimate *estimate);
