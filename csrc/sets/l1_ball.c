/* |x - center| <= radius in the 1-norm. Within one orthant it is a single row. */
#include "sets/centred.h"
#include "sets/simplex.h"

static const pg_kind kind = {.name = "l1_ball", .fields = {PG_CENTRED_FIELDS}};

typedef struct {
    pg_centred centred;
    double *scratch;
} l1_ball;

_Static_assert((int)PG_SHORT_SIMPLEX <= (int)PG_BLOCK, "a short point needs all of its centre");

static void create(pg_set *set) {
    l1_ball *self = (l1_ball *)set;
    pg_arena *arena = &set->workspace->arena;
    pg_centred_create_spread(set,
                             set->workspace->solving ? set->n : pg_min_count(set->n, PG_BLOCK));
    self->scratch = pg_doubles(arena, pg_simplex_scratch(set->n));
    set->fixed_walls = false;
    set->kinked = true;
    set->wall_count = 1;
    set->wall_entries = set->n;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    l1_ball *self = (l1_ball *)set;
    const double *center = self->centred.center;
    int64_t n = set->n;
    if (n > PG_SHORT_SIMPLEX) {
        pg_strand strand = {center, !self->centred.spare_center};
        return pg_l1_ball_project_long(n, self->centred.radius, strand, z, self->scratch, out,
                                       &set->workspace->watch.work);
    }
    PG_EACH(n, V_PUT(out, v_abs(v_sub(V_GET(z), V_GET(center)))););
    if (pg_sum(n, out) <= self->centred.radius) {
        pg_copy(n, z, out);
        return PG_OK;
    }
    PG_TRY(pg_simplex_project_short(n, self->centred.radius, out, self->scratch, out));
    PG_EACH(n, {
        pg_vec middle = V_GET(center), distance = V_GET(out);
        V_PUT(out,
              v_select(v_less(V_GET(z), middle), v_sub(middle, distance), v_add(middle, distance)));
    });
    return PG_OK;
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    pg_centred *self = (pg_centred *)set;
    PG_EACH(set->n, V_PUT(out, v_sub(v_zero(), v_abs(V_GET(g)))););
    int64_t steepest = pg_index_of_least(set->n, out);
    pg_copy(set->n, self->center, out);
    out[steepest] -= copysign(self->radius, g[steepest]);
    return PG_OK;
}

static bool describe(const pg_set *set, const double *x, const double *g, int64_t at,
                     pg_walls *walls) {
    const pg_centred *self = (const pg_centred *)set;
    double *signs = pg_walls_normal(walls, set->n), total = 0;
    for (int64_t i = 0; i < set->n; i++) {
        double offset = x[i] - self->center[i];
        signs[i] = copysign(1, offset == 0 ? -g[i] : offset);
        total += fabs(offset);
    }
    pg_wall *wall = pg_walls_add(walls, at, set->n, signs,
                                 self->radius + pg_dot(set->n, signs, self->center), x);
    wall->slack = self->radius - total;
    wall->contact += 8 * PG_EPSILON * self->radius;
    wall->center = self->center;
    if (!pg_wall_touches(wall)) { /* inside, a variable may cross to the other orthant */
        walls->exact = false;
        return true;
    }
    for (int64_t i = 0; i < set->n; i++) {
        (signs[i] > 0 ? walls->own_lower : walls->own_upper)[at + i] = self->center[i];
        walls->orthant = pg_mix(walls->orthant, signs[i] > 0 && x[i] != self->center[i]);
    }
    return true;
}

static pg_linear_part linear(const pg_set *set) {
    const pg_centred *self = (const pg_centred *)set;
    return (pg_linear_part){.is_ball = true, .center = self->center, .radius = self->radius};
}

const pg_set_type pg_l1_ball = {.kind = &kind,
                                .size = sizeof(l1_ball),
                                .create = create,
                                .load = pg_centred_load,
                                .project = project,
                                .extreme = extreme,
                                .describe = describe,
                                .linear = linear};
