/* |x[1:]| <= x[0]. */
#include "sets/set.h"

static const pg_kind kind = {.name = "second_order_cone"};

static pg_reason load(pg_set *set, int64_t row) {
    (void)set;
    (void)row;
    return PG_OK;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    int64_t n = set->n;
    if (!pg_all_finite(n, z))
        return PG_BAD_POINT;
    double scale = pg_norm_max(n, z) > 1e280 ? 0x1p-96 : 1; /* the norm must not overflow */
    pg_scale(n, scale, z, out);
    double height = out[0], radius = pg_norm(n - 1, out + 1);
    if (radius <= height) {
        pg_copy(n, z, out);
    } else if (radius <= -height) {
        pg_fill(n, 0, out);
    } else {
        double level = 0.5 * (height + radius);
        pg_scale(n - 1, level / radius, z + 1, out + 1);
        out[0] = level / scale;
    }
    return isfinite(out[0]) ? PG_OK : PG_BAD_POINT;
}

const pg_set_type pg_second_order_cone = {
    .kind = &kind, .size = sizeof(pg_set), .load = load, .project = project};
