/* Rows x <= offsets within bounds, whose first rows are equalities. The rows have
 * unit length or are zero. The host projects. */
#include "sets/host_set.h"

enum { ROWS = PG_HOST_END, OFFSETS, LOWER, UPPER, EQUALITIES };

static int64_t rows_length(const pg_spec *spec) {
    return pg_entries(spec->arrays[OFFSETS].length, spec->n);
}

static const pg_kind kind = {
    .name = "polyhedron",
    .fields = {PG_HOST_FIELDS, [ROWS] = PG_REALS_FIELD("rows", rows_length, PG_PER_PROBLEM),
               [OFFSETS] = PG_REALS_FIELD("offsets", pg_any_length, PG_PER_PROBLEM),
               [LOWER] = PG_REALS_FIELD("lower", pg_n_entries, PG_PER_PROBLEM),
               [UPPER] = PG_REALS_FIELD("upper", pg_n_entries, PG_PER_PROBLEM),
               [EQUALITIES] = PG_INTEGER_FIELD("equalities", 0)},
    .has_host = true,
};

/* The host meets a row this many times less closely than a direct projection does. */
#define HOSTED_CONTACT 64

typedef struct {
    pg_hosted hosted;
    const double *rows, *offsets;
} polyhedron;

static void create(pg_set *set) {
    pg_hosted_create(set);
    set->horizon = 1e5;
    set->wall_count = set->spec->arrays[OFFSETS].length;
    set->wall_entries = set->wall_count * set->n;
}

static pg_reason load(pg_set *set, int64_t row) {
    polyhedron *self = (polyhedron *)set;
    self->rows = pg_row(set->spec, ROWS, row);
    self->offsets = pg_row(set->spec, OFFSETS, row);
    set->lower = pg_row(set->spec, LOWER, row);
    set->upper = pg_row(set->spec, UPPER, row);
    return pg_hosted_load(set, row);
}

static bool describe(const pg_set *set, const double *x, const double *g, int64_t at,
                     pg_walls *walls) {
    (void)g;
    const polyhedron *self = (const polyhedron *)set;
    for (int64_t j = 0; j < set->wall_count; j++) {
        pg_wall *wall =
            pg_walls_add(walls, at, set->n, self->rows + j * set->n, self->offsets[j], x);
        wall->equality = j < set->spec->integers[EQUALITIES];
        wall->contact *= HOSTED_CONTACT;
    }
    return true;
}

static pg_reason solve_model(pg_set *set, const double *hessian, const double *x, const double *g,
                             double *out) {
    const pg_spec *spec = set->spec;
    return spec->host->solve_model(spec->context, ((pg_hosted *)set)->row, hessian, x, g, out);
}

const pg_set_type pg_polyhedron = {.kind = &kind,
                                   .size = sizeof(polyhedron),
                                   .create = create,
                                   .load = load,
                                   .project = pg_hosted_project,
                                   .describe = describe,
                                   .solve_model = solve_model};
