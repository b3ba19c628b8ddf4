/* A ball or an ellipsoid, as a value: (x - center)' Q (x - center) <= radius^2. */
#pragma once

#include "kernels/matrix.h"

typedef struct {
    int64_t n;
    const pg_matrix *shape; /* Q, dense or of low rank; NULL for the identity */
    const double *roots;    /* of its diagonal; likewise */
    const double *center;
    double radius;
} pg_round;

/* The root of the left side, and how much of that may be rounding. */
typedef struct {
    double distance, rounding;
} pg_reach;

/* out = Q v */
void pg_round_apply(const pg_round *round, const double *v, double *out);
/* Also writes Q (x - center). `scratch` has n entries. */
pg_reach pg_round_reach(const pg_round *round, const double *x, double *scratch, double *normal);

static inline bool pg_is_within(const pg_round *round, pg_reach reach) {
    return reach.distance <= round->radius + reach.rounding;
}

/* A point so far from the center that its products could overflow is projected from nearer in. This
 * writes that point and returns the share of the way to it, or returns 1. `size` is the set's. */
double pg_round_draw_in(const pg_round *round, double size, const double *z, double *nearer);
/* Moves its projection out again, if the set is open that way. Returns whether it is. */
bool pg_round_send_back(const pg_round *round, double share, const double *nearer, double *x);
