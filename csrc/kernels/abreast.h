/* A matrix times several vectors at once, which reads it only once for them all. */
#pragma once

#include "kernels/vector.h"

enum { PG_ABREAST = 4 };

/* Each of `count` adjacent vectors of `out` has the products of the matrix's rows with that of `x`.
 * `count` is 1 or PG_ABREAST, and the bits are the same either way. */
void pg_row_dots_abreast(int64_t rows, int64_t columns, const double *matrix, int64_t count,
                         const double *x, double *out);
