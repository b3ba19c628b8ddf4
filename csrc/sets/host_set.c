/* A set whose projection is a function of the host language. */
#include "sets/set.h"

enum { VERDICT, SIZE, UNVERIFIED };

static const pg_kind kind = {
    .name = "host",
    .fields = {[VERDICT] = PG_REALS_FIELD("verdict", pg_one_entry, PG_PER_PROBLEM),
               [SIZE] = PG_REALS_FIELD("size", pg_one_entry, PG_PER_PROBLEM),
               [UNVERIFIED] = PG_FLAG_FIELD("unverified")},
    .has_host = true,
};

typedef struct {
    pg_set set;
    int64_t row;
} hosted;

static void create(pg_set *set) {
    set->cost = PG_WORK_PER_CHECK;
    set->unverified = set->spec->integers[UNVERIFIED];
    /* Eigenvalue routines lose digits in proportion to the distance; the user's may not. */
    set->horizon = set->unverified ? 1e12 : 1e6;
}

static pg_reason load(pg_set *set, int64_t row) {
    ((hosted *)set)->row = row;
    set->size = *pg_row(set->spec, SIZE, row);
    return pg_host_verdict(set->spec, VERDICT, row);
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    if (!pg_all_finite(set->n, z))
        return PG_BAD_POINT;
    const pg_spec *spec = set->spec;
    return spec->host->project(spec->context, ((hosted *)set)->row, z, out, &set->error);
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    return set->spec->host->extreme(set->spec->context, ((hosted *)set)->row, g, out);
}

const pg_set_type pg_host_set = {.kind = &kind,
                                 .size = sizeof(hosted),
                                 .create = create,
                                 .load = load,
                                 .project = project,
                                 .extreme = extreme};
