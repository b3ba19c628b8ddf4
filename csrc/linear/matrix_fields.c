#include "linear/matrix_fields.h"

const char *const pg_layout_names[] = {
#define PG_LAYOUT(constant, name) name,
#include "kernels/layouts.def"
#undef PG_LAYOUT
    NULL};

static pg_layout layout_of(const pg_spec *spec) {
    return (pg_layout)spec->integers[PG_MATRIX_LAYOUT];
}

int64_t pg_matrix_rows(const pg_spec *spec) {
    return spec->integers[PG_MATRIX_ROWS];
}

int64_t pg_matrix_starts_length(const pg_spec *spec) {
    int64_t rows = pg_matrix_rows(spec);
    return layout_of(spec) == PG_COMPRESSED ? rows + (rows < INT64_MAX) : 0;
}

int64_t pg_matrix_indices_length(const pg_spec *spec) {
    const int64_t *starts = spec->arrays[PG_MATRIX_STARTS].data;
    if (layout_of(spec) == PG_COMPRESSED)
        return starts[pg_matrix_rows(spec)];
    return layout_of(spec) == PG_BANDED ? PG_ANY_LENGTH : 0;
}

int64_t pg_matrix_values_length(const pg_spec *spec) {
    int64_t indices = spec->arrays[PG_MATRIX_INDICES].length;
    if (layout_of(spec) == PG_COMPRESSED)
        return indices;
    if (layout_of(spec) == PG_LOW_RANK)
        return PG_ANY_LENGTH;
    return pg_entries(pg_matrix_rows(spec), layout_of(spec) == PG_BANDED ? indices : spec->n);
}

int64_t pg_matrix_diagonal_length(const pg_spec *spec) {
    return layout_of(spec) == PG_LOW_RANK ? spec->n : 0;
}

const char *pg_general_matrix_conflict(const pg_spec *spec) {
    if (layout_of(spec) == PG_LOW_RANK)
        return "field 'layout' cannot be 'low_rank'";
    return layout_of(spec) == PG_BANDED ? "field 'layout' cannot be 'banded'" : NULL;
}

const char *pg_symmetric_matrix_conflict(const pg_spec *spec) {
    if (pg_matrix_rows(spec) != spec->n)
        return "field 'rows' must equal n";
    if (layout_of(spec) == PG_BANDED && spec->arrays[PG_MATRIX_INDICES].length == 0)
        return "field 'indices' lacks the main diagonal";
    if (layout_of(spec) == PG_LOW_RANK)
        return spec->arrays[PG_MATRIX_VALUES].length % spec->n == 0
                   ? NULL
                   : "field 'values' needs a whole number of factors";
    if (spec->arrays[PG_MATRIX_VALUES].stride != 0 && layout_of(spec) != PG_BY_COLUMNS)
        return "field 'values' can be per problem only in the layout 'by_columns'";
    return NULL;
}

pg_matrix pg_matrix_of(const pg_spec *spec, int64_t row) {
    return (pg_matrix){.layout = layout_of(spec),
                       .rows = pg_matrix_rows(spec),
                       .columns = spec->n,
                       .stored = spec->arrays[PG_MATRIX_VALUES].length,
                       .values = pg_row(spec, PG_MATRIX_VALUES, row),
                       .starts = spec->arrays[PG_MATRIX_STARTS].data,
                       .indices = spec->arrays[PG_MATRIX_INDICES].data,
                       .diagonal = pg_row(spec, PG_MATRIX_DIAGONAL, row)};
}

bool pg_has_gradient(const pg_spec *spec, int field) {
    pg_layout layout = layout_of(spec);
    bool dense = layout == PG_BY_ROWS || layout == PG_BY_COLUMNS;
    return layout == PG_LOW_RANK || (dense && field == PG_MATRIX_VALUES);
}

void pg_symmetric_create(pg_symmetric *self, const pg_spec *spec, pg_arena *arena) {
    *self = (pg_symmetric){pg_matrix_of(spec, 0), .spec = spec};
    if (self->matrix.layout == PG_LOW_RANK)
        self->matrix.scratch = pg_doubles(arena, pg_factor_count(&self->matrix));
    else if (pg_symmetric_varies(self))
        self->spare = pg_doubles(arena, self->matrix.stored);
}

bool pg_symmetric_load(pg_symmetric *self, int64_t row) {
    pg_matrix *matrix = &self->matrix;
    const double *values = pg_row(self->spec, PG_MATRIX_VALUES, row);
    if (matrix->layout != PG_LOW_RANK)
        return (matrix->values = pg_symmetric_part(matrix->rows, values, self->spare)) != NULL;
    matrix->values = values;
    matrix->diagonal = pg_row(self->spec, PG_MATRIX_DIAGONAL, row);
    return pg_all_finite(matrix->stored, values) && pg_all_finite(matrix->rows, matrix->diagonal);
}
