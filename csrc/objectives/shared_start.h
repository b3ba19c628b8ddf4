/* Least squares at the start of a solve, for a shared dense A with a Gram matrix.
 *
 * A batch mostly shares its start too, which is dense where solutions are sparse. So its products
 * are kept, and the gradients of the next few problems there are found together. The results are
 * the same to the bit as for a problem alone. */
#pragma once

#include "base/spec.h"
#include "kernels/matrix.h"

typedef struct {
    const pg_matrix *matrix; /* by columns */
    const double *gram;
    bool known;
    double *x, *fit, *pull; /* the last start, and A and the Gram matrix times it */
    int64_t first, end;     /* the problems whose residuals and gradients are at hand */
    double *residuals, *gradients;
} pg_shared_start;

pg_shared_start *pg_shared_start_create(const pg_matrix *matrix, const double *gram,
                                        pg_arena *arena);

/* Returns problem `row`'s value at x, and writes its gradients there and at zero. The rows of
 * `targets` before `end` may be read. */
double pg_shared_start_evaluate(pg_shared_start *start, const pg_array *targets, int64_t row,
                                int64_t end, const double *x, double *gradient, double *at_zero);
