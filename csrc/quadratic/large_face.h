/* Minimises a dense convex quadratic within bounds and at most one row, however many variables are
 * free and whatever its rank. It is a primal active-set method like that of active_set.h, but works
 * on a Cholesky factor of the free variables alone, which LAPACK makes and rotations update. */
#pragma once

#include "base/arena.h"
#include "kernels/upper_factor.h"

typedef struct {
    const double *hessian; /* n x n */
    const double *x, *g;   /* a feasible start, and the gradient there */
    const double *lower, *upper;
    const double *normal; /* NULL for no row */
    double offset;
    bool equality;
    double far; /* a level direction that falls for longer than this has no minimum */
} pg_large_problem;

typedef struct {
    pg_watch *watch;
    int64_t n;

    /* On return. */
    double *x;
    double multiplier; /* of the row */
    bool solved;       /* x is a minimiser, rather than merely lower */
    bool regular;      /* and the only one on its face */
    double softness;   /* about how far an error of 1 in the gradient moves it */

    /* The factor is of the Hessian times `unit` on both sides, for the variables in `free`. */
    pg_upper_factor factor;
    int64_t *free;
    bool *is_free, holds_row;
    bool pristine; /* the factor has not been updated */
    double *unit, *g, *pull;
    double *slope, *normal; /* of the free variables, in their units and solved forward */
    double *step, *scratch;
} pg_large_face;

void pg_large_face_create(pg_large_face *qp, int64_t n, pg_watch *watch, pg_arena *arena);

/* Factors the face of the start. With `same_hessian` as at the last call, that may be spared. This
 * and the next give PG_DECLINED if the quadratic is not convex or has no minimum. */
pg_reason pg_large_face_restart(pg_large_face *qp, const pg_large_problem *problem,
                                bool same_hessian);
/* After a restart, or from the last solution. */
pg_reason pg_large_face_solve(pg_large_face *qp, const pg_large_problem *problem);
