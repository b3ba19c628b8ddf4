/* The points in all of the children, which are polyhedral but for at most one ball or ellipsoid. It
 * also carries the l1 penalty. */
#include "sets/polyhedron.h"

extern const pg_set_type pg_ball, pg_ellipsoid;

enum { STARTS, WEIGHT, CENTER, IS_INTERSECTION };

/* Faces take sparse rows as dense. Beyond this many products, projections show the walls sooner. */
#define DEAREST_FACE 1e8

/* The multipliers of so large a point could overflow, so all variables are made softer alike. */
#define FAR_POINT 1e250
#define SOFTENING 0x1p64

/* Multipliers this many times the force that they balance show rows at a narrow angle. */
#define NARROW 1e3

/* Steps of a typical projection, and projections of a typical search for a ball's multiplier. */
enum { USUAL_STEPS = 5 };

static bool ends_round(const pg_spec *spec) {
    const pg_spec *last = &spec->children[spec->child_count - 1];
    return spec->child_count > 1 &&
           (last->kind == pg_ball.kind || last->kind == pg_ellipsoid.kind) && last->n == spec->n;
}

static const char *conflict(const pg_spec *spec) {
    const int64_t *starts = spec->arrays[STARTS].data;
    if (spec->arrays[STARTS].length != spec->child_count)
        return "field 'starts' needs an entry for each child";
    if (!spec->arrays[WEIGHT].data != !spec->arrays[CENTER].data)
        return "fields 'weight' and 'center' go together";
    for (int64_t k = 0; k < spec->child_count - ends_round(spec); k++) {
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

/* Between rows at a narrow angle, meeting each to rounding leaves x far less sure. */
static double sway(const pg_polyhedral *self, const double *z, double beta, const double *x) {
    const pg_dual *dual = self->dual;
    const pg_l1 *penalty = self->set.penalty;
    int64_t n = self->set.n;
    double force =
        pg_distance_max(n, z, x) + (penalty ? beta * pg_norm_max(n, penalty->weight) : 0);
    if (!(pg_norm_max(dual->count, dual->multipliers) > NARROW * force && force > 0))
        return 0;
    return PG_EPSILON * pg_dot_magnitude(dual->count, dual->multipliers, dual->terms) / force;
}

static bool lie_side_by_side(const pg_assembly *assembly) {
    int64_t end = 0;
    for (int64_t k = 0; k < assembly->part_count; k++) {
        if (assembly->starts[k] != end || !assembly->parts[k]->describes_walls)
            return false;
        end += assembly->parts[k]->n;
    }
    return end == assembly->polytope.n;
}

static pg_reason project_parts(const pg_assembly *assembly, const double *z, double *out) {
    for (int64_t k = 0; k < assembly->part_count; k++) {
        pg_set *part = assembly->parts[k];
        PG_TRY(part->type->project(part, z + assembly->starts[k], out + assembly->starts[k]));
    }
    return PG_OK;
}

static double cost_of_parts(const pg_assembly *assembly) {
    double cost = 0;
    for (int64_t k = 0; k < assembly->part_count; k++)
        cost += assembly->parts[k]->cost;
    return cost;
}

static pg_reason solve_polytope(const void *context, const double *z, double beta, double *out) {
    const pg_polyhedral *self = context;
    int64_t n = self->set.n;
    pg_dual_forget(self->dual);
    if (self->side_by_side && !self->within.lower && (beta == 0 || !self->set.penalty))
        return project_parts(&self->assembly, z, out);
    if (!pg_all_finite(n, z))
        return PG_BAD_POINT;
    const double *scale = pg_norm_max(n, z) > FAR_POINT ? self->softened : NULL;
    if (scale) {
        pg_fill(n, SOFTENING, self->softened);
        beta /= SOFTENING * SOFTENING;
    }
    PG_TRY(pg_dual_solve(self->dual, z, scale, beta, out));
    self->dual->error = pg_max(sway(self, z, beta, out), self->dual->error);
    return pg_all_finite(n, out) ? PG_OK : PG_BAD_POINT;
}

static void create_round(pg_polyhedral *self) {
    pg_set *set = &self->set;
    pg_arena *arena = &set->workspace->arena;
    set->round = self->round->round;
    set->cost = USUAL_STEPS * set->cost + self->round->cost;
    if (!set->round->shape) {
        self->search =
            (pg_ball_search){(const pg_centred *)self->round, solve_polytope, self, NULL, {NULL}};
        pg_ball_search_create(&self->search, arena);
    } else if ((self->model = pg_allocate_struct(arena, sizeof *self->model))) {
        pg_round_model_create(self->model, set->polytope, set->round, NULL, &set->workspace->watch,
                              arena);
    }
}

static void create(pg_set *set) {
    pg_polyhedral *self = (pg_polyhedral *)set;
    const pg_spec *spec = set->spec;
    const pg_polytope *polytope = &self->assembly.polytope;
    pg_arena *arena = &set->workspace->arena;
    bool has_round = ends_round(spec);
    if (has_round &&
        !(self->round = pg_set_create(&spec->children[spec->child_count - 1], set->workspace)))
        return;
    self->assembly.needs_dense = has_round && !pg_pencil_has_factors(self->round->round, NULL);
    pg_assembly_create(&self->assembly, set, spec->child_count - has_round,
                       spec->arrays[STARTS].data, spec->arrays[WEIGHT].data != NULL);
    self->dual = pg_allocate_struct(arena, sizeof *self->dual);
    if (arena->failed)
        return;
    pg_dual_create(self->dual, polytope, &set->workspace->watch, arena);
    double **vectors[] = {&self->spare_weight, &self->spare_center, &self->softened, &self->foot,
                          &self->nearer};
    pg_vectors(arena, set->n, vectors, PG_COUNT(vectors));
    self->side_by_side = lie_side_by_side(&self->assembly);
    for (int64_t k = 0; k < spec->child_count - has_round; k++)
        self->varies |= pg_spec_varies(&spec->children[k]);

    int64_t count = pg_constraint_count(polytope);
    set->polytope = polytope;
    set->penalty = pg_penalty_of(polytope);
    set->lower = polytope->lower;
    set->upper = polytope->upper;
    bool dear = !set->workspace->needs_faces &&
                (double)count * (double)count * (double)set->n > DEAREST_FACE;
    set->describes_walls = polytope->dense && !(dear && polytope->rows.layout == PG_COMPRESSED);
    set->wall_count = set->describes_walls ? count + has_round : 0;
    set->wall_entries = set->wall_count * set->n;
    set->fixed_walls = polytope->ball_count == 0 && !has_round;
    set->kinked = polytope->term_count > 0;
    set->horizon = 1e8;
    double per_entry =
        polytope->rows.layout == PG_BY_ROWS ? (double)pg_min_count(count, set->n) : 1;
    set->cost = self->side_by_side ? cost_of_parts(&self->assembly)
                                   : USUAL_STEPS * (set->cost * (double)(1 + polytope->term_count) +
                                                    per_entry * (double)polytope->rows.stored);
    if (has_round)
        create_round(self);
}

static pg_reason load_penalty(pg_polyhedral *self, int64_t row) {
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
    pg_polyhedral *self = (pg_polyhedral *)set;
    bool changed = self->varies || !set->loaded;
    if (changed)
        PG_TRY(in_own_words(set, pg_assembly_load(&self->assembly, row)));
    if (self->round)
        PG_TRY(pg_set_load(self->round, row));
    if (set->penalty) {
        PG_TRY(load_penalty(self, row));
        changed |= pg_is_new(set->spec, CENTER, set->loaded);
    }
    if (changed)
        pg_pieces_cut(&self->dual->pieces, set->lower, set->upper);
    set->size = pg_max(self->round ? self->round->size : 0, self->assembly.size);
    return PG_OK;
}

static pg_reason solve_in_ellipsoid(const pg_polyhedral *self, const double *z, double beta,
                                    double *out) {
    const pg_set *set = &self->set;
    double share = pg_round_draw_in(set->round, set->size, z, self->nearer);
    pg_round_problem problem = {.charge = share * beta, self->within.lower, self->within.upper};
    z = share < 1 ? self->nearer : z;
    PG_TRY(solve_polytope(self, z, problem.charge, out));
    PG_TRY(pg_round_model_project(self->model, problem, z, out));
    if (share == 1 || !pg_round_send_back(set->round, share, z, out))
        return PG_OK;
    pg_copy(set->n, out, self->nearer);
    return solve_polytope(self, self->nearer, 0, out);
}

pg_reason pg_polyhedron_solve(const pg_polyhedral *self, const double *z, double beta,
                              double *out) {
    if (!self->round)
        return solve_polytope(self, z, beta, out);
    if (self->model)
        return solve_in_ellipsoid(self, z, beta, out);
    const pg_l1 *penalty = self->set.penalty;
    double slope = penalty ? pg_norm(self->set.n, penalty->weight) : 0;
    return pg_prox_in_ball(&self->search, z, beta, slope, out);
}

static pg_reason prox(pg_set *set, const double *z, double beta, pg_bounds within, double *out) {
    pg_polyhedral *self = (pg_polyhedral *)set;
    self->within = within;
    if (within.lower)
        pg_pieces_cut(&self->dual->pieces, within.lower, within.upper);
    pg_reason reason = pg_polyhedron_solve(self, z, beta, out);
    if (within.lower)
        pg_pieces_cut(&self->dual->pieces, set->lower, set->upper);
    self->within = (pg_bounds){0};
    set->error = self->dual->error + (self->model ? self->model->error : 0);
    return in_own_words(set, reason);
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    return prox(set, z, 0, (pg_bounds){0}, out);
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    const pg_polyhedral *self = (const pg_polyhedral *)set;
    for (int64_t k = 0; k < self->assembly.part_count; k++) {
        pg_set *part = self->assembly.parts[k];
        int64_t start = self->assembly.starts[k];
        if (set->round || !self->side_by_side || !part->type->extreme)
            return PG_DECLINED;
        PG_TRY(part->type->extreme(part, g + start, out + start));
    }
    return PG_OK;
}

const pg_set_type pg_polyhedron = {.kind = &kind,
                                   .size = sizeof(pg_polyhedral),
                                   .create = create,
                                   .load = load,
                                   .project = project,
                                   .extreme = extreme,
                                   .describe = pg_polyhedron_describe,
                                   .prox = prox};
