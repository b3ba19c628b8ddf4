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
