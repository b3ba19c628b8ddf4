#include "sets/host_set.h"

static const pg_kind kind = {.name = "host", .fields = {PG_HOST_FIELDS}, .has_host = true};

void pg_hosted_create(pg_set *set) {
    set->cost = PG_WORK_PER_CHECK;
    set->unverified = set->spec->integers[PG_HOST_UNVERIFIED];
    /* Eigenvalue routines lose digits in proportion to the distance; the user's may not. */
    set->horizon = set->unverified ? 1e12 : 1e6;
}

pg_reason pg_hosted_load(pg_set *set, int64_t row) {
    ((pg_hosted *)set)->row = row;
    set->size = *pg_row(set->spec, PG_HOST_SIZE, row);
    return pg_host_verdict(set->spec, PG_HOST_VERDICT, row);
}

pg_reason pg_hosted_project(pg_set *set, const double *z, double *out) {
    if (!pg_all_finite(set->n, z))
        return PG_BAD_POINT;
    const pg_spec *spec = set->spec;
    return spec->host->project(spec->context, ((pg_hosted *)set)->row, z, out, &set->error);
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    return set->spec->host->extreme(set->spec->context, ((pg_hosted *)set)->row, g, out);
}

const pg_set_type pg_host_set = {.kind = &kind,
                                 .size = sizeof(pg_hosted),
                                 .create = pg_hosted_create,
                                 .load = pg_hosted_load,
                                 .project = pg_hosted_project,
                                 .extreme = extreme};
