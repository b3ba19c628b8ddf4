/* A x <= b or A x = b. It is only ever a part of a polyhedron, which does the projecting. */
#include "linear/matrix_fields.h"
#include "sets/set.h"

enum { OFFSETS = PG_MATRIX_END, IS_EQUALITY };

static const char *conflict(const pg_spec *spec) {
    pg_layout layout = pg_matrix_of(spec, 0).layout;
    if (layout == PG_COMPRESSED && spec->arrays[PG_MATRIX_VALUES].stride != 0)
        return "field 'values' can be per problem only in the layout 'by_rows'";
    return layout == PG_BY_ROWS || layout == PG_COMPRESSED
               ? NULL
               : "field 'layout' must be 'by_rows' or 'compressed'";
}

static const pg_kind kind = {
    .name = "linear_rows",
    .fields = {PG_MATRIX_FIELDS,
               [OFFSETS] = PG_REALS_FIELD("offsets", pg_matrix_rows, PG_PER_PROBLEM),
               [IS_EQUALITY] = PG_FLAG_FIELD("is_equality")},
    .conflict = conflict,
};

typedef struct {
    pg_set set;
    pg_linear_part part;
} linear_rows;

static void create(pg_set *set) {
    ((linear_rows *)set)->part =
        (pg_linear_part){pg_matrix_of(set->spec, 0), .equality = set->spec->integers[IS_EQUALITY]};
}

static pg_reason load(pg_set *set, int64_t row) {
    pg_linear_part *part = &((linear_rows *)set)->part;
    part->rows.values = pg_row(set->spec, PG_MATRIX_VALUES, row);
    part->offsets = pg_row(set->spec, OFFSETS, row);
    if (pg_is_new(set->spec, PG_MATRIX_VALUES, set->loaded) &&
        !pg_all_finite(part->rows.stored, part->rows.values))
        return part->equality ? PG_BAD_A_EQ : PG_BAD_A_MATRIX;
    if (part->equality)
        return pg_all_finite(part->rows.rows, part->offsets) ? PG_OK : PG_BAD_B_EQ;
    for (int64_t j = 0; j < part->rows.rows; j++)
        if (!(part->offsets[j] > -INFINITY))
            return PG_BAD_B;
    return PG_OK;
}

static pg_reason refuse_to_project(pg_set *set, const double *z, double *out) {
    pg_copy(set->n, z, out);
    return PG_NOT_A_PROJECTION;
}

static pg_linear_part linear(const pg_set *set) {
    return ((const linear_rows *)set)->part;
}

const pg_set_type pg_linear_rows = {.kind = &kind,
                                    .size = sizeof(linear_rows),
                                    .create = create,
                                    .load = load,
                                    .project = refuse_to_project,
                                    .linear = linear};
