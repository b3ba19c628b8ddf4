/* |x - center| <= radius in the 1-norm. Folded into one orthant, this is u >= 0 with
 * sum(u) <= radius, which gives both its projection and its faces. */
#include "sets/centred.h"
#include "sets/section.h"
#include "sets/simplex.h"

static const pg_kind kind = {.name = "l1_ball", .fields = {PG_CENTRED_FIELDS}};

typedef struct {
    pg_centred centred;
    pg_section folded;
    double *scratch, *signs, *distances;
} l1_ball;

static void create(pg_set *set) {
    l1_ball *self = (l1_ball *)set;
    pg_arena *arena = &set->workspace->arena;
    pg_centred_create(set);
    self->scratch = pg_doubles(arena, pg_simplex_scratch(set->n));
    if (!set->workspace->solving)
        return;
    self->signs = pg_doubles(arena, set->n);
    self->distances = pg_doubles(arena, set->n);
    pg_section_create_orthant(&self->folded, set->n, set->workspace);
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    l1_ball *self = (l1_ball *)set;
    const double *center = self->centred.center;
    int64_t n = set->n;
    PG_EACH(n, V_PUT(out, v_abs(v_sub(V_GET(z), V_GET(center)))););
    if (pg_sum(n, out) <= self->centred.radius) {
        pg_copy(n, z, out);
        return PG_OK;
    }
    PG_TRY(pg_simplex_project(n, self->centred.radius, out, self->scratch, out));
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

static bool face(pg_set *set, const double *x, const double *g, bool release, double *reduced,
                 pg_face *selected) {
    l1_ball *self = (l1_ball *)set;
    const double *center = self->centred.center;
    double radius = self->centred.radius, total = 0, rounding = 0;
    uint64_t orthant = 0;
    for (int64_t i = 0; i < set->n; i++) {
        double offset = x[i] - center[i], noise = 2 * PG_EPSILON * fabs(center[i]);
        bool on_axis = fabs(offset) <= noise + PG_EPSILON * radius;
        self->signs[i] = copysign(1, on_axis ? -g[i] : offset);
        self->distances[i] = on_axis ? 0 : fabs(offset);
        self->scratch[i] = self->signs[i] * g[i];
        total += self->distances[i];
        rounding += noise;
        orthant = pg_mix(orthant, !on_axis && offset > 0);
    }
    self->folded.offset = total + rounding >= radius ? pg_min(total, radius) : radius;
    pg_section_select(&self->folded, self->distances, self->scratch, release, reduced, selected);
    pg_multiply(set->n, reduced, self->signs, reduced);
    if (self->folded.row_weight != 0)
        selected->signature = pg_mix(selected->signature, orthant);
    return true;
}

static void tangent(pg_set *set, double *v) {
    l1_ball *self = (l1_ball *)set;
    pg_multiply(set->n, v, self->signs, v);
    pg_section_restrict(&self->folded, v);
    pg_multiply(set->n, v, self->signs, v);
}

/* Stops at the edge of the orthant, where the face's row no longer describes the set. */
static double room(pg_set *set, const double *x, const double *d) {
    (void)x;
    l1_ball *self = (l1_ball *)set;
    double *outward = self->scratch;
    pg_multiply(set->n, d, self->signs, outward);
    double limit = pg_section_row_room(&self->folded, self->distances, outward);
    for (int64_t i = 0; i < set->n; i++)
        if (outward[i] < 0)
            limit = pg_min(limit, self->distances[i] / -outward[i]);
    return limit;
}

const pg_set_type pg_l1_ball = {.kind = &kind,
                                .size = sizeof(l1_ball),
                                .create = create,
                                .load = pg_centred_load,
                                .project = project,
                                .extreme = extreme,
                                .face = face,
                                .tangent = tangent,
                                .room = room};
