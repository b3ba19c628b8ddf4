/* A mixture's Hessian is the sum of its rows' outer products, each times w_i / (L_i.x)^2. */
#include "objectives/mixture.h"

/* Beside a row's product with x: an entry that adds nothing to the Hessian. Its square would be
 * subnormal, and slow. */
#define NEGLIGIBLE 1e-140

/* The Hessian is kept until some row's product with x has changed by this share, and so is right to
 * within twice that in every direction. */
#define STALE 0.02

/* Then only the rows that have changed by DRIFTED are added again, if they are at most the share
 * FEW. Taking terms away keeps their rounding, so at most MOST_TAKEN times what is left may be
 * taken. */
#define DRIFTED 1e-3
#define FEW 0.5
#define MOST_TAKEN 4

/* A gain leads to no barrier, so it counts as at most this strain. */
#define MOST_FROM_GAIN 0.5

static pg_reason sum_dense_rows(pg_mixture_state *self, const double *roots) {
    const pg_matrix *matrix = &self->matrix;
    int64_t n = matrix->columns, width = pg_padded(n), count = 0;
    for (int64_t row = 0; row < matrix->rows; row++) {
        const double *entries = matrix->values + row * n;
        double *scaled = self->panel + count * width;
        pg_vec least = v_splat(NEGLIGIBLE * self->mixed[row]), root = v_splat(roots[row]);
        PG_EACH(roots[row] > 0 ? n : 0,
                V_PUT(scaled, v_mul(v_keep(v_less(least, V_GET(entries)), V_GET(entries)), root)););
        count += roots[row] > 0;
        if (count < PG_PANEL && row + 1 < matrix->rows)
            continue;
        pg_add_outer_products(count, width, self->panel, self->sum);
        PG_TRY(pg_spend(&self->objective.workspace->watch, 0.5 * (double)(count * n * n)));
        count = 0;
    }
    return PG_OK;
}

/* Its indices are in order. */
static void sum_sparse_rows(pg_mixture_state *self, const double *roots) {
    const pg_matrix *matrix = &self->matrix;
    int64_t width = pg_padded(matrix->columns);
    for (int64_t row = 0; row < matrix->rows; row++) {
        double root = roots[row];
        for (int64_t a = matrix->starts[row]; a < matrix->starts[row + 1] && root > 0; a++) {
            double *sums = self->sum + matrix->indices[a] * width;
            double factor = root * matrix->values[a] * root;
            for (int64_t b = matrix->starts[row]; b <= a; b++)
                sums[matrix->indices[b]] += factor * matrix->values[b];
        }
    }
}

/* Adds to `sum` the outer product of each row times its root. */
static pg_reason sum_rows(pg_mixture_state *self, const double *roots) {
    if (self->matrix.layout == PG_BY_ROWS)
        return sum_dense_rows(self, roots);
    sum_sparse_rows(self, roots);
    return PG_OK;
}

static bool has_changed(const pg_mixture_state *self, int64_t row, double share) {
    return fabs(self->mixed[row] - self->curved_mixed[row]) > share * self->mixed[row];
}

static int64_t count_changed(const pg_mixture_state *self, double share) {
    int64_t count = 0;
    for (int64_t row = 0; row < self->matrix.rows; row++)
        count += has_changed(self, row, share);
    return count;
}

/* Adds to `sum` the size of the change in each drifted row whose term has that sign. */
static pg_reason sum_changes(pg_mixture_state *self, double sign) {
    for (int64_t row = 0; row < self->matrix.rows; row++) {
        self->work[row] = 0;
        if (!has_changed(self, row, DRIFTED) ||
            !(sign * (self->curved_mixed[row] - self->mixed[row]) > 0))
            continue;
        double old = self->roots[row], root = sqrt(self->weights[row]) / self->mixed[row];
        self->work[row] = sqrt(fabs(root - old)) * sqrt(root + old);
        self->roots[row] = root;
        self->curved_mixed[row] = self->mixed[row];
    }
    return sum_rows(self, self->work);
}

/* Near a solution only a few rows in the tails still change. PG_DECLINED if that is not so. */
static pg_reason update_sum(pg_mixture_state *self) {
    int64_t n = self->objective.n, width = pg_padded(n);
    if ((double)count_changed(self, DRIFTED) > FEW * (double)self->matrix.rows)
        return PG_DECLINED;
    PG_TRY(sum_changes(self, 1));
    for (int64_t i = 0; i < n; i++)
        self->taken[i] += self->sum[i * width + i];
    pg_scale(width * width, -1, self->sum, self->sum);
    PG_TRY(sum_changes(self, -1));
    pg_scale(width * width, -1, self->sum, self->sum);
    for (int64_t i = 0; i < n; i++) {
        double left = self->sum[i * width + i];
        if (!((self->taken[i] -= left) <= MOST_TAKEN * left))
            return PG_DECLINED;
    }
    return PG_OK;
}

static void find_roots(pg_mixture_state *self) {
    PG_EACH(self->matrix.rows,
            V_PUT(self->roots, v_div(v_sqrt(V_GET(self->weights)), V_GET(self->mixed))););
}

static pg_reason start_sum(pg_mixture_state *self) {
    int64_t n = self->objective.n, rows = self->matrix.rows, width = pg_padded(n);
    pg_copy(rows, self->mixed, self->curved_mixed);
    find_roots(self);
    if (!self->hessian)
        return PG_OK;
    pg_fill(width * width, 0, self->sum);
    pg_fill(n, 0, self->taken);
    return sum_rows(self, self->roots);
}

static pg_reason refresh_hessian(pg_mixture_state *self) {
    int64_t n = self->objective.n, width = pg_padded(n);
    pg_reason reason = self->curved && self->hessian ? update_sum(self) : PG_DECLINED;
    reason = reason == PG_DECLINED ? start_sum(self) : reason;
    self->curved = reason == PG_OK;
    for (int64_t i = 0; i < n && self->hessian; i++)
        for (int64_t j = 0; j <= i; j++)
            self->hessian[i * n + j] = self->hessian[j * n + i] = self->sum[i * width + j];
    return reason;
}

static void sum_diagonal(pg_mixture_state *self, double *diagonal) {
    pg_multiply(self->matrix.rows, self->roots, self->roots, self->work);
    pg_matrix_column_squares(&self->matrix, self->work, diagonal);
}

static void find_diagonal(pg_mixture_state *self) {
    int64_t n = self->objective.n;
    if (!self->hessian)
        sum_diagonal(self, self->diagonal);
    for (int64_t i = 0; i < n && self->hessian; i++)
        self->diagonal[i] = self->hessian[i * n + i];
}

void pg_mixture_curve_exactly(pg_objective *objective, const double *x, double *diagonal) {
    (void)x;
    pg_mixture_state *self = (pg_mixture_state *)objective;
    self->curved = false;
    find_roots(self);
    sum_diagonal(self, diagonal);
}

pg_reason pg_mixture_curvature(pg_objective *objective, const double *x, bool close,
                               pg_curvature *out) {
    (void)close;
    pg_mixture_state *self = (pg_mixture_state *)objective;
    int64_t n = objective->n;
    double value;
    if (memcmp(x, self->mixed_at, (size_t)n * sizeof *x) != 0)
        PG_TRY(objective->type->evaluate(objective, x, &value, self->spare));
    if (!self->curved || !self->hessian || count_changed(self, STALE) > 0)
        PG_TRY(refresh_hessian(self));
    find_diagonal(self);
    *out = (pg_curvature){.matrix = self->hessian, .diagonal = self->diagonal, .sure = true};
    return pg_all_finite(n, self->diagonal) ? PG_OK : PG_DECLINED;
}

void pg_mixture_curvature_product(pg_objective *objective, const double *v, double *out) {
    pg_mixture_state *self = (pg_mixture_state *)objective;
    pg_matrix_apply(&self->matrix, v, self->work);
    PG_EACH(self->matrix.rows, V_PUT(self->work, v_mul(v_mul(V_GET(self->work), V_GET(self->roots)),
                                                       V_GET(self->roots))););
    pg_matrix_apply_transposed(&self->matrix, self->work, out);
}

double pg_mixture_strain(pg_objective *objective, const double *step) {
    pg_mixture_state *self = (pg_mixture_state *)objective;
    /* No entry is negative, so no row changes by a larger share than some variable does. */
    double largest = 0;
    for (int64_t j = 0; j < objective->n; j++)
        if (step[j] != 0 || self->mixed_at[j] < 0)
            largest =
                pg_max(self->mixed_at[j] > 0 ? fabs(step[j]) / self->mixed_at[j] : 1, largest);
    if (largest <= MOST_FROM_GAIN)
        return largest;
    largest = 0;
    pg_matrix_apply(&self->matrix, step, self->work);
    for (int64_t i = 0; i < self->matrix.rows; i++) {
        double share = self->weights[i] > 0 ? self->work[i] / self->mixed[i] : 0;
        largest = pg_max(share < 0 ? -share : pg_min(share, MOST_FROM_GAIN), largest);
    }
    return largest;
}
