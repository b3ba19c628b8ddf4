/* A matrix of an objective, in whichever layout suits it. */
#pragma once

#include "base/spec.h"
#include "kernels/dense.h"

typedef enum {
    PG_BY_ROWS,
    PG_BY_COLUMNS, /* products skip the columns where x is zero */
    PG_COMPRESSED, /* CSR: `starts` has rows + 1 entries, `indices` the column of each value */
    PG_BANDED      /* symmetric: `indices` has the offset of each upper diagonal, the main one
                      first, and `values` has `rows` entries for each, zero past its end */
} pg_layout;

typedef struct {
    pg_layout layout;
    int64_t rows, columns, stored;
    const double *values;
    const int64_t *starts, *indices;
} pg_matrix;

/* A spec's matrix is its first three arrays (values, starts, indices) and its first two integers
 * (layout, rows). */
enum { PG_MATRIX_VALUES, PG_MATRIX_STARTS, PG_MATRIX_INDICES, PG_MATRIX_ARRAYS };
enum { PG_MATRIX_LAYOUT, PG_MATRIX_ROWS, PG_MATRIX_INTEGERS };

pg_matrix pg_matrix_of(const pg_spec *spec, int64_t row);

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
