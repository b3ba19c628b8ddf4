#include "quadratic/whitened_model.h"

/* Rows are many if they are at least this number, and one for this many variables. */
enum { MANY_ROWS = 32, VARIABLES_PER_ROW = 8 };

/* A pivot below this share of its diagonal entry leaves too few digits in the step. */
#define CLEAR_PIVOT 1e-8

pg_whitened_model *pg_whitened_model_create(const pg_polytope *polytope, pg_watch *watch,
                                            pg_arena *arena) {
    int64_t n = polytope->n, rows = polytope->rows.rows, most_bounds = 2 * n;
    if (!polytope->dense || polytope->term_count > 0 || rows < MANY_ROWS ||
        rows * VARIABLES_PER_ROW < n)
        return NULL;
    pg_whitened_model *self = pg_allocate_struct(arena, sizeof *self);
    bool *equality = pg_allocate(arena, rows + most_bounds, sizeof *equality);
    if (arena->failed)
        return NULL;
    *self = (pg_whitened_model){polytope,
                                n,
                                .bounds = pg_allocate(arena, most_bounds, sizeof(int64_t)),
                                .factor = {n, n, pg_doubles(arena, n * n)},
                                .rows = pg_doubles(arena, (rows + most_bounds) * n),
                                .offsets = pg_doubles(arena, rows + most_bounds),
                                .terms = pg_doubles(arena, rows)};
    double **vectors[] = {&self->x, &self->lower, &self->upper, &self->aim, &self->step};
    pg_vectors(arena, n, vectors, PG_COUNT(vectors));
    if (arena->failed)
        return NULL;
    for (int64_t j = 0; j < rows + most_bounds; j++)
        equality[j] = j < rows && polytope->equality[j];
    pg_fill(n, -INFINITY, self->lower);
    pg_fill(n, INFINITY, self->upper);
    self->whitened = (pg_polytope){n,
                                   self->lower,
                                   self->upper,
                                   pg_dense_rows(rows + most_bounds, n, self->rows),
                                   self->rows,
                                   self->offsets,
                                   .equality = equality};
    pg_dual_create(&self->dual, &self->whitened, watch, arena);
    if (!arena->failed)
        pg_pieces_cut(&self->dual.pieces, self->lower, self->upper);
    return self;
}

static pg_reason factorise(pg_whitened_model *self, const double *hessian) {
    int64_t n = self->n;
    pg_copy(n * n, hessian, self->factor.entries);
    PG_TRY(pg_factor_upper(&self->factor, self->dual.watch));
    self->softness = 0;
    for (int64_t k = 0; k < n; k++) {
        double root = pg_factor_row(&self->factor, k)[k], pivot = root * root;
        if (!(pivot > CLEAR_PIVOT * hessian[k * n + k] && pivot > PG_TINY))
            return PG_DECLINED;
        self->softness += 1 / pivot;
    }
    return PG_OK;
}

static double bound_at(const pg_whitened_model *self, int64_t code) {
    return (code % 2 ? self->polytope->upper : self->polytope->lower)[code / 2];
}

pg_reason pg_whitened_model_load(pg_whitened_model *self, const double *hessian) {
    const pg_polytope *polytope = self->polytope;
    int64_t n = self->n, count = polytope->rows.rows;
    PG_TRY(factorise(self, hessian));
    pg_copy(count * n, polytope->dense, self->rows);
    self->bound_count = 0;
    for (int64_t code = 0; code < 2 * n; code++) {
        if (isinf(bound_at(self, code)))
            continue;
        self->bounds[self->bound_count++] = code;
        pg_fill(n, 0, self->rows + count * n);
        self->rows[count++ * n + code / 2] = code % 2 ? 1 : -1;
    }
    PG_TRY(pg_solve_rows_forward(&self->factor, count, self->rows, self->dual.watch));
    self->whitened.rows = pg_dense_rows(count, n, self->rows);
    self->dual.count = count;
    pg_dual_forget(&self->dual);
    return PG_OK;
}

static void find_slacks(pg_whitened_model *self, const double *from) {
    int64_t rows = self->polytope->rows.rows;
    double *slacks = self->offsets;
    pg_polytope_excess(self->polytope, from, slacks, self->terms);
    for (int64_t j = 0; j < rows; j++)
        slacks[j] = fabs(slacks[j]) <= PG_MET * self->terms[j] ? 0 : -slacks[j];
    for (int64_t k = 0; k < self->bound_count; k++)
        slacks[rows + k] = fabs(bound_at(self, self->bounds[k]) - from[self->bounds[k] / 2]);
}

pg_reason pg_whitened_model_solve(pg_whitened_model *self, const double *from, const double *g) {
    const pg_polytope *polytope = self->polytope;
    int64_t n = self->n;
    double *step = self->step;
    find_slacks(self, from);
    pg_scale(n, -1, g, self->aim);
    pg_solve_forward(&self->factor, self->aim);
    pg_reason reason = pg_dual_solve(&self->dual, self->aim, NULL, 0, step);
    if (reason != PG_OK)
        return reason == PG_RAISED || reason == PG_MAX_TIME ? reason : PG_DECLINED;
    pg_fill(n, 0, self->aim);
    for (int64_t k = 0; k < n; k++)
        pg_add_scaled(n - k, self->aim + k, step[k], pg_factor_row(&self->factor, k) + k,
                      self->aim + k);
    self->residual = pg_norm_max(n, self->aim);
    pg_solve_backward(&self->factor, step);
    pg_add_scaled(n, from, 1, step, self->x);
    pg_clamp_all(n, self->x, polytope->lower, polytope->upper, self->x);
    for (int64_t k = 0; k < self->bound_count; k++)
        if (self->dual.multipliers[polytope->rows.rows + k] > 0)
            self->x[self->bounds[k] / 2] = bound_at(self, self->bounds[k]);
    return PG_OK;
}
