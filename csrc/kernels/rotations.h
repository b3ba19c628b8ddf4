/* Eigenvalues and singular values of a matrix of few rows: Householder's reduction to
 * two diagonals, then QR steps with Wilkinson's shift (Golub and Van Loan, Matrix Computations,
 * chapter 8). At these sizes that beats LAPACK, and wakes none of its threads.
 *
 * The largest entry must be within about 1e30 of 1, or zero. Every row here is padded with zeros to
 * a whole number of vectors. */
#pragma once

#include "kernels/dense.h"

/* For a matrix of `count` rows that are `length` long, which is no less. */
static inline int64_t pg_rotations_scratch(int64_t count, int64_t length) {
    return (count + 2) * pg_padded(count) + pg_padded(length);
}

/* Both destroy the matrix, give the values in no order with a row of `vectors` for each, and return
 * false if the steps do not converge. The singular vectors are the left ones, `count` long. */
bool pg_eigenvalues(int64_t count, double *matrix, double *scratch, double *values,
                    double *vectors);
bool pg_singular_values(int64_t count, int64_t length, double *matrix, double *scratch,
                        double *values, double *vectors);
