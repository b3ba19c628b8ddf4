/* (x - center)' Q (x - center) <= radius^2, for a positive semidefinite Q. */
#include "kernels/cholesky.h"
#include "linear/matrix_fields.h"
#include "quadratic/round_model.h"
#include "sets/set.h"

enum { RADIUS = PG_MATRIX_END, CENTER };

/* Beside its diagonal: how far below zero rounding may have left an eigenvalue of Q. */
#define INDEFINITE 1e-10

/* Steps along the boundary meet it this many times less closely than a projection does. */
#define LOOSE_CONTACT 16

/* Factorisations in a typical projection. */
enum { USUAL_GUESSES = 5 };

static const char *conflict(const pg_spec *spec) {
    int64_t layout = spec->integers[PG_MATRIX_LAYOUT];
    return layout == PG_BY_COLUMNS || layout == PG_LOW_RANK
               ? pg_symmetric_matrix_conflict(spec)
               : "field 'layout' must be 'by_columns' or 'low_rank'";
}

static const pg_kind kind = {
    .name = "ellipsoid",
    .fields = {PG_MATRIX_FIELDS, [RADIUS] = PG_REALS_FIELD("radius", pg_one_entry, PG_PER_PROBLEM),
               [CENTER] = PG_REALS_FIELD("center", pg_n_entries, PG_PER_PROBLEM | PG_OR_ONE)},
    .conflict = conflict,
};

typedef struct {
    pg_set set;
    pg_symmetric q;
    pg_round round;
    pg_round_model model;
    double *roots, *spare_center, *factor, *scratch;
} ellipsoid;

static void create(pg_set *set) {
    ellipsoid *self = (ellipsoid *)set;
    pg_arena *arena = &set->workspace->arena;
    const pg_matrix *shape = &self->q.matrix;
    int64_t n = set->n;
    pg_symmetric_create(&self->q, set->spec, arena);
    double **vectors[] = {&self->roots, &self->spare_center, &self->scratch};
    pg_vectors(arena, n, vectors, PG_COUNT(vectors));
    if (shape->layout == PG_BY_COLUMNS && pg_symmetric_varies(&self->q))
        self->factor = pg_doubles(arena, shape->stored);
    self->round = (pg_round){n, shape, .roots = self->roots};
    pg_round_model_create(&self->model, NULL, &self->round, NULL, &set->workspace->watch, arena);
    set->round = &self->round;
    set->fixed_walls = false;
    set->wall_count = 1;
    set->wall_entries = n;
    set->horizon = 1e8;
    set->cost += USUAL_GUESSES * (double)shape->stored * (double)pg_factor_count(shape);
}

/* The host has checked a dense matrix that all problems share. */
static bool is_semidefinite(ellipsoid *self) {
    const pg_matrix *shape = &self->q.matrix;
    int64_t n = shape->rows;
    if (shape->layout == PG_LOW_RANK)
        return shape->diagonal[pg_index_of_least(n, shape->diagonal)] >= 0;
    if (!self->factor)
        return true;
    pg_copy(n * n, shape->values, self->factor);
    for (int64_t i = 0; i < n; i++)
        self->factor[i * n + i] += INDEFINITE * self->factor[i * n + i] + PG_TINY;
    return pg_cholesky(n, n, self->factor);
}

static pg_reason load(pg_set *set, int64_t row) {
    ellipsoid *self = (ellipsoid *)set;
    pg_round *round = &self->round;
    int64_t n = set->n;
    bool varies = pg_symmetric_varies(&self->q);
    if (varies && !pg_symmetric_load(&self->q, row))
        return PG_BAD_Q;
    if (varies || !set->loaded) {
        if (!is_semidefinite(self))
            return PG_INDEFINITE_Q;
        pg_matrix_diagonal(round->shape, self->roots);
        PG_EACH(n, V_PUT(self->roots, v_sqrt(V_GET(self->roots))););
    }
    round->radius = *pg_row(set->spec, RADIUS, row);
    round->center = pg_broadcast_row(set->spec, CENTER, row, self->spare_center);
    if (!(round->radius >= 0 && round->radius < INFINITY))
        return PG_BAD_RADIUS;
    double firmest = pg_norm_max(n, self->roots);
    set->size = firmest > 0 ? round->radius / firmest : 0;
    return pg_all_finite(n, round->center) ? PG_OK : PG_BAD_CENTER;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    if (!pg_all_finite(set->n, z))
        return PG_BAD_POINT;
    ellipsoid *self = (ellipsoid *)set;
    double share = pg_round_draw_in(&self->round, set->size, z, self->scratch);
    z = share < 1 ? self->scratch : z;
    pg_copy(set->n, z, out);
    PG_TRY(pg_round_model_project(&self->model, (pg_round_problem){0}, z, out));
    set->error = self->model.error;
    if (share < 1)
        pg_round_send_back(&self->round, share, z, out);
    return PG_OK;
}

/* The plane that touches the ellipsoid where the ray through x leaves it. */
static bool describe(const pg_set *set, const double *x, const double *g, int64_t at,
                     pg_walls *walls) {
    (void)g;
    const ellipsoid *self = (const ellipsoid *)set;
    double *normal = pg_walls_normal(walls, set->n), radius = self->round.radius;
    pg_reach reach = pg_round_reach(&self->round, x, self->scratch, normal);
    double length = pg_norm(set->n, normal), depth = reach.distance / length;
    bool central = !(reach.distance > reach.rounding && length > DBL_MIN);
    pg_scale(set->n, central ? 0 : 1 / length, normal, normal);
    pg_wall *wall = pg_walls_add(walls, at, set->n, normal, 0, x);
    wall->slack = central ? INFINITY : (radius - reach.distance) * depth;
    wall->contact += central ? 0 : LOOSE_CONTACT * reach.rounding * depth;
    wall->curvature = central ? 1 : 1 / length;
    wall->shape = self->round.shape;
    walls->exact = false;
    return radius > 0;
}

const pg_set_type pg_ellipsoid = {.kind = &kind,
                                  .size = sizeof(ellipsoid),
                                  .create = create,
                                  .load = load,
                                  .project = project,
                                  .describe = describe};
