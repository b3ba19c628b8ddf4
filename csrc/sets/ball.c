/* |x - center| <= radius in the Euclidean norm. */
#include "sets/centred.h"

static const pg_kind kind = {.name = "ball", .fields = {PG_CENTRED_FIELDS}};

typedef struct {
    pg_centred centred;
    pg_round round;
} ball;

static pg_reason load(pg_set *set, int64_t row) {
    ball *self = (ball *)set;
    PG_TRY(pg_centred_load(set, row));
    self->round.center = self->centred.center;
    self->round.radius = self->centred.radius;
    return PG_OK;
}

static void create(pg_set *set) {
    pg_centred_create(set);
    ((ball *)set)->round.n = set->n;
    set->round = &((ball *)set)->round;
    set->fixed_walls = false;
    set->wall_count = 1;
    set->wall_entries = set->n;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    pg_centred *self = (pg_centred *)set;
    int64_t n = set->n;
    pg_subtract(n, z, self->center, out);
    double distance = pg_norm(n, out);
    if (distance <= self->radius) {
        pg_copy(n, z, out);
        return PG_OK;
    }
    if (!(distance > 1e-8 && distance < 1e8)) {
        /* Bring the offset near 1, so that radius / distance is representable. */
        if (!pg_all_finite(n, z))
            return PG_BAD_POINT;
        if (distance == INFINITY) {
            pg_scale(n, 0.5, z, out);
            pg_add_scaled(n, out, -0.5, self->center, out);
        }
        pg_scale(n, 2 * pg_unit_scale(pg_norm_max(n, out)), out, out);
        distance = pg_norm(n, out);
    }
    pg_add_scaled(n, self->center, self->radius / distance, out, out);
    return PG_OK;
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    pg_centred *self = (pg_centred *)set;
    pg_scale(set->n, pg_unit_scale(pg_norm_max(set->n, g)), g, out);
    double length = pg_norm(set->n, out);
    pg_add_scaled(set->n, self->center, length > 0 ? -self->radius / length : 0, out, out);
    return PG_OK;
}

/* The plane that touches the ball nearest to x. */
static bool describe(const pg_set *set, const double *x, const double *g, int64_t at,
                     pg_walls *walls) {
    (void)g;
    const pg_centred *self = (const pg_centred *)set;
    double *normal = pg_walls_normal(walls, set->n);
    pg_subtract(set->n, x, self->center, normal);
    double distance = pg_norm(set->n, normal);
    pg_scale(set->n, distance > DBL_MIN ? 1 / distance : 0, normal, normal);
    pg_wall *wall = pg_walls_add(walls, at, set->n, normal, 0, x);
    wall->slack = self->radius - distance;
    wall->contact += 8 * PG_EPSILON * self->radius;
    wall->curvature = 1 / self->radius;
    walls->exact = false;
    return self->radius > 0 || pg_walls_pin(walls, wall, x);
}

const pg_set_type pg_ball = {.kind = &kind,
                             .size = sizeof(ball),
                             .create = create,
                             .load = load,
                             .project = project,
                             .extreme = extreme,
                             .describe = describe};
