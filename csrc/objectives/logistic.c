/* The mean of log(1 + exp(-y_i a_i.x)), plus l2 |x|^2 / 2. Labels are -1 and 1, or 0 and 1. */
#include "kernels/outer.h"
#include "linear/matrix_fields.h"
#include "objectives/objective.h"

enum { LABELS = PG_MATRIX_END, L2 };

static const pg_kind kind = {
    .name = "logistic",
    .fields = {PG_MATRIX_FIELDS,
               [LABELS] = PG_REALS_FIELD("labels", pg_matrix_rows, PG_PER_PROBLEM),
               [L2] = PG_REALS_FIELD("l2", pg_one_entry, PG_PER_PROBLEM | PG_DIFFERENTIABLE)},
    .conflict = pg_general_matrix_conflict,
};

/* A Hessian costs about n / 4 evaluations, which quasi-Newton steps use better beyond this. */
enum { MOST_FOR_HESSIAN = 32 };

typedef struct {
    pg_objective objective;
    pg_matrix matrix;
    const double *labels;
    double l2;
    double *margins; /* after an evaluation, the loss's slope in each row's product with x */
    double *bends;   /* and its curvature, at the last point that was asked for */
    double *column, *hessian;
} logistic;

static void create(pg_objective *objective) {
    logistic *self = (logistic *)objective;
    pg_arena *arena = &objective->workspace->arena;
    self->matrix = pg_matrix_of(objective->spec, 0);
    double **per_row[] = {&self->margins, &self->bends, &self->column};
    pg_vectors(arena, self->matrix.rows, per_row, PG_COUNT(per_row));
    objective->has_hessian = objective->n <= MOST_FOR_HESSIAN;
    if (objective->has_hessian)
        self->hessian = pg_doubles(arena, objective->n * objective->n);
    objective->cost += 2 * (double)self->matrix.stored + 100 * (double)self->matrix.rows;
}

static bool labels_are_valid(int64_t count, const double *labels) {
    bool signs = true, bits = true;
    for (int64_t i = 0; i < count; i++) {
        signs &= fabs(labels[i]) == 1;
        bits &= labels[i] == 0 || labels[i] == 1;
    }
    return signs || bits;
}

static pg_reason load(pg_objective *objective, int64_t row) {
    logistic *self = (logistic *)objective;
    const pg_spec *spec = objective->spec;
    self->matrix.values = pg_row(spec, PG_MATRIX_VALUES, row);
    self->labels = pg_row(spec, LABELS, row);
    self->l2 = *pg_row(spec, L2, row);
    if (spec->arrays[PG_MATRIX_VALUES].stride != 0 &&
        !pg_all_finite(self->matrix.stored, self->matrix.values))
        return PG_BAD_A_MATRIX;
    if (!labels_are_valid(self->matrix.rows, self->labels))
        return PG_BAD_LABELS;
    return self->l2 >= 0 && self->l2 < INFINITY ? PG_OK : PG_BAD_L2;
}

static pg_reason evaluate(pg_objective *objective, const double *x, double *value,
                          double *gradient) {
    logistic *self = (logistic *)objective;
    int64_t n = objective->n, rows = self->matrix.rows;
    double loss = 0, lost = 0, share = 1 / (double)rows;
    pg_matrix_apply(&self->matrix, x, self->margins);
    for (int64_t i = 0; i < rows; i++) {
        double sign = self->labels[i] > 0 ? 1 : -1, margin = sign * self->margins[i];
        double odds = exp(-fabs(margin));
        /* Compensated, since the line search reads the last digits of this long sum. */
        double term = log1p(odds) + pg_max(-margin, 0) - lost, sum = loss + term;
        lost = (sum - loss) - term;
        loss = sum;
        self->margins[i] = -sign * share * (margin > 0 ? odds : 1) / (1 + odds);
    }
    pg_matrix_apply_transposed(&self->matrix, self->margins, gradient);
    pg_add_scaled(n, gradient, self->l2, x, gradient);
    *value = loss * share + (self->l2 > 0 ? 0.5 * self->l2 * pg_dot(n, x, x) : 0);
    return PG_OK;
}

static void find_bends(logistic *self, const double *x) {
    int64_t rows = self->matrix.rows;
    pg_matrix_apply(&self->matrix, x, self->bends);
    for (int64_t i = 0; i < rows; i++) {
        double odds = exp(-fabs(self->bends[i]));
        self->bends[i] = odds / ((1 + odds) * (1 + odds) * (double)rows);
    }
}

static const double *hessian(pg_objective *objective, const double *x) {
    logistic *self = (logistic *)objective;
    int64_t n = objective->n;
    find_bends(self, x);
    pg_watch *watch = &objective->workspace->watch;
    if (!pg_weighted_gram(&self->matrix, self->bends, watch, self->column, self->hessian))
        return NULL;
    for (int64_t j = 0; j < n; j++)
        self->hessian[j * n + j] += self->l2;
    return self->hessian;
}

static void curve_exactly(pg_objective *objective, const double *x, double *diagonal) {
    logistic *self = (logistic *)objective;
    find_bends(self, x);
    pg_matrix_column_squares(&self->matrix, self->bends, diagonal);
    PG_EACH(objective->n, V_PUT(diagonal, v_add(V_GET(diagonal), v_splat(self->l2))););
}

static void curvature_product(pg_objective *objective, const double *v, double *out) {
    logistic *self = (logistic *)objective;
    pg_matrix_apply(&self->matrix, v, self->column);
    pg_multiply(self->matrix.rows, self->column, self->bends, self->column);
    pg_matrix_apply_transposed(&self->matrix, self->column, out);
    pg_add_scaled(objective->n, out, self->l2, v, out);
}

static void pull_back(pg_objective *objective, const double *x, double *u, double weight,
                      double *const *gradients) {
    logistic *self = (logistic *)objective;
    int64_t n = objective->n;
    if (gradients[L2])
        *gradients[L2] += pg_dot(n, u, x) + 0.5 * weight * pg_dot(n, x, x);
    if (!gradients[PG_MATRIX_VALUES])
        return;
    pg_matrix_apply(&self->matrix, u, self->column);
    pg_multiply(self->matrix.rows, self->column, self->bends, self->column);
    pg_add_scaled(n, u, weight, x, u);
    pg_add_form_gradients(&self->matrix, self->margins, u, self->column, x,
                          gradients[PG_MATRIX_VALUES]);
}

const pg_objective_type pg_logistic = {.kind = &kind,
                                       .size = sizeof(logistic),
                                       .create = create,
                                       .load = load,
                                       .evaluate = evaluate,
                                       .hessian = hessian,
                                       .curvature_product = curvature_product,
                                       .pull_back = pull_back,
                                       .curve_exactly = curve_exactly};
