#include "quadratic/whitened_model.h"

/* Rows are many if they are at least this number, and one for this many variables. */
enum { MANY_ROWS = 32, VARIABLES_PER_ROW = 8 };

/* A pivot below this share of its diagonal entry leaves too few digits in the step. */
#define CLEAR_PIVOT 1e-8

/* Vectors that are solved for together, so that each row of the factor is read once for them. */
enum { BLOCK = 16 };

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
                                .factor = pg_doubles(arena, n * n),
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

/* Applies the inverse of L to entries first..end-1 of up to BLOCK adjacent vectors. */
static void substitute(const pg_whitened_model *self, int64_t first, int64_t end, int64_t count,
                       double *vectors) {
    int64_t n = self->n;
    for (int64_t k = first; k < end; k++) {
        const double *row = self->factor + k * n;
        double sums[BLOCK], inverse = 1 / row[k];
        if (count == 1)
            sums[0] = pg_dot(k, vectors, row);
        else
            pg_row_dots(count, k, n, vectors, row, sums);
        for (int64_t j = 0; j < count; j++)
            vectors[j * n + k] = (vectors[j * n + k] - sums[j]) * inverse;
    }
}

static pg_reason factorise(pg_whitened_model *self, const double *hessian) {
    int64_t n = self->n;
    self->softness = 0;
    for (int64_t first = 0; first < n; first += BLOCK) {
        int64_t end = pg_min_count(first + BLOCK, n);
        pg_copy((end - first) * n, hessian + first * n, self->factor + first * n);
        substitute(self, 0, first, end - first, self->factor + first * n);
        for (int64_t k = first; k < end; k++) {
            double *row = self->factor + k * n, pivot = row[k] - pg_dot(k, row, row);
            if (!(pivot > CLEAR_PIVOT * fabs(row[k]) && pivot > PG_TINY))
                return PG_DECLINED;
            row[k] = sqrt(pivot);
            self->softness += 1 / pivot;
            substitute(self, k, k + 1, end - k - 1, row + n);
        }
        PG_TRY(pg_spend(self->dual.watch, 0.5 * BLOCK * (double)(end * end)));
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
    for (int64_t first = 0; first < count; first += BLOCK) {
        substitute(self, 0, n, pg_min_count(BLOCK, count - first), self->rows + first * n);
        PG_TRY(pg_spend(self->dual.watch, 0.5 * BLOCK * (double)(n * n)));
    }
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
    substitute(self, 0, n, 1, self->aim);
    pg_reason reason = pg_dual_solve(&self->dual, self->aim, NULL, 0, step);
    if (reason != PG_OK)
        return reason == PG_RAISED || reason == PG_MAX_TIME ? reason : PG_DECLINED;
    self->residual = 0;
    for (int64_t k = n - 1; k >= 0; k--) {
        self->residual = pg_max(fabs(pg_dot(k + 1, self->factor + k * n, step)), self->residual);
    }
    for (int64_t k = n - 1; k >= 0; k--) {
        step[k] /= self->factor[k * n + k];
        pg_add_scaled(k, step, -step[k], self->factor + k * n, step);
    }
    pg_add_scaled(n, from, 1, step, self->x);
    pg_clamp_all(n, self->x, polytope->lower, polytope->upper, self->x);
    for (int64_t k = 0; k < self->bound_count; k++)
        if (self->dual.multipliers[polytope->rows.rows + k] > 0)
            self->x[self->bounds[k] / 2] = bound_at(self, self->bounds[k]);
    return PG_OK;
}
