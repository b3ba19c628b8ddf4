/* The two passes of least squares over a matrix A of few columns, each of which is contiguous. */
#pragma once

#include "kernels/vector.h"

enum { PG_THIN_COLUMNS = 64 };

/* out = -A'b. It also asks the cache for as many bytes from the address `ahead` on as b has, a line
 * at a time: asking for all at once would stall. */
void pg_thin_slopes(int64_t rows, int64_t columns, const double *matrix, const double *b,
                    uintptr_t ahead, double *out);

/* |b - Ax|^2, for a finite A. Columns of weight zero cost nothing. */
double pg_thin_misfit(int64_t rows, int64_t columns, const double *matrix, const double *b,
                      const double *x);
