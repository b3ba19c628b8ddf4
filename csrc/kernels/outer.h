/* Derivatives with respect to a matrix, which are sums of outer products. Each is added to arrays
 * that are laid out as the matrix's own. */
#pragma once

#include "kernels/matrix.h"

/* Of a'Mb + c'Md, for a dense M. */
void pg_add_form_gradients(const pg_matrix *matrix, const double *a, const double *b,
                           const double *c, const double *d, double *values);

/* Of p'Mx, for the symmetric part of a dense M or for one of low rank. Either output may be NULL.
 */
void pg_add_symmetric_form_gradient(const pg_matrix *matrix, const double *p, const double *x,
                                    double *values, double *diagonal);
