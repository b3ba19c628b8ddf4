/* Symmetric positive semidefinite matrices, with a given trace if there is one. */
#include "kernels/cholesky.h"
#include "sets/spectral.h"

static const char *conflict(const pg_spec *spec) {
    int64_t rows = spec->integers[PG_SPECTRAL_ROWS];
    return spec->n % rows == 0 && spec->n / rows == rows ? NULL
                                                         : "field 'rows' must be the root of n";
}

static const pg_kind kind = {
    .name = "psd_cone",
    .fields = {[PG_SPECTRAL_ROWS] = PG_INTEGER_FIELD("rows", 1),
               [PG_SPECTRAL_BOUND] =
                   PG_REALS_FIELD("trace", pg_one_entry, PG_PER_PROBLEM | PG_OPTIONAL)},
    .conflict = conflict,
};

static bool has_trace(const pg_set *set) {
    return set->spec->arrays[PG_SPECTRAL_BOUND].data != NULL;
}

static void create(pg_set *set) {
    pg_spectral_create(set, true);
}

static pg_reason load(pg_set *set, int64_t row) {
    return pg_spectral_load(set, row, PG_BAD_TRACE);
}

static void symmetrise(int64_t side, const double *z, double *out) {
    for (int64_t j = 0; j < side; j++)
        for (int64_t i = 0; i <= j; i++) {
            double below = z[j * side + i], above = z[i * side + j];
            out[j * side + i] = out[i * side + j] =
                below == above ? below : 0.5 * below + 0.5 * above;
        }
}

/* A tenth of the work of the eigenvalues, and far less where it fails early. */
static bool is_definite(int64_t side, const double *z, double *scratch) {
    symmetrise(side, z, scratch);
    return pg_cholesky(side, side, scratch);
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    pg_spectrum *spectrum = &((pg_spectral *)set)->spectrum;
    int64_t side = spectrum->count;
    if (!pg_all_finite(set->n, z))
        return PG_BAD_POINT;
    if (has_trace(set) || !is_definite(side, z, out)) {
        PG_TRY(pg_spectral_find(set, z));
        if (has_trace(set))
            return pg_spectral_share_bound(set, out);
        if (spectrum->values[pg_index_of_least(side, spectrum->values)] < 0)
            return pg_spectral_rebuild(set, spectrum->scale, out);
    }
    symmetrise(side, z, out);
    set->error = 0;
    return PG_OK;
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    return has_trace(set) ? pg_spectral_vertex(set, g, 1, out) : PG_DECLINED;
}

const pg_set_type pg_psd_cone = {.kind = &kind,
                                 .size = sizeof(pg_spectral),
                                 .create = create,
                                 .load = load,
                                 .project = project,
                                 .extreme = extreme};
