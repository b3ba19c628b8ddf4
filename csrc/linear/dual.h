/* Minimises sum (x_i - z_i)^2 / (2 scale_i^2), plus a multiple of the penalty, over a polytope.
 *
 * The Hessian is diagonal, so the multipliers give x at once and the dual is a small, piecewise
 * quadratic problem. Newton's method with an exact search maximises it, as in Hager and Zhang (SIAM
 * J. Optim. 26, 2016). One step may cross any number of bounds and kinks. */
#pragma once

#include "linear/pieces.h"
#include "linear/triangle.h"

typedef struct {
    const pg_polytope *polytope;
    pg_watch *watch;
    pg_pieces pieces;
    double *multipliers; /* where a solve starts, and where it ends */
    double error;        /* by which the last solution misses a constraint, beyond rounding */

    int64_t
        count; /* of constraints; the owner may drop a dense polytope's last rows, and so this */
    pg_triangle triangle;
    bool *used;
    double excused_size; /* of x, when a constraint was given a `floor` */
    double *excess, *terms, *tolerance, *leniency, *floor, *change, *released, *wanted, *work,
        *ones;
} pg_dual;

/* The polytope's shape and pattern must be final. Call pg_pieces_cut whenever its values change. */
void pg_dual_create(pg_dual *dual, const pg_polytope *polytope, pg_watch *watch, pg_arena *arena);

/* NULL scales are all 1. `x` may not be `z`. PG_EMPTY_POLYHEDRON only with a proof of that. */
pg_reason pg_dual_solve(pg_dual *dual, const double *z, const double *scale, double penalty,
                        double *x);

static inline void pg_dual_forget(pg_dual *dual) {
    pg_fill(dual->count, 0, dual->multipliers);
    dual->error = 0;
}

/* v.dx, where dx is how the last solution moves on its face when v is taken from the gradient. */
pg_reason pg_dual_response(pg_dual *dual, const double *v, double *response);
/* That dx itself. */
pg_reason pg_dual_motion(pg_dual *dual, const double *v, double *motion);
