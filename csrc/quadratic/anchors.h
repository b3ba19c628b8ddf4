/* A polytope's constraints, as an active-set method sees them. Each gets a slack variable, after
 * the n of x, and is balanced by one variable: its anchor. The anchors are the basis of the revised
 * simplex method, as in Murtagh and Saunders (Math. Programming 14, 1978).
 *
 * Each variable is confined to one piece between its kinks, on which the l1 terms are linear. */
#pragma once

#include "base/arena.h"
#include "linear/polytope.h"

typedef struct {
    /* The owner's vectors, of `stride` entries. Anchors are marked as basic. */
    int64_t stride;
    double *x, *lower, *upper, *basic;

    const pg_polytope *polytope;
    int64_t n, count;
    double charge;           /* the multiple of the penalty that counts; at first 1 */
    int64_t *anchor, *place; /* of each constraint; and each variable's among them, or -1 */
    double *inverse;         /* of the anchors' columns, with a row for each anchor */
    double *slopes;          /* of each l1 term */
    const double *tilt;      /* the penalty's; NULL without one */
    double *size;            /* of each variable's column */
    double *multipliers;     /* as of the last pull */

    /* The variables of x that the last edge moves, or that last crossed a kink. */
    int64_t listed, *list;
    double *amounts;
    double *column, *rates, *terms, *work;
} pg_anchors;

/* The owner's fields must be set, and the polytope must have dense rows. */
void pg_anchors_create(pg_anchors *anchors, const pg_polytope *polytope, pg_arena *arena);
/* Sets x, its slacks and all bounds, and makes the slacks the anchors. */
void pg_anchors_pose(pg_anchors *anchors, const double *x, const double *g);
/* Given how far a slope of one moves each variable of x, writes the same for the slacks. */
void pg_anchors_weigh_slacks(const pg_anchors *anchors, double *weights);

/* The gradient plus the penalty's tilt and the push that balances it on the anchors. */
void pg_anchors_pull(pg_anchors *anchors, const double *g, double *pull);
/* The size of the terms that the last pull added to the slope along a direction. */
double pg_anchors_push_terms(const pg_anchors *anchors, const double *direction);
/* Moves the variables that rest on a kink to its other side, where the pull says so. */
void pg_anchors_cross_kinks(pg_anchors *anchors, double *pull);
/* The sum of the sizes of the last pull's pushes on each variable of x. */
void pg_anchors_push_sizes(const pg_anchors *anchors, double *out);
/* Whether the pull balances g on the anchors, and presses every variable that is neither basic nor
 * fixed against a bound or a kink by more than its `rounding`. */
bool pg_anchors_hold_firmly(pg_anchors *anchors, const double *g, const double *pull,
                            const double *rounding);

/* The direction that raises variable q by one and keeps the constraints. */
void pg_anchors_edge(pg_anchors *anchors, int64_t q, double *edge);
/* Whether a direction moves this anchor only by rounding, as when its constraint is redundant. */
bool pg_anchors_only_drift(const pg_anchors *anchors, const double *direction, int64_t variable);
/* The basic variable that can best take over from this anchor, or -1. */
int64_t pg_anchors_successor(pg_anchors *anchors, int64_t variable);
void pg_anchors_replace(pg_anchors *anchors, int64_t variable, int64_t successor);

/* Takes out of the anchors the rounding that steps have left. Returns whether x is then feasible.
 */
bool pg_anchors_restore(pg_anchors *anchors);
