/* The reduced system at a solution: the Hessian of the Lagrangian, along the solution's face. */
#pragma once

#include "face/face.h"
#include "objectives/objective.h"

typedef struct {
    pg_objective *objective; /* whose curvature is that at the solution */
    const pg_face *face;
    double stiffness; /* the size of the Hessian's diagonal in the face's units */

    int64_t capacity, kept, flats; /* rows of `basis`; those in use; the first few of those */
    double *basis, *weights, *coordinates;
    double *residual, *search, *step, *image;
} pg_reduced;

void pg_reduced_create(pg_reduced *reduced, pg_objective *objective, const pg_face *face,
                       pg_arena *arena);

/* The step along the face whose change of the gradient balances `load` there. Where the face is
 * flat it is the pseudo-inverse's, in the face's units. PG_OK, PG_UNSETTLED_DERIVATIVE or
 * PG_RAISED. */
pg_reason pg_reduced_solve(pg_reduced *reduced, const double *load, double *step);
