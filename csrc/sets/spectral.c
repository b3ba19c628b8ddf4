#include "sets/spectral.h"

#include "sets/simplex.h"

/* Values so much larger than the bound differ by more than it, or by less than their rounding. */
#define LARGEST_RATIO 1e200

void pg_spectral_create(pg_set *set, bool symmetric) {
    pg_spectral *self = (pg_spectral *)set;
    pg_workspace *workspace = set->workspace;
    int64_t rows = set->spec->integers[PG_SPECTRAL_ROWS];
    self->fits = pg_spectrum_create(&self->spectrum, rows, set->n / rows, symmetric, workspace);
    self->scratch = pg_doubles(&workspace->arena, pg_simplex_scratch(self->spectrum.count));
    self->scaled = pg_doubles(&workspace->arena, self->spectrum.count);
    set->cost += self->spectrum.cost;
    set->horizon = 1e6; /* the spectrum loses digits in proportion to the distance */
}

pg_reason pg_spectral_load(pg_set *set, int64_t row, pg_reason fault) {
    const double *bound = pg_row(set->spec, PG_SPECTRAL_BOUND, row);
    set->size = bound ? *bound : 0;
    if (!((pg_spectral *)set)->fits)
        return PG_MATRIX_TOO_LARGE;
    return set->size >= 0 && set->size < INFINITY ? PG_OK : fault;
}

pg_reason pg_spectral_find(pg_set *set, const double *z) {
    pg_spectrum *spectrum = &((pg_spectral *)set)->spectrum;
    PG_TRY(pg_spectrum_find(spectrum, z));
    int64_t rows = set->spec->integers[PG_SPECTRAL_ROWS];
    double longer = (double)(rows > spectrum->count ? rows : set->n / rows);
    double spread = pg_norm_max(spectrum->count, spectrum->values);
    set->error = 2 * sqrt(longer) * PG_EPSILON * spread / spectrum->scale;
    return PG_OK;
}

pg_reason pg_spectral_rebuild(pg_set *set, double scale, double *out) {
    PG_TRY(pg_spectrum_rebuild(&((pg_spectral *)set)->spectrum, out));
    pg_scale(set->n, 1 / scale, out, out);
    return PG_OK;
}

/* In the bound's own scale, since it and the matrix may be at opposite ends of the range. */
pg_reason pg_spectral_share_bound(pg_set *set, double *out) {
    pg_spectral *self = (pg_spectral *)set;
    int64_t count = self->spectrum.count;
    double *values = self->spectrum.values, scale = pg_unit_scale(set->size);
    pg_scale(count, pg_min(scale / self->spectrum.scale, LARGEST_RATIO), values, self->scaled);
    PG_TRY(pg_simplex_project(count, scale * set->size, self->scaled, self->scratch, values,
                              &set->workspace->watch.work));
    return pg_spectral_rebuild(set, scale, out);
}

pg_reason pg_spectral_vertex(pg_set *set, const double *g, double sign, double *out) {
    pg_spectrum *spectrum = &((pg_spectral *)set)->spectrum;
    if (!pg_all_finite(set->n, g))
        return PG_DECLINED;
    PG_TRY(pg_spectrum_find(spectrum, g));
    pg_scale(spectrum->count, sign, spectrum->values, spectrum->values);
    int64_t least = pg_index_of_least(spectrum->count, spectrum->values);
    pg_fill(spectrum->count, 0, spectrum->values);
    spectrum->values[least] = 1;
    PG_TRY(pg_spectrum_rebuild(spectrum, out));
    pg_scale(set->n, sign * set->size, out, out);
    return PG_OK;
}
