/* Products that keep their digits when their terms cancel. */
#pragma once

#include "kernels/vector.h"

/* out = start + matrix x, for an n x n matrix by rows, with about 1e-7 of the usual rounding.
 * Entries above 1e300 make it NaN. */
void pg_sharp_product(int64_t n, const double *matrix, const double *x, const double *start,
                      double *out);
