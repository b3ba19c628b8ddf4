/* |x - center| <= radius in the Euclidean norm. */
#include "sets/centred.h"

static const pg_kind kind = {.name = "ball", .fields = {PG_CENTRED_FIELDS}};

static void create(pg_set *set) {
    pg_centred_create(set);
    set->curved = true;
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

/* The interior is the only flat face. */
static bool face(pg_set *set, const double *x, const double *g, bool release, double *reduced,
                 pg_face *selected) {
    (void)release;
    pg_centred *self = (pg_centred *)set;
    pg_subtract(set->n, x, self->center, reduced);
    double margin = 1e-9 * self->radius + 8 * PG_EPSILON * pg_norm(set->n, x);
    if (pg_norm(set->n, reduced) >= self->radius - margin)
        return false;
    pg_copy(set->n, g, reduced);
    *selected = (pg_face){.dimension = set->n};
    return true;
}

static void tangent(pg_set *set, double *v) {
    (void)set;
    (void)v;
}

static double room(pg_set *set, const double *x, const double *d) {
    pg_centred *self = (pg_centred *)set;
    double length = pg_norm(set->n, d), along = 0, squares = 0;
    if (length == 0)
        return INFINITY;
    for (int64_t i = 0; i < set->n; i++) {
        double offset = (x[i] - self->center[i]) / self->radius;
        along += offset * (d[i] / length);
        squares += offset * offset;
    }
    double reach = sqrt(pg_max(along * along + 1 - squares, 0)) - along;
    return pg_max(reach, 0) * self->radius / length;
}

const pg_set_type pg_ball = {.kind = &kind,
                             .size = sizeof(pg_centred),
                             .create = create,
                             .load = pg_centred_load,
                             .project = project,
                             .extreme = extreme,
                             .face = face,
                             .tangent = tangent,
                             .room = room};
