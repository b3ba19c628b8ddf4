/* |x[1:]| <= x[0]. */
#include "sets/set.h"

static const pg_kind kind = {.name = "second_order_cone"};

static void create(pg_set *set) {
    set->is_cone = true;
    set->fixed_walls = false;
    set->wall_count = 1;
    set->wall_entries = set->n;
}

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

/* The plane that touches the cone beside x. The apex has no one such plane. */
static bool describe(const pg_set *set, const double *x, const double *g, int64_t at,
                     pg_walls *walls) {
    (void)g;
    double *normal = pg_walls_normal(walls, set->n), radius = pg_norm(set->n - 1, x + 1);
    normal[0] = -1;
    pg_scale(set->n - 1, radius > DBL_MIN ? 1 / radius : 0, x + 1, normal + 1);
    pg_wall *wall = pg_walls_add(walls, at, set->n, normal, 0, x);
    wall->curvature = 1 / radius;
    wall->straight = 1;
    walls->exact = false;
    return x[0] > DBL_MIN || pg_walls_pin(walls, wall, x);
}

const pg_set_type pg_second_order_cone = {.kind = &kind,
                                          .size = sizeof(pg_set),
                                          .create = create,
                                          .load = load,
                                          .project = project,
                                          .describe = describe};
