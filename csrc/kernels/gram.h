/* The Gram matrix of many rows, a panel of them at a time. */
#pragma once

#include "kernels/vector.h"

/* So many rows stay in the cache while each block of the sum passes over them. */
enum { PG_PANEL = 48 };

/* Adds each row's outer product to the lower triangle of `sum`, and to a few entries above it. Rows
 * of both are `width` long, which is a whole number of vectors, and `sum` has as many. */
void pg_add_outer_products(int64_t rows, int64_t width, const double *panel, double *sum);
