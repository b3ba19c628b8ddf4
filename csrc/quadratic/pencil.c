#include "quadratic/pencil.h"

#include "linear/matrix_fields.h"

/* In sizes of x and the set. From so far out, a ray's own start is lost beside its direction. */
#define FAR 1e10

/* Beside x. The factors do not tell how far their face reaches, so they slide only by rounding. */
#define BLIND_SLIDE 1e-12

bool pg_pencil_has_factors(const pg_round *round, const pg_matrix *hessian) {
    return (!hessian || pg_is_factor_model(hessian)) &&
           (!round->shape || pg_is_factor_model(round->shape)) &&
           pg_factors_of(hessian) + pg_factors_of(round->shape) <= PG_MOST_FACTORS;
}

static void create_factors(pg_pencil *self, int64_t factors, pg_watch *watch, pg_arena *arena) {
    int64_t n = self->n;
    self->values = pg_doubles(arena, n * factors);
    self->sum =
        (pg_matrix){PG_LOW_RANK, n, n, n * factors, self->values, .diagonal = self->diagonal};
    self->factors = pg_factor_model_create(&self->polytope, &self->sum, watch, arena);
}

static void create_dense(pg_pencil *self, const pg_matrix *hessian, pg_watch *watch,
                         pg_arena *arena) {
    const pg_matrix *shape = self->round->shape;
    int64_t entries = pg_entries(self->n, self->n);
    self->values = pg_doubles(arena, entries);
    if (hessian && hessian->layout != PG_BY_COLUMNS)
        self->spare_hessian = pg_doubles(arena, entries);
    if (shape && shape->layout != PG_BY_COLUMNS)
        self->spare_shape = pg_doubles(arena, entries);
    if (!(self->qp = pg_allocate_struct(arena, sizeof *self->qp)))
        return;
    *self->qp = (pg_active_set){.watch = watch, .hessian = self->values, .stops_at_ray = true};
    pg_active_set_create_on_polytope(self->qp, &self->polytope, self->n, arena);
    if (self->n > PG_FEW_UNBOUNDED && pg_has_few_rows(&self->polytope) &&
        (self->large = pg_allocate_struct(arena, sizeof *self->large)))
        pg_large_face_create(self->large, self->n, self->polytope.rows.rows, watch, arena);
}

void pg_pencil_create(pg_pencil *self, const pg_polytope *polytope, const pg_round *round,
                      const pg_matrix *hessian, pg_watch *watch, pg_arena *arena) {
    int64_t n = round->n, constraints = polytope ? pg_constraint_count(polytope) : 0;
    *self = (pg_pencil){round, n, .source = polytope};
    double **vectors[] = {&self->lower, &self->upper, &self->diagonal, &self->slope, &self->offset};
    pg_vectors(arena, n, vectors, PG_COUNT(vectors));
    self->motion = pg_doubles(arena, pg_padded(n + constraints) + PG_MOST_FACTORS);
    if (arena->failed)
        return;
    static const double none[1];
    self->polytope =
        polytope ? *polytope : (pg_polytope){n, .rows = pg_dense_rows(0, n, none), .dense = none};
    self->polytope.lower = self->lower;
    self->polytope.upper = self->upper;
    pg_fill(n, -INFINITY, self->lower);
    pg_fill(n, INFINITY, self->upper);
    if (pg_pencil_has_factors(round, hessian))
        create_factors(self, pg_factors_of(hessian) + pg_factors_of(round->shape), watch, arena);
    else
        create_dense(self, hessian, watch, arena);
}

static const double *densify(pg_pencil *self, const pg_matrix *matrix, double *spare) {
    int64_t n = self->n;
    for (int64_t j = 0; j < n && spare; j++) {
        pg_fill(n, 0, self->offset);
        self->offset[j] = 1;
        pg_matrix_apply(matrix, self->offset, spare + j * n);
    }
    return spare ? spare : matrix ? matrix->values : NULL;
}

void pg_pencil_pose(pg_pencil *self, const pg_round_problem *problem) {
    self->problem = *problem;
    if (self->source) {
        pg_copy(self->n, problem->lower ? problem->lower : self->source->lower, self->lower);
        pg_copy(self->n, problem->lower ? problem->upper : self->source->upper, self->upper);
    }
    if (!self->qp)
        return;
    self->qp->anchors->charge = problem->charge;
    self->dense_hessian = densify(self, problem->hessian, self->spare_hessian);
    self->dense_shape = densify(self, self->round->shape, self->spare_shape);
}

/* The gradient at x, with the round set's part. */
static void find_slope(pg_pencil *self, double multiplier, const double *x, double *out) {
    const pg_round_problem *problem = &self->problem;
    int64_t n = self->n;
    pg_subtract(n, x, problem->from, problem->hessian ? self->offset : out);
    if (problem->hessian)
        pg_symmetric_apply(problem->hessian, self->offset, out);
    pg_add_scaled(n, out, 1, problem->g, out);
    pg_subtract(n, x, self->round->center, self->offset);
    pg_round_apply(self->round, self->offset, self->motion);
    pg_add_scaled(n, out, multiplier, self->motion, out);
}

/* Adds a multiple of a factor model, whose factors become those from `first` on. */
static void add_factors(pg_pencil *self, const pg_matrix *matrix, double multiple, int64_t first) {
    int64_t own = pg_factors_of(matrix), all = pg_factor_count(&self->sum);
    const double *diagonal = matrix ? pg_specific_part(matrix) : NULL;
    for (int64_t i = 0; i < self->n; i++) {
        self->diagonal[i] += multiple * (diagonal ? diagonal[i] : 1);
        if (own > 0)
            pg_scale(own, sqrt(multiple), matrix->values + i * own, self->values + i * all + first);
    }
}

static pg_reason solve_by_factors(pg_pencil *self, double multiplier, const double *start) {
    const pg_round_problem *problem = &self->problem;
    pg_factor_model *factors = self->factors;
    pg_fill(self->n, 0, self->diagonal);
    add_factors(self, problem->hessian, 1, 0);
    add_factors(self, self->round->shape, multiplier, pg_factors_of(problem->hessian));
    /* A projection has nothing else to fall back on. */
    if (!pg_factor_model_load(factors, problem->hessian ? PG_LEAST_DIAGONAL : 0))
        return PG_DECLINED;
    find_slope(self, multiplier, start, self->slope);
    PG_TRY(pg_factor_model_solve(factors, start, self->slope, problem->charge));
    self->x = factors->x;
    self->exact = true;
    self->regular = factors->dual.error == 0;
    self->unbounded = false;
    return PG_OK;
}

static void add_dense(pg_pencil *self, const double *matrix, double multiple) {
    int64_t n = self->n;
    if (matrix)
        pg_add_scaled(n * n, self->values, multiple, matrix, self->values);
    for (int64_t i = 0; i < n && !matrix; i++)
        self->values[i * n + i] += multiple;
}

/* PG_DECLINED unless the solution is on a face that is curved in every direction. */
static pg_reason solve_on_large_face(pg_pencil *self, const double *start) {
    pg_large_face *large = self->large;
    pg_large_problem model = {&self->polytope, self->values, start, self->qp->g, self->qp->far};
    if (!large)
        return PG_DECLINED;
    pg_census counts = pg_count_variables(&self->polytope, start);
    counts.inside = self->problem.astray ? counts.unbounded : counts.inside;
    self->problem.astray = false;
    if (!pg_is_worth_factoring(counts))
        return PG_DECLINED;
    PG_TRY(pg_large_face_restart(large, &model, false));
    PG_TRY(pg_large_face_solve(large, &model));
    if (!large->solved || !large->regular)
        return PG_DECLINED;
    self->x = large->x;
    self->exact = self->by_large = true;
    self->regular = large->firm;
    self->unbounded = false;
    return PG_OK;
}

static pg_reason solve_dense(pg_pencil *self, double multiplier, const double *start) {
    pg_active_set *qp = self->qp;
    int64_t n = self->n;
    pg_fill(n * n, 0, self->values);
    add_dense(self, self->dense_hessian, 1);
    add_dense(self, self->dense_shape, multiplier);
    pg_fill(qp->stride, 0, qp->g);
    find_slope(self, multiplier, start, qp->g);
    qp->far = FAR * pg_max(pg_norm_max(n, start), self->round->radius);
    self->by_large = false;
    pg_reason reason = solve_on_large_face(self, start);
    if (reason != PG_DECLINED)
        return reason;
    pg_anchors_pose(qp->anchors, start, qp->g);
    pg_active_set_restart(qp);
    PG_TRY(pg_active_set_solve(qp));
    self->x = qp->x;
    self->unbounded = qp->on_ray;
    self->exact = pg_anchors_restore(qp->anchors) && qp->exact;
    self->regular = self->exact && qp->regular;
    return PG_OK;
}

pg_reason pg_pencil_solve(pg_pencil *self, double multiplier, const double *start) {
    return (self->qp ? solve_dense : solve_by_factors)(self, multiplier, start);
}

pg_reason pg_pencil_motion(pg_pencil *self, const double *v, const double **motion) {
    *motion = self->motion;
    if (!self->qp)
        return pg_factor_model_motion(self->factors, v, self->motion);
    if (self->by_large)
        pg_large_face_motion(self->large, v, self->motion);
    else
        pg_active_set_motion(self->qp, v, self->motion);
    return PG_OK;
}

bool pg_pencil_slide(pg_pencil *self, double multiple) {
    if (self->by_large)
        return pg_large_face_slide(self->large, &self->polytope, multiple, self->motion);
    pg_active_set *qp = self->qp;
    double *x = qp ? qp->x : self->factors->x;
    const double *lower = qp ? qp->lower : self->lower, *upper = qp ? qp->upper : self->upper;
    int64_t length = qp ? qp->stride : self->n;
    bool leaves = !qp && !(fabs(multiple) * pg_norm_max(length, self->motion) <=
                           BLIND_SLIDE * pg_norm_max(length, x));
    for (int64_t i = 0; i < length; i++) {
        double moved = x[i] + multiple * self->motion[i];
        leaves |= !(lower[i] <= moved && moved <= upper[i]);
    }
    if (!leaves)
        pg_add_scaled(length, x, multiple, self->motion, x);
    return !leaves;
}

void pg_pencil_blur(pg_pencil *self, const double *push, double *out) {
    const pg_active_set *qp = self->qp;
    int64_t n = self->n;
    if (self->by_large)
        pg_subtract(n, self->large->pull, self->large->g, self->slope);
    else if (qp)
        pg_anchors_push_sizes(qp->anchors, self->slope);
    else
        pg_copy(n, self->problem.g, self->slope);
    PG_EACH(n, V_PUT(self->slope, v_add(v_abs(V_GET(self->slope)), v_abs(V_GET(push)))););
    if (self->by_large) {
        pg_large_face_spread(self->large, self->slope, out);
        return;
    }
    if (qp) {
        pg_active_set_spread(qp, self->slope, out);
        return;
    }
    const double *open = self->factors->dual.pieces.open;
    PG_EACH(n, V_PUT(out, v_mul(v_mul(V_GET(open), V_GET(open)), V_GET(self->slope))););
}
