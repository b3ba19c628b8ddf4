/* Minimises a definite, dense quadratic over a polytope without kinks. In the variables L'd, for a
 * step d and the Hessian L L', that is a projection, in which the bounds are rows too. It suits
 * many rows, which active sets would meet one at a time. */
#pragma once

#include "kernels/upper_factor.h"
#include "linear/dual.h"

typedef struct {
    const pg_polytope *polytope;
    int64_t n;
    pg_polytope whitened;
    pg_dual dual;
    double *x;       /* the solution, which meets the rows only as well as L is conditioned */
    double softness; /* about how far an error of 1 in the gradient moves it */
    double residual; /* the largest slope at `from` that the solution's constraints leave over */

    int64_t bound_count, *bounds; /* 2 i for a lower bound, and 2 i + 1 for an upper */
    pg_upper_factor factor;
    double *rows, *offsets, *lower, *upper, *aim, *step, *terms;
} pg_whitened_model;

/* NULL unless the polytope suits it; or if memory ran out. */
pg_whitened_model *pg_whitened_model_create(const pg_polytope *polytope, pg_watch *watch,
                                            pg_arena *arena);
/* For a new problem. PG_DECLINED if the Hessian is not clearly definite. */
pg_reason pg_whitened_model_load(pg_whitened_model *model, const double *hessian);
/* For the quadratic with gradient g at `from`. It starts from the last solve's multipliers. */
pg_reason pg_whitened_model_solve(pg_whitened_model *model, const double *from, const double *g);
