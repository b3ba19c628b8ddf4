/* A Cholesky factor U'U that gains and loses variables (Gill, Golub, Murray and Saunders, Math.
 * Comp. 28, 1974). U is stored by rows. */
#pragma once

#include "base/watch.h"
#include "kernels/vector.h"

typedef struct {
    int64_t size, stride;
    double *entries;
} pg_upper_factor;

static inline double *pg_factor_row(const pg_upper_factor *factor, int64_t row) {
    return factor->entries + row * factor->stride;
}

/* Overwrites the upper triangle of a symmetric matrix with its factor. PG_DECLINED unless that is
 * positive definite; or the limit that stopped it. */
pg_reason pg_factor_upper(pg_upper_factor *factor, pg_watch *watch);

/* Overwrite v with the inverse of U' times it, and with that of U. */
void pg_solve_forward(const pg_upper_factor *factor, double *v);
void pg_solve_backward(const pg_upper_factor *factor, double *v);

/* The first for `count` adjacent vectors. PG_OK, or the limit that stopped it. */
pg_reason pg_solve_rows_forward(const pg_upper_factor *factor, int64_t count, double *rows,
                                pg_watch *watch);

/* Appends a variable, given its column of the matrix, which becomes that of U. Returns false, with
 * the factor unchanged, unless the pivot is positive. */
bool pg_factor_append(pg_upper_factor *factor, double *column);

/* Removes a variable, also from some vectors that were solved forward and lie `stride` apart.
 * `scratch` has `size` entries. */
void pg_factor_remove(pg_upper_factor *factor, int64_t place, int64_t count, double *vectors,
                      double *scratch);
