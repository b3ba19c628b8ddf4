/* Minimises a quadratic over a section or a polytope, by a primal active-set method (Nocedal and
 * Wright, Numerical Optimization, 2006, section 16.5).
 *
 * The Cholesky factor of the Hessian on the free ("basic") variables is kept together with its
 * inverse, as directions z with z'Hz = 1 that are conjugate to each other, and their images Hz.
 * Freeing or fixing a variable and taking a Newton step are then sums of whole vectors, with none
 * of the waiting in a triangular solve. Every step lowers the quadratic, whatever its inertia. */
#pragma once

#include "quadratic/anchors.h"

/* The most free variables on which Newton's method is worth a factorisation. */
enum { PG_SMALL_FACE = 128 };

/* A pivot below this share of the diagonal has lost enough digits to need care. */
#define PG_CLEAR_PIVOT 1e-6

/* A slope below this share of its terms is rounding. Freeing a variable for it would only cycle,
 * and as a push it holds nothing. */
#define PG_LEAST_SLOPE (4 * PG_EPSILON)

/* A face magnifies a gradient's rounding in its pushes by the root of its condition number. Above
 * this, the same rounding shows in its steps. */
#define PG_MAGNIFIED 1e4

/* Beside its terms, the least push that is surely not the rounding of a gradient. */
static inline double pg_least_push(bool blunt) {
    return PG_LEAST_SLOPE * (blunt ? PG_MAGNIFIED : 1);
}

/* A Hessian that is not formed. */
typedef struct {
    const void *context;
    pg_reason (*product)(const void *context, const double *v, double *out);
    void (*diagonal)(const void *context, double *out);
} pg_products;

typedef struct {
    /* Set by the caller. An inequality row gets a slack variable at index n. */
    pg_watch *watch;
    pg_products products;
    const double *hessian; /* n x n, or NULL to take its rows from the products */
    double *x, *g;         /* the start and its gradient; the solution and its gradient on return */
    double *lower, *upper, *normal;
    bool has_row;
    pg_anchors *anchors; /* for a polytope: they set x and the bounds, and stand in for the row */
    double far;          /* how far to follow a ray on which the quadratic has no minimum */
    double noise_scale;  /* the root of the size of f's terms, if larger than x'Hx shows */
    bool blunt;          /* g could be sharper, so a push must clear its magnified rounding */
    bool stops_at_ray;   /* rather than go on from its far end */

    bool on_ray;  /* on return: one was followed */
    bool exact;   /* on return: x is a local minimiser, rather than merely lower */
    bool regular; /* likewise, and the curvature is positive wherever x may move either way */

    /* Vectors have `stride` entries, zero past the variables. A row of `basis` is z, then Hz. */
    pg_reason failure; /* of a product */
    int64_t n, stride, capacity, rank;
    int64_t anchor; /* the basic variable that balances the row; -1 without one */
    double *basis, *basic, *root, *weight, *rise, *fall, *scores, *weights, *anchor_row, *spare;
} pg_active_set;

void pg_active_set_create(pg_active_set *qp, int64_t n, bool slack, pg_arena *arena);
/* With at most `capacity` free directions. */
void pg_active_set_create_on_polytope(pg_active_set *qp, const pg_polytope *polytope,
                                      int64_t capacity, pg_arena *arena);

/* Forgets the factorisation; needed whenever the Hessian or the set of free variables changed. */
void pg_active_set_restart(pg_active_set *qp);

/* PG_OK, or the limit that stopped it. */
pg_reason pg_active_set_solve(pg_active_set *qp);

/* Row `index` of the Hessian: n entries, valid until the next call. */
const double *pg_active_set_row(pg_active_set *qp, int64_t index);

/* The row's multiplier at the solution. */
static inline double pg_active_set_multiplier(const pg_active_set *qp) {
    return qp->anchor < 0 ? 0 : qp->g[qp->anchor] / qp->normal[qp->anchor];
}

/* A bound on how far an error of 1 in the gradient moves the solution. */
double pg_active_set_softness(const pg_active_set *qp);
/* v.dx, where dx is how the solution moves on its face when v is taken from the gradient. */
double pg_active_set_response(pg_active_set *qp, const double *v);
/* That dx itself, with the slacks: `stride` entries. */
void pg_active_set_motion(pg_active_set *qp, const double *v, double *motion);
/* A bound on how far these errors in the gradient move each variable. */
void pg_active_set_spread(const pg_active_set *qp, const double *errors, double *out);
/* On a polytope: the largest slope that the constraints of the last solve leave unbalanced. */
double pg_active_set_residual(pg_active_set *qp);
