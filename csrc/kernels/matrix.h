/* A matrix of an objective, in whichever layout suits it. */
#pragma once

#include "base/watch.h"
#include "kernels/dense.h"

typedef enum {
#define PG_LAYOUT(constant, name) PG_##constant,
#include "kernels/layouts.def"
#undef PG_LAYOUT
} pg_layout;

typedef struct {
    pg_layout layout;
    int64_t rows, columns, stored;
    const double *values;
    const int64_t *starts, *indices;
} pg_matrix;

/* out = A x */
void pg_matrix_apply(const pg_matrix *matrix, const double *x, double *out);
/* out = A' y; not for PG_BANDED. */
void pg_matrix_apply_transposed(const pg_matrix *matrix, const double *y, double *out);
/* The diagonal of A' A; not for PG_BANDED. */
void pg_matrix_column_squares(const pg_matrix *matrix, double *out);

/* For symmetric matrices: out += factor * column `index`, and the diagonal. */
void pg_matrix_add_column(const pg_matrix *matrix, int64_t index, double factor, double *out);
void pg_matrix_diagonal(const pg_matrix *matrix, double *out);

/* out = A' diag(weights) A, columns x columns; NULL weights are ones. `scratch` has `rows` entries.
 * Returns false if the watch stopped it. Not for PG_BANDED. */
bool pg_weighted_gram(const pg_matrix *matrix, const double *weights, pg_watch *watch,
                      double *scratch, double *out);
