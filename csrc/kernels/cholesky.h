/* Cholesky's factorisation of a symmetric n x n matrix, of which the lower triangle is read. */
#pragma once

#include "kernels/dense.h"

/* Overwrites that triangle with the factor. Returns false unless the matrix is positive definite.
 */
bool pg_cholesky(int64_t n, double *matrix);
/* Overwrites the whole of a lower triangular factor L with the transpose of its inverse, so that
 * the product of two rows is an entry of the inverse of L L'. */
void pg_invert_factor(int64_t n, double *factor);
/* Overwrites v with the inverse of L L' times it. */
void pg_cholesky_solve(int64_t n, const double *factor, double *v);
