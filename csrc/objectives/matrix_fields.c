#include "objectives/matrix_fields.h"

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
    return pg_entries(pg_matrix_rows(spec), layout_of(spec) == PG_BANDED ? indices : spec->n);
}

const char *pg_general_matrix_conflict(const pg_spec *spec) {
    return layout_of(spec) == PG_BANDED ? "field 'layout' cannot be 'banded'" : NULL;
}

const char *pg_symmetric_matrix_conflict(const pg_spec *spec) {
    if (pg_matrix_rows(spec) != spec->n)
        return "field 'rows' must equal n";
    if (layout_of(spec) == PG_BANDED && spec->arrays[PG_MATRIX_INDICES].length == 0)
        return "field 'indices' lacks the main diagonal";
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
                       .indices = spec->arrays[PG_MATRIX_INDICES].data};
}
