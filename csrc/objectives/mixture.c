/* Minus the sum of w_i log(L_i.x), for rows L_i that are not negative. */
#include "kernels/gram.h"
#include "linear/matrix_fields.h"
#include "objectives/objective.h"

enum { WEIGHTS = PG_MATRIX_END };

/* Rows whose largest entry is further than this factor from 1 are scaled, which changes f by a
 * constant. Their products could otherwise leave the range. */
#define ORDINARY 1e100

/* Beside a row's product with x: an entry that adds nothing to the Hessian. Its square would be
 * subnormal, and slow. */
#define NEGLIGIBLE 1e-140

/* The Hessian is kept until some row's product with x has changed by this share, and so is right to
 * within twice that in every direction. */
#define STALE 0.02

/* A gain leads to no barrier, so it counts as at most this strain. */
#define MOST_FROM_GAIN 0.5

static const char *conflict(const pg_spec *spec) {
    int64_t layout = spec->integers[PG_MATRIX_LAYOUT];
    return layout == PG_BY_ROWS || layout == PG_COMPRESSED
               ? NULL
               : "field 'layout' must be 'by_rows' or 'compressed'";
}

static const pg_kind kind = {
    .name = "mixture",
    .fields = {PG_MATRIX_FIELDS,
               [WEIGHTS] = PG_REALS_FIELD("weights", pg_matrix_rows, PG_PER_PROBLEM)},
    .conflict = conflict,
};

typedef struct {
    pg_objective objective;
    pg_matrix matrix;
    const double *weights;
    double *scaled, *exponents; /* the entries, and the powers of two taken from each row */
    double constant;
    double *mixed, *mixed_at; /* L x, and that x */

    bool curved;
    double *curved_mixed, *roots; /* as of the Hessian: L x, and each row's factor in it */
    double *hessian, *diagonal, *sum, *panel, *work, *part, *spare;
} mixture;

static int64_t row_start(const pg_matrix *matrix, int64_t row) {
    return matrix->layout == PG_COMPRESSED ? matrix->starts[row] : row * matrix->columns;
}

static void create(pg_objective *objective) {
    mixture *self = (mixture *)objective;
    pg_arena *arena = &objective->workspace->arena;
    int64_t n = objective->n, width = pg_padded(n);
    self->matrix = pg_matrix_of(objective->spec, 0);
    self->scaled = pg_doubles(arena, self->matrix.stored);
    double **per_row[] = {&self->exponents, &self->mixed, &self->curved_mixed, &self->roots,
                          &self->work};
    double **per_variable[] = {&self->mixed_at, &self->diagonal, &self->part, &self->spare};
    pg_vectors(arena, self->matrix.rows, per_row, PG_COUNT(per_row));
    pg_vectors(arena, n, per_variable, PG_COUNT(per_variable));
    objective->has_curvature = objective->is_barrier = true;
    objective->curves_by_products = n > PG_MOST_FORMED;
    objective->cost += 2 * (double)self->matrix.stored + 50 * (double)self->matrix.rows;
    if (objective->curves_by_products)
        return;
    self->hessian = pg_doubles(arena, n * n);
    self->sum = pg_doubles(arena, width * width);
    if ((self->panel = pg_doubles(arena, PG_PANEL * width)))
        pg_fill(PG_PANEL * width, 0, self->panel);
}

/* NaN if an entry is negative or NaN. */
static double largest_entry(int64_t length, const double *entries) {
    pg_vec largest = v_zero(), bad = v_zero();
    PG_EACH(length, {
        largest = v_max(V_GET(entries), largest);
        bad = v_either(bad, v_differ(V_GET(entries), v_abs(V_GET(entries))));
    });
    return v_bits(bad) ? NAN : v_largest(largest);
}

static pg_reason load_rows(mixture *self, const double *values) {
    pg_matrix *matrix = &self->matrix;
    matrix->values = values;
    for (int64_t i = 0; i < matrix->rows; i++) {
        int64_t first = row_start(matrix, i), length = row_start(matrix, i + 1) - first;
        double largest = largest_entry(length, values + first);
        if (!(largest > 0 && largest < INFINITY))
            return PG_BAD_L;
        self->exponents[i] = 0;
        if (largest < ORDINARY && largest > 1 / ORDINARY)
            continue;
        if (matrix->values == values)
            pg_copy(matrix->stored, values, self->scaled);
        matrix->values = self->scaled;
        double scale = pg_unit_scale(largest);
        pg_scale(length, scale, values + first, self->scaled + first);
        self->exponents[i] = -pg_exponent(scale);
    }
    return PG_OK;
}

static pg_reason load(pg_objective *objective, int64_t row) {
    mixture *self = (mixture *)objective;
    const pg_spec *spec = objective->spec;
    int64_t rows = self->matrix.rows;
    if (pg_is_new(spec, PG_MATRIX_VALUES, objective->loaded))
        PG_TRY(load_rows(self, pg_row(spec, PG_MATRIX_VALUES, row)));
    self->weights = pg_row(spec, WEIGHTS, row);
    self->constant = -log(2) * pg_dot(rows, self->weights, self->exponents);
    self->curved = false;
    double largest = largest_entry(rows, self->weights);
    return largest > 0 && largest < INFINITY ? PG_OK : PG_BAD_WEIGHTS;
}

/* Dense rows are taken a panel at a time, so that both products read them from memory only once. */
static pg_reason evaluate(pg_objective *objective, const double *x, double *value,
                          double *gradient) {
    mixture *self = (mixture *)objective;
    const pg_matrix *matrix = &self->matrix;
    int64_t n = objective->n;
    bool dense = matrix->layout == PG_BY_ROWS;
    double loss = 0, lost = 0;
    pg_copy(n, x, self->mixed_at);
    pg_fill(n, 0, gradient);
    if (!dense)
        pg_matrix_apply(matrix, x, self->mixed);
    for (int64_t first = 0; first < matrix->rows; first += PG_PANEL) {
        int64_t count = pg_min_count(PG_PANEL, matrix->rows - first);
        if (dense)
            pg_row_dots(count, n, n, matrix->values + first * n, x, self->mixed + first);
        for (int64_t i = first; i < first + count; i++) {
            double weight = self->weights[i], mixed = weight > 0 ? self->mixed[i] : 1;
            if (!(mixed > 0)) {
                *value = INFINITY;
                pg_fill(n, NAN, gradient);
                return PG_OK;
            }
            /* Compensated, since the line search reads the last digits of this long sum. */
            double term = -weight * log(mixed) - lost, sum = loss + term;
            lost = (sum - loss) - term;
            loss = sum;
            self->mixed[i] = mixed;
            self->work[i] = -weight / mixed;
        }
        if (dense) { /* summed apart, which gathers far less rounding */
            double *part = self->part;
            pg_row_combination(count, n, n, matrix->values + first * n, self->work + first, NULL,
                               part);
            pg_add_scaled(n, gradient, 1, part, gradient);
        }
    }
    if (!dense)
        pg_matrix_apply_transposed(matrix, self->work, gradient);
    *value = loss + self->constant;
    return PG_OK;
}

static pg_reason sum_dense_rows(mixture *self) {
    const pg_matrix *matrix = &self->matrix;
    int64_t n = matrix->columns, width = pg_padded(n), count = 0;
    for (int64_t row = 0; row < matrix->rows; row++) {
        const double *entries = matrix->values + row * n;
        double *scaled = self->panel + count * width;
        pg_vec least = v_splat(NEGLIGIBLE * self->mixed[row]), root = v_splat(self->roots[row]);
        PG_EACH(n,
                V_PUT(scaled, v_mul(v_keep(v_less(least, V_GET(entries)), V_GET(entries)), root)););
        count += self->roots[row] > 0;
        if (count < PG_PANEL && row + 1 < matrix->rows)
            continue;
        pg_add_outer_products(count, width, self->panel, self->sum);
        PG_TRY(pg_spend(&self->objective.workspace->watch, 0.5 * (double)(count * n * n)));
        count = 0;
    }
    return PG_OK;
}

/* Its indices are in order. */
static void sum_sparse_rows(mixture *self) {
    const pg_matrix *matrix = &self->matrix;
    int64_t width = pg_padded(matrix->columns);
    for (int64_t row = 0; row < matrix->rows; row++) {
        double root = self->roots[row];
        for (int64_t a = matrix->starts[row]; a < matrix->starts[row + 1]; a++) {
            double *sums = self->sum + matrix->indices[a] * width;
            double factor = root * matrix->values[a] * root;
            for (int64_t b = matrix->starts[row]; b <= a; b++)
                sums[matrix->indices[b]] += factor * matrix->values[b];
        }
    }
}

static pg_reason form_hessian(mixture *self) {
    int64_t n = self->objective.n, width = pg_padded(n);
    pg_fill(width * width, 0, self->sum);
    if (self->matrix.layout == PG_BY_ROWS)
        PG_TRY(sum_dense_rows(self));
    else
        sum_sparse_rows(self);
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++)
            self->hessian[i * n + j] = self->hessian[j * n + i] = self->sum[i * width + j];
    return PG_OK;
}

static void find_diagonal(mixture *self) {
    const pg_matrix *matrix = &self->matrix;
    int64_t n = matrix->columns;
    for (int64_t i = 0; i < n; i++)
        self->diagonal[i] = self->hessian ? self->hessian[i * n + i] : 0;
    for (int64_t row = 0; row < matrix->rows && !self->hessian; row++) {
        int64_t first = row_start(matrix, row), length = row_start(matrix, row + 1) - first;
        for (int64_t k = 0; k < length; k++) {
            double entry = self->roots[row] * matrix->values[first + k];
            self->diagonal[matrix->indices ? matrix->indices[first + k] : k] += entry * entry;
        }
    }
}

static bool is_stale(const mixture *self) {
    pg_vec changed = v_zero();
    PG_EACH(self->matrix.rows, {
        pg_vec now = V_GET(self->mixed), change = v_abs(v_sub(now, V_GET(self->curved_mixed)));
        changed = v_either(changed, v_less(v_mul(v_splat(STALE), now), change));
    });
    return v_bits(changed);
}

static pg_reason curvature(pg_objective *objective, const double *x, bool close,
                           pg_curvature *out) {
    (void)close;
    mixture *self = (mixture *)objective;
    int64_t n = objective->n, rows = self->matrix.rows;
    double value;
    if (memcmp(x, self->mixed_at, (size_t)n * sizeof *x) != 0)
        PG_TRY(evaluate(objective, x, &value, self->spare));
    if (!self->curved || !self->hessian || is_stale(self)) {
        self->curved = false;
        pg_copy(rows, self->mixed, self->curved_mixed);
        PG_EACH(rows, V_PUT(self->roots, v_div(v_sqrt(V_GET(self->weights)), V_GET(self->mixed))););
        if (self->hessian)
            PG_TRY(form_hessian(self));
        self->curved = true;
    }
    find_diagonal(self);
    *out = (pg_curvature){.matrix = self->hessian, .diagonal = self->diagonal, .sure = true};
    return pg_all_finite(n, self->diagonal) ? PG_OK : PG_DECLINED;
}

static void curvature_product(pg_objective *objective, const double *v, double *out) {
    mixture *self = (mixture *)objective;
    pg_matrix_apply(&self->matrix, v, self->work);
    PG_EACH(self->matrix.rows, V_PUT(self->work, v_mul(v_mul(V_GET(self->work), V_GET(self->roots)),
                                                       V_GET(self->roots))););
    pg_matrix_apply_transposed(&self->matrix, self->work, out);
}

static double strain(pg_objective *objective, const double *step) {
    mixture *self = (mixture *)objective;
    double largest = 0;
    pg_matrix_apply(&self->matrix, step, self->work);
    for (int64_t i = 0; i < self->matrix.rows; i++) {
        double share = self->weights[i] > 0 ? self->work[i] / self->mixed[i] : 0;
        largest = pg_max(share < 0 ? -share : pg_min(share, MOST_FROM_GAIN), largest);
    }
    return largest;
}

const pg_objective_type pg_mixture = {.kind = &kind,
                                      .size = sizeof(mixture),
                                      .create = create,
                                      .load = load,
                                      .evaluate = evaluate,
                                      .curvature = curvature,
                                      .curvature_product = curvature_product,
                                      .strain = strain};
