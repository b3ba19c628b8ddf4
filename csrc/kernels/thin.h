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

enum { PG_THIN_TARGETS = 4 };

static inline int64_t pg_thin_width(const pg_thin *thin) {
    return pg_padded(thin->columns + PG_LANES);
}

/* For 1 or PG_THIN_TARGETS vectors b, `stride` apart, writes a row of that width: -A'b and then
 * -b'b, the same to the bit for either count. It asks the cache for the vectors that follow. */
void pg_thin_slopes(const pg_thin *thin, int64_t count, const double *b, int64_t stride,
                    double *out);

/* |b - Ax|^2, for a finite A. Columns of weight zero cost nothing. */
double pg_thin_misfit(const pg_thin *thin, const double *b, const double *x);
