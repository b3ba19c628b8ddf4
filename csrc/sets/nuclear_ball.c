/* Matrices whose singular values sum to at most the radius. */
#include "sets/spectral.h"

static const char *conflict(const pg_spec *spec) {
    return spec->n % spec->integers[PG_SPECTRAL_ROWS] == 0 ? NULL : "field 'rows' must divide n";
}

static const pg_kind kind = {
    .name = "nuclear_ball",
    .fields = {[PG_SPECTRAL_ROWS] = PG_INTEGER_FIELD("rows", 1),
               [PG_SPECTRAL_BOUND] = PG_REALS_FIELD("radius", pg_one_entry, PG_PER_PROBLEM)},
    .conflict = conflict,
};

static void create(pg_set *set) {
    pg_spectral_create(set, false);
}

static pg_reason load(pg_set *set, int64_t row) {
    return pg_spectral_load(set, row, PG_BAD_RADIUS);
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    pg_spectrum *spectrum = &((pg_spectral *)set)->spectrum;
    if (!pg_all_finite(set->n, z))
        return PG_BAD_POINT;
    PG_TRY(pg_spectral_find(set, z));
    if (pg_sum(spectrum->count, spectrum->values) > spectrum->scale * set->size)
        return pg_spectral_share_bound(set, out);
    pg_copy(set->n, z, out);
    set->error = 0;
    return PG_OK;
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    return pg_spectral_vertex(set, g, -1, out);
}

const pg_set_type pg_nuclear_ball = {.kind = &kind,
                                     .size = sizeof(pg_spectral),
                                     .create = create,
                                     .load = load,
                                     .project = project,
                                     .extreme = extreme};
