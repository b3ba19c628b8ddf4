/* Takes a row-major matrix apart into its eigenvalues or singular values, and puts it together with
 * others in their place. Large ones go to LAPACK. */
#pragma once

#include "base/spec.h"
#include "kernels/dense.h"

typedef struct {
    int64_t count;  /* of values: the shorter side */
    double *values; /* in no order, and of the matrix times `scale` */
    double scale;   /* a power of two that brings the largest entry near 1 */
    double cost;    /* for pg_spend */

    /* Private. A tall matrix is worked on as its transpose, whose rows are `length` long. */
    int64_t length, scratch_size;
    bool symmetric, tall, large;
    const double *given;
    double *matrix, *scratch;
    double *left, *right; /* a padded row for each value, `count` and `length` long */
    double *beside, *factors;
    int *integers;
    pg_watch *watch;
} pg_spectrum;

/* With `symmetric`, of the symmetric part of a square matrix. Returns false, and takes no memory,
 * if LAPACK's integers cannot count that far. */
bool pg_spectrum_create(pg_spectrum *self, int64_t rows, int64_t columns, bool symmetric,
                        pg_workspace *workspace);

/* Finds `values` and `scale`, for a finite matrix that must stay as it is until it is rebuilt. */
pg_reason pg_spectrum_find(pg_spectrum *self, const double *matrix);

/* Once after each find: the matrix with `values` as they now are, none of them negative. */
pg_reason pg_spectrum_rebuild(pg_spectrum *self, double *out);
