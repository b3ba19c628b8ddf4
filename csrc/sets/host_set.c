/* A set whose projection is the user's function in the host language. */
#include "sets/set.h"

static const pg_kind kind = {.name = "host", .has_host = true};

static void create(pg_set *set) {
    set->cost = PG_WORK_PER_CHECK;
    set->unverified = true;
    set->horizon = 1e12;
}

static pg_reason load(pg_set *set, int64_t row) {
    (void)set;
    (void)row;
    return PG_OK;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    if (!pg_all_finite(set->n, z))
        return PG_BAD_POINT;
    return set->spec->host->project(set->spec->context, z, out);
}

const pg_set_type pg_host_set = {
    .kind = &kind, .size = sizeof(pg_set), .create = create, .load = load, .project = project};
