/* A set whose projection is the user's native function. */
#include "base/user_data.h"
#include "pgcore.h"
#include "sets/set.h"

static const pg_kind kind = {.name = "compiled", .fields = {PG_NATIVE_FIELDS}};

typedef struct {
    pg_set set;
    pg_user_data data;
} compiled_set;

static void create(pg_set *set) {
    set->cost = PG_WORK_PER_CHECK;
    set->unverified = true;
    set->horizon = 1e12;
}

static pg_reason load(pg_set *set, int64_t row) {
    pg_user_data_load(&((compiled_set *)set)->data, set->spec, row);
    return PG_OK;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    pgcore_projection *function = (pgcore_projection *)(intptr_t)set->spec->integers[PG_ADDRESS];
    if (!pg_all_finite(set->n, z))
        return PG_BAD_POINT;
    pg_fill(set->n, NAN, out); /* ctypes and Numba swallow exceptions and return 0 */
    int code = function(set->n, z, out, ((compiled_set *)set)->data.argument);
    return code == 0 && pg_all_finite(set->n, out) ? PG_OK : PG_PROJECTION_FAILED;
}

const pg_set_type pg_compiled_set = {.kind = &kind,
                                     .size = sizeof(compiled_set),
                                     .create = create,
                                     .load = load,
                                     .project = project};
