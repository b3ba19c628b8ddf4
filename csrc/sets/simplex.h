#pragma once

#include "base/reason.h"
#include "sets/sample.h"

/* The most entries that are handled with masks rather than compaction. */
enum { PG_SHORT_SIMPLEX = 64 };

static inline int64_t pg_simplex_scratch(int64_t n) {
    return n <= PG_SHORT_SIMPLEX ? pg_padded(n) : n / PG_BLOCK + 1 + pg_sample_size(n);
}

/* Such a point is returned as it is, since shifting it would lift its zeros by a rounding. */
static inline bool pg_is_in_simplex(double least, double sum, double total) {
    return least >= 0 && fabs(sum - total) <= 4 * PG_EPSILON * total;
}

/* Projects PG_LANES consecutive points, or returns false to have them done one at a time. */
bool pg_simplex_project_group(int64_t n, double total, const double *z, double *out);

/* These project z onto x >= 0, sum(x) = total in O(n). Entries may be -inf. `scratch` holds
 * pg_simplex_scratch(n) doubles. Only for a short point may `out` be `z`. A long one adds the
 * entries that it reads to `*work`. */
pg_reason pg_simplex_project_short(int64_t n, double total, const double *z, double *scratch,
                                   double *out);
pg_reason pg_simplex_project_long(int64_t n, double total, const double *z, double *scratch,
                                  double *out, double *work);

static inline pg_reason pg_simplex_project(int64_t n, double total, const double *z,
                                           double *scratch, double *out, double *work) {
    return n <= PG_SHORT_SIMPLEX ? pg_simplex_project_short(n, total, z, scratch, out)
                                 : pg_simplex_project_long(n, total, z, scratch, out, work);
}

/* Likewise onto the l1 ball, by projecting the distances from its centre. */
pg_reason pg_l1_ball_project_long(int64_t n, double radius, pg_strand center, const double *z,
                                  double *scratch, double *out, double *work);
