/* The two passes of least squares over a small matrix A of few columns.
 *
 * A is copied into panels of a few dozen rows. Every load is then aligned, and at a constant
 * distance from one pointer. */
#pragma once

#include "base/arena.h"
#include "kernels/vector.h"

typedef struct {
    int64_t rows, columns;
    double *panels; /* NULL if A is too large to gain by them */
} pg_thin;

/* Each column of `matrix` is contiguous. */
pg_thin pg_thin_create(int64_t rows, int64_t columns, const double *matrix, pg_arena *arena);

/* out = -A'b. It also asks the cache for as many bytes from the address `ahead` on as b has, a line
 * at a time: asking for all at once would stall. */
void pg_thin_slopes(const pg_thin *thin, const double *b, uintptr_t ahead, double *out);

/* |b - Ax|^2, for a finite A. Columns of weight zero cost nothing. */
double pg_thin_misfit(const pg_thin *thin, const double *b, const double *x);
