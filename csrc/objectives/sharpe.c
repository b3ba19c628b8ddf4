/* -(mean.x - risk_free) / sqrt(x' cov x). */
#include "kernels/outer.h"
#include "linear/matrix_fields.h"
#include "objectives/objective.h"

enum { MEAN = PG_MATRIX_END, RISK_FREE };

static const pg_kind kind = {
    .name = "sharpe",
    .fields = {PG_MATRIX_FIELDS,
               [MEAN] = PG_REALS_FIELD("mean", pg_n_entries, PG_PER_PROBLEM | PG_DIFFERENTIABLE),
               [RISK_FREE] =
                   PG_REALS_FIELD("risk_free", pg_one_entry, PG_PER_PROBLEM | PG_DIFFERENTIABLE)},
    .conflict = pg_symmetric_matrix_conflict,
};

typedef struct {
    pg_objective objective;
    pg_symmetric covariance;
    const double *mean;
    double risk_free;
    double *hessian, *exposure;
    double variance, excess; /* as last measured, like the exposure */
    double *rounding;        /* in the variance, per unit of each x_i squared */
    bool saw_negative_variance;
} sharpe;

static void create(pg_objective *objective) {
    sharpe *self = (sharpe *)objective;
    pg_arena *arena = &objective->workspace->arena;
    int64_t n = objective->n;
    pg_symmetric_create(&self->covariance, objective->spec, arena);
    objective->matrix = &self->covariance.matrix;
    objective->is_ratio = true;
    objective->has_hessian = objective->matrix->layout == PG_BY_COLUMNS;
    if (objective->has_hessian)
        self->hessian = pg_doubles(arena, n * n);
    self->exposure = pg_doubles(arena, n);
    self->rounding = pg_doubles(arena, n);
    objective->cost += (double)objective->matrix->stored;
}

static pg_reason read_variances(sharpe *self) {
    int64_t n = self->objective.n;
    const pg_matrix *matrix = self->objective.matrix;
    bool dense = matrix->layout == PG_BY_COLUMNS;
    double *variances = self->rounding;
    if (!dense)
        pg_matrix_diagonal(matrix, variances);
    pg_vec sum = v_zero(), negative = v_zero();
    PG_EACH(n, {
        pg_vec entries =
            dense ? v_load_spaced(matrix->values + i * (n + 1), n + 1, lanes) : V_GET(variances);
        V_PUT(variances, entries);
        sum = v_add(entries, sum);
        negative = v_either(negative, v_less(entries, v_zero()));
    });
    if (v_bits(negative))
        return PG_NEGATIVE_VARIANCE;
    /* From cancellation between assets, and from weights that are only rounding. */
    pg_vec least = v_splat(64 * PG_EPSILON * v_sum(sum));
    PG_EACH(
        n, V_PUT(self->rounding, v_mul(v_splat(16 * PG_EPSILON), v_add(V_GET(variances), least))););
    return PG_OK;
}

static pg_reason load(pg_objective *objective, int64_t row) {
    sharpe *self = (sharpe *)objective;
    const pg_spec *spec = objective->spec;
    int64_t n = objective->n;
    self->saw_negative_variance = false;
    self->mean = pg_row(spec, MEAN, row);
    self->risk_free = *pg_row(spec, RISK_FREE, row);
    if (!pg_all_finite(n, self->mean))
        return PG_BAD_MEAN;
    if (!isfinite(self->risk_free))
        return PG_BAD_RISK_FREE;
    bool varies = pg_symmetric_varies(&self->covariance);
    if (varies && !pg_symmetric_load(&self->covariance, row))
        return PG_BAD_COV;
    if (varies || !objective->loaded)
        PG_TRY(read_variances(self));
    pg_prefetch_next(spec, MEAN, row);
    objective->upcoming = pg_next_span(spec, PG_MATRIX_VALUES, row);
    /* The ratio is quasi-convex only where the excess return is positive. */
    objective->domain = (pg_domain){self->mean, -self->risk_free, true, PG_NO_EXCESS_RETURN};
    return PG_OK;
}

/* Writes cov x and returns the variance. */
static double find_exposure(const sharpe *self, const double *x, double *exposure) {
    int64_t n = self->objective.n;
    pg_symmetric_apply(self->objective.matrix, x, exposure);
    return pg_dot(n, x, exposure);
}

static pg_reason evaluate(pg_objective *objective, const double *x, double *value,
                          double *gradient) {
    sharpe *self = (sharpe *)objective;
    double variance = find_exposure(self, x, gradient);
    double excess = pg_dot(objective->n, self->mean, x) - self->risk_free;
    pg_vec rounding = v_zero();
    PG_EACH(objective->n,
            rounding = v_fma(v_mul(V_GET(x), V_GET(x)), V_GET(self->rounding), rounding););
    self->saw_negative_variance |= variance < -v_sum(rounding);
    if (!(variance > v_sum(rounding)))
        variance = NAN; /* riskless, for all that can be told */
    double inverse_risk = 1 / sqrt(variance);
    pg_vec price = v_splat(excess / variance);
    *value = -excess * inverse_risk;
    PG_EACH(objective->n, {
        pg_vec unpaid = v_sub(v_mul(price, V_GET(gradient)), V_GET(self->mean));
        V_PUT(gradient, v_mul(unpaid, v_splat(inverse_risk)));
    });
    return PG_OK;
}

static void measure(sharpe *self, const double *x) {
    self->variance = find_exposure(self, x, self->exposure);
    self->excess = pg_dot(self->objective.n, self->mean, x) - self->risk_free;
}

/* The Hessian less its terms in the gradient, which vanish along the face at a solution. What
 * remains is positive semidefinite. */
static const double *hessian(pg_objective *objective, const double *x) {
    sharpe *self = (sharpe *)objective;
    int64_t n = objective->n;
    measure(self, x);
    double variance = self->variance, scale = self->excess / variance / sqrt(variance);
    if (!(scale > 0 && scale < INFINITY))
        return NULL;
    for (int64_t j = 0; j < n; j++) {
        pg_vec share = v_splat(-self->exposure[j] / variance);
        const double *row = objective->matrix->values + j * n;
        PG_EACH(n, V_PUT(self->hessian + j * n,
                         v_mul(v_splat(scale), v_fma(share, V_GET(self->exposure), V_GET(row)))););
    }
    return self->hessian;
}

/* On the simplex the risk-free rate folds into the means, and the ratio ignores x's length. */
static const double *cone_quadratic(pg_objective *objective, double total, double *linear) {
    sharpe *self = (sharpe *)objective;
    pg_vec rate = v_splat(self->risk_free / total);
    PG_EACH(objective->n, V_PUT(linear, v_sub(rate, V_GET(self->mean))););
    return objective->matrix->values;
}

static void curve_exactly(pg_objective *objective, const double *x, double *diagonal) {
    sharpe *self = (sharpe *)objective;
    measure(self, x);
    pg_matrix_diagonal(objective->matrix, diagonal);
    pg_scale(objective->n, self->excess / self->variance / sqrt(self->variance), diagonal,
             diagonal);
}

/* With the exposure s, the Hessian is (excess (cov - 3 s s' / variance) + mean s' + s mean') over
 * the cube of the risk. */
static void curvature_product(pg_objective *objective, const double *v, double *out) {
    sharpe *self = (sharpe *)objective;
    int64_t n = objective->n;
    double beta = pg_dot(n, self->exposure, v) / self->variance;
    double alpha = (pg_dot(n, self->mean, v) - 3 * self->excess * beta) / self->variance;
    pg_symmetric_apply(objective->matrix, v, out);
    pg_vec price = v_splat(self->excess / self->variance),
           scale = v_splat(1 / sqrt(self->variance));
    PG_EACH(n, {
        pg_vec sum = v_fma(v_splat(beta), V_GET(self->mean), v_mul(price, V_GET(out)));
        V_PUT(out, v_mul(scale, v_fma(v_splat(alpha), V_GET(self->exposure), sum)));
    });
}

/* With beta = u'cov x / variance, u.g + weight * f is (excess (beta - weight) - mean.u) / risk. */
static void pull_back(pg_objective *objective, const double *x, double *u, double weight,
                      double *const *gradients) {
    sharpe *self = (sharpe *)objective;
    int64_t n = objective->n;
    double risk = sqrt(self->variance), beta = pg_dot(n, self->exposure, u) / self->variance;
    if (gradients[RISK_FREE])
        *gradients[RISK_FREE] -= (beta - weight) / risk;
    if (gradients[MEAN]) {
        pg_add_scaled(n, gradients[MEAN], (beta - weight) / risk, x, gradients[MEAN]);
        pg_add_scaled(n, gradients[MEAN], -1 / risk, u, gradients[MEAN]);
    }
    double along = 0.5 * (pg_dot(n, self->mean, u) + self->excess * (weight - 3 * beta));
    pg_scale(n, self->excess / self->variance / risk, u, u);
    pg_add_scaled(n, u, along / self->variance / risk, x, u);
    pg_add_symmetric_form_gradient(objective->matrix, u, x, gradients[PG_MATRIX_VALUES],
                                   gradients[PG_MATRIX_DIAGONAL]);
}

/* A slightly indefinite cov does no harm unless a solve meets its negative part. */
static pg_reason explain(const pg_objective *objective, pg_reason failure) {
    if (!((const sharpe *)objective)->saw_negative_variance)
        return failure;
    return failure == PG_START_NOT_FINITE ? PG_NEGATIVE_RISK_AT_START
           : pg_is_stall(failure)         ? PG_NEGATIVE_RISK_NEARBY
                                          : failure;
}

const pg_objective_type pg_sharpe = {.kind = &kind,
                                     .size = sizeof(sharpe),
                                     .create = create,
                                     .load = load,
                                     .evaluate = evaluate,
                                     .hessian = hessian,
                                     .cone_quadratic = cone_quadratic,
                                     .curvature_product = curvature_product,
                                     .pull_back = pull_back,
                                     .curve_exactly = curve_exactly,
                                     .explain = explain};
