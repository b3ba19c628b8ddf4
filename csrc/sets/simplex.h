#pragma once

#include "base/reason.h"
#include "kernels/vector.h"

/* Projects z onto x >= 0, sum(x) = total in O(n). Entries may be -inf. `scratch` holds
 * pg_padded(n) doubles. `out` may be `z`. */
pg_reason pg_simplex_project(int64_t n, double total, const double *z, double *scratch,
                             double *out);
