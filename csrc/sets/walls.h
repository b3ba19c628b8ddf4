/* The boundary of a set as seen from one point: bounds, and rows that may be curved.
 *
 * The value belongs to its caller, so a set can be described at several points at once. Rows whose
 * ranges of variables overlap have the same range, and are consecutive. */
#pragma once

#include "base/arena.h"
#include "kernels/matrix.h"

/* A step d must keep normal.d <= slack, or normal.d = 0 for an equality. */
typedef struct {
    int64_t start, length; /* the variables that it involves */
    const double *normal;
    double offset, slack; /* of a flat row, normal.x + slack = offset */
    double contact;       /* a slack up to this is rounding */
    bool equality;
    double curvature;       /* of a round wall, per unit of its multiplier */
    const pg_matrix *shape; /* an ellipsoid's matrix, which that multiplies; else NULL */
    int64_t straight;       /* how many of its first variables a round wall is straight in */
    const double *center;   /* the kinks of an l1 ball, where the normal changes sign; or NULL */
} pg_wall;

typedef struct {
    const double *lower, *upper;
    const double *tilt; /* the penalty's slope between those bounds; NULL without one */
    pg_wall *rows;
    int64_t count;
    uint64_t orthant; /* tells apart the sides of kinks that the walls describe */
    bool known;       /* false where only the projection can tell where the boundary is */
    bool exact;       /* a point within the walls is in the set, and needs no projection */

    double *own_lower, *own_upper, *own_tilt, *normals; /* for what the set does not hold itself */
    int64_t used;

    /* Positive where a variable on a kink is taken to be above it. The set chooses them, unless the
     * caller has and `keeps_sides`. NULL for a set without kinks. */
    double *sides;
    bool keeps_sides;
    bool pins_corners; /* where a round set comes to a point, bounds hold x there */
} pg_walls;

/* Appends a flat row normal.x <= offset over `length` variables from `start`; x begins there. */
pg_wall *pg_walls_add(pg_walls *walls, int64_t start, int64_t length, const double *normal,
                      double offset, const double *x);

/* With `pins_corners`, holds the variables of a round wall that has no tangent plane at x, which
 * begins where the wall does. Returns whether it did. */
bool pg_walls_pin(pg_walls *walls, pg_wall *wall, const double *x);

/* Room for a normal that depends on the point. */
static inline double *pg_walls_normal(pg_walls *walls, int64_t length) {
    walls->used += length;
    return walls->normals + walls->used - length;
}

static inline bool pg_wall_touches(const pg_wall *wall) {
    return wall->equality || wall->slack <= wall->contact;
}

bool pg_walls_touch_round_row(const pg_walls *walls);

/* The end of the run of rows that share the range of row `first`. */
int64_t pg_walls_group_end(const pg_walls *walls, int64_t first);

/* The largest t for which x + t d keeps the bounds. */
double pg_bounds_room(int64_t n, const double *lower, const double *upper, const double *x,
                      const double *d);

/* How far a sample of f may lie beyond a row, as a share of the row's terms. It is the step of a
 * central difference, which is the least that a derivative across the row needs. */
#define PG_STRAY 6e-6

/* The largest t for which x + t d keeps the bounds, and the rows to within PG_STRAY. */
double pg_walls_leeway(const pg_walls *walls, int64_t n, const double *x, const double *d);
