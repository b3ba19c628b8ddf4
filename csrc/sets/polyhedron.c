/* The points in all of the children, which are polyhedral. It also carries the l1 penalty, whose
 * kinks are walls like those of an l1 ball. */
#include "linear/dual.h"
#include "sets/assembly.h"

enum { STARTS, WEIGHT, CENTER, IS_INTERSECTION };

/* Steps along many rows meet them this many times less closely than those along one. */
#define LOOSE_CONTACT 64

/* Beside x: the gradient step whose end shows which side of its kink each variable is drawn to. */
#define GLANCE 0.1

/* Faces take sparse rows as dense. Beyond this many products, projections show the walls sooner. */
#define DEAREST_FACE 1e8

/* The multipliers of so large a point could overflow, so all variables are made softer alike. */
#define NEAR_OVERFLOW 1e250
#define SOFTENING 0x1p64

/* Steps of a typical projection. */
enum { USUAL_STEPS = 5 };

static const char *conflict(const pg_spec *spec) {
    const int64_t *starts = spec->arrays[STARTS].data;
    if (spec->arrays[STARTS].length != spec->child_count)
        return "field 'starts' needs an entry for each child";
    if (!spec->arrays[WEIGHT].data != !spec->arrays[CENTER].data)
        return "fields 'weight' and 'center' go together";
    for (int64_t k = 0; k < spec->child_count; k++) {
        if (!pg_set_type_of(spec->children[k].kind)->linear)
            return "each of the children must be polyhedral";
        if (starts[k] < 0 || starts[k] > spec->n - spec->children[k].n)
            return "each of the children must lie within the n variables";
    }
    return NULL;
}

#define PENALTY_TRAITS (PG_PER_PROBLEM | PG_OR_ONE | PG_OPTIONAL)

static const pg_kind kind = {
    .name = "polyhedron",
    .fields = {[STARTS] = PG_INDICES_FIELD("starts", pg_any_length),
               [WEIGHT] = PG_REALS_FIELD("weight", pg_n_entries, PENALTY_TRAITS),
               [CENTER] = PG_REALS_FIELD("center", pg_n_entries, PENALTY_TRAITS),
               [IS_INTERSECTION] = PG_FLAG_FIELD("is_intersection")},
    .has_children = true,
    .conflict = conflict,
};

typedef struct {
    pg_set set;
    pg_assembly assembly;
    pg_dual *dual;
    pg_set *only_part; /* if that is the whole set, and can project for itself */
    bool varies;       /* between problems, leaving the penalty aside */
    double *spare_weight, *spare_center, *outer, *foot, *softened;

    /* The problems of a batch tend to share their start, which is the first point projected. */
    double *start, *start_foot;
    bool at_start, knows_start;
} polyhedron;

static bool varies(const pg_spec *spec) {
    bool any = false;
    for (int64_t k = 0; k < spec->child_count; k++)
        for (int field = 0; field < PG_MOST_FIELDS; field++)
            any |= spec->children[k].arrays[field].stride != 0;
    return any;
}

static void create(pg_set *set) {
    polyhedron *self = (polyhedron *)set;
    const pg_spec *spec = set->spec;
    const pg_polytope *polytope = &self->assembly.polytope;
    pg_arena *arena = &set->workspace->arena;
    bool has_penalty = spec->arrays[WEIGHT].data != NULL;
    pg_assembly_create(&self->assembly, set, spec->arrays[STARTS].data, has_penalty);
    self->dual = pg_allocate_struct(arena, sizeof *self->dual);
    if (arena->failed)
        return;
    pg_dual_create(self->dual, polytope, &set->workspace->watch, arena);
    double **vectors[] = {&self->spare_weight, &self->spare_center, &self->outer,
                          &self->softened,     &self->foot,         &self->start,
                          &self->start_foot};
    pg_vectors(arena, set->n, vectors, PG_COUNT(vectors));
    pg_set *first = self->assembly.parts[0];
    if (spec->child_count == 1 && first->n == set->n && first->describes_walls)
        self->only_part = first;
    self->varies = varies(spec);

    int64_t count = pg_constraint_count(polytope);
    set->polytope = polytope;
    set->lower = polytope->lower;
    set->upper = polytope->upper;
    bool dear = (double)count * (double)count * (double)set->n > DEAREST_FACE;
    set->describes_walls = polytope->dense && !(dear && polytope->rows.layout == PG_COMPRESSED);
    set->wall_count = set->describes_walls ? count : 0;
    set->wall_entries = set->wall_count * set->n;
    set->fixed_walls = polytope->ball_count == 0;
    set->kinked = polytope->term_count > 0;
    set->horizon = 1e8;
    double per_entry =
        polytope->rows.layout == PG_BY_ROWS ? (double)pg_min_count(count, set->n) : 1;
    set->cost = self->only_part ? first->cost
                                : USUAL_STEPS * (set->cost * (double)(1 + polytope->term_count) +
                                                 per_entry * (double)polytope->rows.stored);
}

static pg_reason load_penalty(polyhedron *self, int64_t row) {
    const pg_spec *spec = self->set.spec;
    pg_l1 *penalty = &self->assembly.terms[self->assembly.polytope.ball_count];
    *penalty = (pg_l1){pg_broadcast_row(spec, WEIGHT, row, self->spare_weight),
                       pg_broadcast_row(spec, CENTER, row, self->spare_center), 0};
    if (!pg_all_finite(spec->n, penalty->weight) ||
        penalty->weight[pg_index_of_least(spec->n, penalty->weight)] < 0)
        return PG_BAD_WEIGHT;
    return pg_all_finite(spec->n, penalty->center) ? PG_OK : PG_BAD_PENALTY_CENTER;
}

static pg_reason in_own_words(const pg_set *set, pg_reason reason) {
    return reason == PG_EMPTY_POLYHEDRON && set->spec->integers[IS_INTERSECTION] ? PG_DISJOINT_SETS
                                                                                 : reason;
}

static pg_reason load(pg_set *set, int64_t row) {
    polyhedron *self = (polyhedron *)set;
    bool changed = self->varies || !set->loaded;
    if (changed)
        PG_TRY(in_own_words(set, pg_assembly_load(&self->assembly, row)));
    if (pg_penalty_of(set->polytope)) {
        PG_TRY(load_penalty(self, row));
        changed |= pg_is_new(set->spec, CENTER, set->loaded);
    }
    if (changed)
        pg_pieces_cut(&self->dual->pieces, set->lower, set->upper);
    set->size = self->assembly.size;
    self->at_start = set->workspace->solving;
    self->knows_start &= !changed;
    return PG_OK;
}

static pg_reason solve(const polyhedron *self, const double *z, double beta, double *out) {
    int64_t n = self->set.n;
    if (!pg_all_finite(n, z))
        return PG_BAD_POINT;
    pg_dual_forget(self->dual);
    const double *scale = pg_norm_max(n, z) > NEAR_OVERFLOW ? self->softened : NULL;
    if (scale) {
        pg_fill(n, SOFTENING, self->softened);
        beta /= SOFTENING * SOFTENING;
    }
    PG_TRY(in_own_words(&self->set, pg_dual_solve(self->dual, z, scale, beta, out)));
    return pg_all_finite(n, out) ? PG_OK : PG_BAD_POINT;
}

static pg_reason prox(pg_set *set, const double *z, double beta, const pg_walls *walls,
                      double *out) {
    polyhedron *self = (polyhedron *)set;
    set->error = 0;
    if (self->only_part && !walls && (beta == 0 || !pg_penalty_of(set->polytope)))
        return self->only_part->type->project(self->only_part, z, out);
    if (walls)
        pg_pieces_cut(&self->dual->pieces, walls->lower, walls->upper);
    pg_reason reason = solve(self, z, beta, out);
    if (walls)
        pg_pieces_cut(&self->dual->pieces, set->lower, set->upper);
    set->error = self->dual->error;
    return reason;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    polyhedron *self = (polyhedron *)set;
    if (!self->at_start)
        return prox(set, z, 0, NULL, out);
    self->at_start = false;
    set->error = 0;
    if (!self->knows_start || memcmp(z, self->start, (size_t)set->n * sizeof *z) != 0) {
        self->knows_start = false;
        PG_TRY(prox(set, z, 0, NULL, self->start_foot));
        pg_copy(set->n, z, self->start);
        self->knows_start = set->error == 0;
    }
    pg_copy(set->n, self->start_foot, out);
    return PG_OK;
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    pg_set *part = ((polyhedron *)set)->only_part;
    return part && part->type->extreme ? part->type->extreme(part, g, out) : PG_DECLINED;
}

static bool is_on_kink(const pg_polytope *polytope, const double *x) {
    for (const pg_l1 *term = polytope->terms; term < polytope->terms + polytope->term_count; term++)
        for (int64_t i = 0; i < polytope->n; i++)
            if (x[i] == term->center[i] && polytope->lower[i] < x[i] && x[i] < polytope->upper[i])
                return true;
    return false;
}

/* The way that a variable leaves its kink depends on the rows' multipliers, so it is read from a
 * proximal step. Where x is stationary, any side will do. */
static bool choose_sides(const polyhedron *self, const double *x, const double *g, double *sides) {
    const pg_set *set = &self->set;
    const pg_l1 *penalty = pg_penalty_of(set->polytope);
    int64_t n = set->n;
    pg_scale(n, -1, g, sides);
    double steepness = pg_max(pg_norm_max(n, g), penalty ? pg_norm_max(n, penalty->weight) : 0);
    if (set->polytope->rows.rows + set->polytope->term_count > 1 && steepness > 0 &&
        is_on_kink(set->polytope, x)) {
        double size = pg_norm_max(n, x) > 0 ? pg_norm_max(n, x) : set->size > 0 ? set->size : 1;
        double beta = pg_min(GLANCE * size / steepness, PG_HUGE);
        pg_add_scaled(n, x, -beta, g, sides);
        if (solve(self, sides, beta, self->foot) != PG_OK)
            return false;
        pg_subtract(n, self->foot, x, sides);
    }
    for (int64_t i = 0; i < n; i++)
        sides[i] = x[i] == set->lower[i] ? 1 : x[i] == set->upper[i] ? -1 : sides[i];
    return true;
}

/* Writes a term's slopes, and narrows the bounds to where they hold. */
static void enter_pieces(const polyhedron *self, const pg_l1 *term, const double *x, int64_t at,
                         pg_walls *walls, double *slopes) {
    for (int64_t i = 0; i < self->set.n; i++) {
        slopes[i] = pg_l1_piece(term, i, x[i], self->outer[i], &walls->own_lower[at + i],
                                &walls->own_upper[at + i]);
        walls->orthant = pg_mix(walls->orthant, slopes[i] > 0 && x[i] != term->center[i]);
    }
}

static void describe_ball(const polyhedron *self, const pg_l1 *ball, const double *x, int64_t at,
                          pg_walls *walls) {
    int64_t n = self->set.n;
    double *slopes = pg_walls_normal(walls, n), slack = ball->radius - pg_l1_value(n, ball, x);
    double terms = pg_dot_magnitude(n, ball->weight, x) + ball->radius;
    double contact = LOOSE_CONTACT * PG_FEW_ROUNDINGS * PG_EPSILON * terms;
    if (slack <= contact) {
        enter_pieces(self, ball, x, at, walls, slopes);
    } else { /* inside, a variable may cross its kink */
        for (int64_t i = 0; i < n; i++)
            slopes[i] = copysign(ball->weight[i], x[i] - ball->center[i]);
        walls->exact = false;
    }
    pg_wall *wall =
        pg_walls_add(walls, at, n, slopes, ball->radius + pg_dot(n, slopes, ball->center), x);
    wall->slack = slack;
    wall->contact = contact;
}

static bool describe(const pg_set *set, const double *x, const double *g, int64_t at,
                     pg_walls *walls) {
    const polyhedron *self = (const polyhedron *)set;
    const pg_polytope *polytope = set->polytope;
    if (set->kinked && !choose_sides(self, x, g, self->outer))
        return false;
    for (int64_t row = 0; row < polytope->rows.rows; row++) {
        pg_wall *wall = pg_walls_add(walls, at, set->n, polytope->dense + row * set->n,
                                     polytope->offsets[row], x);
        wall->equality = polytope->equality[row];
        wall->contact *= LOOSE_CONTACT;
    }
    for (int64_t k = 0; k < polytope->ball_count; k++)
        describe_ball(self, &polytope->terms[k], x, at, walls);
    if (pg_penalty_of(polytope) && walls->own_tilt) {
        enter_pieces(self, pg_penalty_of(polytope), x, at, walls, walls->own_tilt);
        walls->tilt = walls->own_tilt;
    }
    return true;
}

const pg_set_type pg_polyhedron = {.kind = &kind,
                                   .size = sizeof(polyhedron),
                                   .create = create,
                                   .load = load,
                                   .project = project,
                                   .extreme = extreme,
                                   .describe = describe,
                                   .prox = prox};
