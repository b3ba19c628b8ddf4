/* x'Qx / 2 + c.x. */
#include "kernels/outer.h"
#include "kernels/sharp.h"
#include "linear/matrix_fields.h"
#include "objectives/objective.h"

enum { LINEAR = PG_MATRIX_END };

static const pg_kind kind = {
    .name = "quadratic",
    .fields = {PG_MATRIX_FIELDS,
               [LINEAR] = PG_REALS_FIELD("linear", pg_n_entries,
                                         PG_PER_PROBLEM | PG_OR_ONE | PG_DIFFERENTIABLE)},
    .conflict = pg_symmetric_matrix_conflict,
};

typedef struct {
    pg_objective objective;
    pg_symmetric q;
    double *spare_linear;
} quadratic;

static void create(pg_objective *objective) {
    quadratic *self = (quadratic *)objective;
    const pg_spec *spec = objective->spec;
    pg_arena *arena = &objective->workspace->arena;
    pg_symmetric_create(&self->q, spec, arena);
    const pg_matrix *matrix = objective->matrix = &self->q.matrix;
    self->spare_linear = pg_broadcast_spare(spec, LINEAR, arena);
    objective->has_hessian = matrix->layout == PG_BY_COLUMNS;
    objective->sharpens = objective->has_hessian;
    objective->shares_hessian = objective->has_hessian && !pg_symmetric_varies(&self->q);
    objective->varies_linearly = objective->shares_hessian;
    objective->has_columns = matrix->layout != PG_LOW_RANK;
    objective->cost += (double)matrix->stored;
}

static pg_reason load(pg_objective *objective, int64_t row) {
    quadratic *self = (quadratic *)objective;
    const pg_spec *spec = objective->spec;
    if (pg_symmetric_varies(&self->q)) {
        if (!pg_symmetric_load(&self->q, row))
            return PG_BAD_Q;
        objective->upcoming = pg_next_span(spec, PG_MATRIX_VALUES, row);
    }
    objective->linear = pg_broadcast_row(spec, LINEAR, row, self->spare_linear);
    return pg_all_finite(spec->n, objective->linear) ? PG_OK : PG_BAD_C;
}

static void product(pg_objective *objective, const double *v, double *out) {
    pg_symmetric_apply(objective->matrix, v, out);
}

static pg_reason evaluate(pg_objective *objective, const double *x, double *value,
                          double *gradient) {
    int64_t n = objective->n;
    if (objective->sharp) {
        pg_matrix symmetric = pg_dense_rows(n, n, objective->matrix->values);
        pg_sharp_product(&symmetric, x, objective->linear, NULL, gradient);
        *value = 0.5 * pg_dot(n, x, gradient) + 0.5 * pg_dot(n, x, objective->linear);
        if (isfinite(*value))
            return PG_OK;
    }
    product(objective, x, gradient);
    *value = pg_finish_quadratic(n, x, objective->linear, gradient);
    return PG_OK;
}

static const double *hessian(pg_objective *objective, const double *x) {
    (void)x;
    return objective->matrix->values;
}

static void diagonal(pg_objective *objective, double *out) {
    pg_matrix_diagonal(objective->matrix, out);
}

static void add_column(pg_objective *objective, int64_t index, double factor, double *out) {
    pg_matrix_add_column(objective->matrix, index, factor, out);
}

static void pull_back(pg_objective *objective, const double *x, double *u, double weight,
                      double *const *gradients) {
    int64_t n = objective->n;
    double *linear = gradients[LINEAR];
    if (linear)
        PG_EACH(n,
                V_PUT(linear, v_add(v_fma(v_splat(weight), V_GET(x), V_GET(u)), V_GET(linear))););
    pg_add_scaled(n, u, 0.5 * weight, x, u);
    pg_add_symmetric_form_gradient(objective->matrix, u, x, gradients[PG_MATRIX_VALUES],
                                   gradients[PG_MATRIX_DIAGONAL]);
}

const pg_objective_type pg_quadratic = {.kind = &kind,
                                        .size = sizeof(quadratic),
                                        .create = create,
                                        .load = load,
                                        .evaluate = evaluate,
                                        .hessian = hessian,
                                        .product = product,
                                        .diagonal = diagonal,
                                        .add_column = add_column,
                                        .pull_back = pull_back};
