/* Cholesky's factorisation U'U of a symmetric n x n matrix, without LAPACK. */
#pragma once

#include "kernels/vector.h"

/* Overwrites the upper triangle, whose rows are `stride` apart, with U. The lower one is not used.
 * Returns false unless the matrix is positive definite. */
bool pg_cholesky(int64_t n, int64_t stride, double *matrix);

/* Overwrites the whole of a lower triangular factor L with the transpose of its inverse, so that
 * the product of two rows is an entry of the inverse of L L'. */
void pg_invert_factor(int64_t n, double *factor);
