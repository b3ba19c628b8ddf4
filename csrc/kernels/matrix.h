/* A matrix, in whichever layout suits it. */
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
    const double *diagonal; /* for PG_LOW_RANK, like the next */
    double *scratch;        /* an entry for each factor */
} pg_matrix;

static inline pg_matrix pg_dense_rows(int64_t rows, int64_t columns, const double *values) {
    return (pg_matrix){PG_BY_ROWS, rows, columns, rows * columns, .values = values};
}

static inline int64_t pg_factor_count(const pg_matrix *low_rank) {
    return low_rank->stored / low_rank->rows;
}

/* An entry that is reached through its index costs as much as several dense ones. */
static inline bool pg_is_worth_compressing(int64_t stored, int64_t entries) {
    enum { DEARER = 8, LEAST_SAVED = 1 << 13 };
    return entries / DEARER > stored && entries - stored > LEAST_SAVED;
}

/* out = A x */
void pg_matrix_apply(const pg_matrix *matrix, const double *x, double *out);
/* out = A' y; not for the symmetric layouts. */
void pg_matrix_apply_transposed(const pg_matrix *matrix, const double *y, double *out);
/* out = |A| |x|; not for the symmetric layouts. */
void pg_matrix_apply_magnitudes(const pg_matrix *matrix, const double *x, double *out);
/* The diagonal of A' diag(weights) A; NULL weights are ones. Not for the symmetric layouts. */
void pg_matrix_column_squares(const pg_matrix *matrix, const double *weights, double *out);

/* For symmetric matrices: out += factor * column `index`, but not for PG_LOW_RANK; the diagonal. */
void pg_matrix_add_column(const pg_matrix *matrix, int64_t index, double factor, double *out);
void pg_matrix_diagonal(const pg_matrix *matrix, double *out);

/* out = A' diag(weights) A, columns x columns; NULL weights are ones. `scratch` has `rows` entries.
 * Returns false if the watch stopped it. Not for the symmetric layouts. */
bool pg_weighted_gram(const pg_matrix *matrix, const double *weights, pg_watch *watch,
                      double *scratch, double *out);
