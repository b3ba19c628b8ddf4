/* The fields with which a spec holds a matrix of n columns. */
#pragma once

#include "base/spec.h"
#include "kernels/matrix.h"

/* They come first; the kind's own start at PG_MATRIX_END. */
enum {
    PG_MATRIX_LAYOUT,
    PG_MATRIX_ROWS,
    PG_MATRIX_STARTS,
    PG_MATRIX_INDICES,
    PG_MATRIX_VALUES,
    PG_MATRIX_DIAGONAL,
    PG_MATRIX_END
};

#define PG_MATRIX_FIELDS                                                                           \
    [PG_MATRIX_LAYOUT] = PG_CHOICE_FIELD("layout", pg_layout_names),                               \
    [PG_MATRIX_ROWS] = PG_INTEGER_FIELD("rows", 1),                                                \
    [PG_MATRIX_STARTS] = PG_INDICES_FIELD("starts", pg_matrix_starts_length),                      \
    [PG_MATRIX_INDICES] = PG_INDICES_FIELD("indices", pg_matrix_indices_length),                   \
    [PG_MATRIX_VALUES] =                                                                           \
        PG_REALS_FIELD("values", pg_matrix_values_length, PG_PER_PROBLEM | PG_DIFFERENTIABLE),     \
    [PG_MATRIX_DIAGONAL] =                                                                         \
        PG_REALS_FIELD("diagonal", pg_matrix_diagonal_length, PG_PER_PROBLEM | PG_DIFFERENTIABLE)

extern const char *const pg_layout_names[];

int64_t pg_matrix_starts_length(const pg_spec *spec);
int64_t pg_matrix_indices_length(const pg_spec *spec);
int64_t pg_matrix_values_length(const pg_spec *spec);
int64_t pg_matrix_diagonal_length(const pg_spec *spec);
/* The length of an array with an entry for each row of the matrix. */
int64_t pg_matrix_rows(const pg_spec *spec);

/* A kind's `conflict`, for a matrix of any shape and for a symmetric one. */
const char *pg_general_matrix_conflict(const pg_spec *spec);
const char *pg_symmetric_matrix_conflict(const pg_spec *spec);

pg_matrix pg_matrix_of(const pg_spec *spec, int64_t row);

/* Whether kernels/outer.h gives the gradient for one of these fields, in this layout. */
bool pg_has_gradient(const pg_spec *spec, int field);

/* A symmetric matrix that may differ between problems. A shared one arrives symmetric. */
typedef struct {
    pg_matrix matrix;
    const pg_spec *spec;
    double *spare; /* for the symmetric part of a problem's own dense matrix */
} pg_symmetric;

void pg_symmetric_create(pg_symmetric *symmetric, const pg_spec *spec, pg_arena *arena);

static inline bool pg_symmetric_varies(const pg_symmetric *symmetric) {
    const pg_array *arrays = symmetric->spec->arrays;
    return arrays[PG_MATRIX_VALUES].stride != 0 || arrays[PG_MATRIX_DIAGONAL].stride != 0;
}

/* For one that varies. Returns whether it is finite. */
bool pg_symmetric_load(pg_symmetric *symmetric, int64_t row);

static inline void pg_symmetric_apply(const pg_matrix *matrix, const double *x, double *out) {
    if (matrix->layout == PG_BY_COLUMNS)
        pg_symmetric_product(matrix->rows, matrix->values, x, out);
    else
        pg_matrix_apply(matrix, x, out);
}
