/* The quadratic that an objective's own curvature gives at a point, as a problem on the same set.
 */
#pragma once

#include "problem/problem.h"

/* For an objective that `has_curvature`. NULL when memory runs out. */
const pg_problem *pg_local_create(const pg_problem *outer);

/* Its start is x, where it is zero. `added` is added to its Hessian's diagonal, and may be NULL.
 * The arguments must last for as long as it is used. */
void pg_local_pose(const pg_problem *local, const double *x, const double *gradient,
                   const pg_curvature *curvature, const double *added);
/* Adds the projections that it has made to the outer problem's count. */
void pg_local_account(const pg_problem *local);
/* step.H step, for the curvature alone. */
pg_reason pg_local_bend(const pg_problem *local, const double *step, double *bend);
