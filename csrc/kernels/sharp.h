/* Products that keep their digits when their terms cancel. */
#pragma once

#include "kernels/matrix.h"

/* out = start + matrix x, with about 1e-7 of the usual rounding; not for the symmetric layouts.
 * Entries above 1e300 make it NaN. By columns, it needs `scratch` for an entry of each row. */
void pg_sharp_product(const pg_matrix *matrix, const double *x, const double *start,
                      double *scratch, double *out);
