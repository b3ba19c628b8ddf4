#pragma once

#include "base/reason.h"
#include "kernels/vector.h"

/* The most entries that are handled with masks rather than compaction. */
enum { PG_SHORT_SIMPLEX = 64 };

static inline int64_t pg_simplex_scratch(int64_t n) {
    return n + n / 16 + PG_LANES;
}

/* Projects PG_LANES consecutive points, or returns false to have them done one at a time. */
bool pg_simplex_project_group(int64_t n, double total, const double *z, double *out);

/* Projects z onto x >= 0, sum(x) = total in O(n). Entries may be -inf. `scratch` holds
 * pg_simplex_scratch(n) doubles. `out` may be `z`. */
pg_reason pg_simplex_project(int64_t n, double total, const double *z, double *scratch,
                             double *out);
