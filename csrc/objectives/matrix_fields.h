/* The fields with which an objective's spec holds a matrix of n columns. */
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
    PG_MATRIX_END
};

#define PG_MATRIX_FIELDS                                                                           \
    [PG_MATRIX_LAYOUT] = PG_CHOICE_FIELD("layout", pg_layout_names),                               \
    [PG_MATRIX_ROWS] = PG_INTEGER_FIELD("rows", 1),                                                \
    [PG_MATRIX_STARTS] = PG_INDICES_FIELD("starts", pg_matrix_starts_length),                      \
    [PG_MATRIX_INDICES] = PG_INDICES_FIELD("indices", pg_matrix_indices_length),                   \
    [PG_MATRIX_VALUES] = PG_REALS_FIELD("values", pg_matrix_values_length, PG_PER_PROBLEM)

extern const char *const pg_layout_names[];

int64_t pg_matrix_starts_length(const pg_spec *spec);
int64_t pg_matrix_indices_length(const pg_spec *spec);
int64_t pg_matrix_values_length(const pg_spec *spec);
/* The length of an array with an entry for each row of the matrix. */
int64_t pg_matrix_rows(const pg_spec *spec);

/* A kind's `conflict`, for a matrix of any shape and for a symmetric one. */
const char *pg_general_matrix_conflict(const pg_spec *spec);
const char *pg_symmetric_matrix_conflict(const pg_spec *spec);

pg_matrix pg_matrix_of(const pg_spec *spec, int64_t row);
