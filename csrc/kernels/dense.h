/* Kernels on a row-major matrix of `rows` rows, `columns` long and `stride` apart. Outputs may not
 * overlap the inputs unless a comment allows it. */
#pragma once

#include "kernels/vector.h"

/* out[j] = row j . x */
void pg_row_dots(int64_t rows, int64_t columns, int64_t stride, const double *matrix,
                 const double *x, double *out);

/* The product of each of some adjacent rows with each, as a square matrix. */
void pg_row_products(int64_t rows, int64_t columns, const double *matrix, double *out);

/* pg_row_dots for adjacent rows, with the sum of the sizes of each one's terms. */
void pg_row_levels(int64_t rows, int64_t columns, const double *matrix, const double *x,
                   double *levels, double *terms);

/* out = start + the sum of weights[j] * row j. Long rows of weight zero cost nothing. `start` may
 * be `out`, or NULL for zero. */
void pg_row_combination(int64_t rows, int64_t columns, int64_t stride, const double *matrix,
                        const double *weights, const double *start, double *out);

/* out = matrix x for a symmetric n x n matrix, reading as little of it as it can. */
void pg_symmetric_product(int64_t n, const double *matrix, const double *x, double *out);

/* out += the sum of weights[j] * row j, for adjacent rows whose length is a multiple of eight. */
void pg_add_rows(int64_t rows, int64_t columns, const double *matrix, const double *weights,
                 double *out);

/* The symmetric part of an n x n matrix: `matrix` itself when it is symmetric, otherwise `spare`,
 * filled. NULL when an entry is not finite. `spare` may be NULL for a known symmetric matrix. */
const double *pg_symmetric_part(int64_t n, const double *matrix, double *spare);

/* Removes from v its part along orthonormal, adjacent rows, writes that part's `coordinates`, and
 * returns the length of what is left. `scratch` has an entry for each row. */
double pg_orthogonalise(int64_t rows, int64_t columns, const double *basis, double *scratch,
                        double *v, double *coordinates);

/* For the binding, which is compiled without vector instructions. */
bool pg_is_finite_and_symmetric(int64_t n, const double *matrix);
bool pg_entries_are_finite(int64_t n, const double *x);
