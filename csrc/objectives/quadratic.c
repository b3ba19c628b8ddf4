/* x'Qx / 2 + c.x. A shared Q arrives symmetric. */
#include "objectives/matrix_fields.h"
#include "objectives/objective.h"

enum { LINEAR = PG_MATRIX_END };

static const pg_kind kind = {
    .name = "quadratic",
    .fields = {PG_MATRIX_FIELDS,
               [LINEAR] = PG_REALS_FIELD("linear", pg_n_entries, PG_PER_PROBLEM | PG_OR_ONE)},
    .conflict = pg_symmetric_matrix_conflict,
};

typedef struct {
    pg_objective objective;
    pg_matrix matrix;
    const double *linear;
    double *spare_matrix, *spare_linear;
} quadratic;

static void create(pg_objective *objective) {
    quadratic *self = (quadratic *)objective;
    const pg_spec *spec = objective->spec;
    pg_arena *arena = &objective->workspace->arena;
    self->matrix = pg_matrix_of(spec, 0);
    if (spec->arrays[PG_MATRIX_VALUES].stride != 0)
        self->spare_matrix = pg_doubles(arena, self->matrix.stored);
    self->spare_linear = pg_broadcast_spare(spec, LINEAR, arena);
    objective->has_hessian = self->matrix.layout == PG_BY_COLUMNS;
    objective->shares_hessian = objective->has_hessian && !self->spare_matrix;
    objective->has_columns = true;
    objective->cost += (double)self->matrix.stored;
}

static pg_reason load(pg_objective *objective, int64_t row) {
    quadratic *self = (quadratic *)objective;
    const pg_spec *spec = objective->spec;
    if (self->spare_matrix) {
        self->matrix.values =
            pg_symmetric_part(spec->n, pg_row(spec, PG_MATRIX_VALUES, row), self->spare_matrix);
        if (!self->matrix.values)
            return PG_BAD_Q;
        pg_prefetch_next(spec, PG_MATRIX_VALUES, row);
    }
    self->linear = pg_broadcast_row(spec, LINEAR, row, self->spare_linear);
    return pg_all_finite(spec->n, self->linear) ? PG_OK : PG_BAD_C;
}

static void product(pg_objective *objective, const double *v, double *out) {
    const pg_matrix *matrix = &((quadratic *)objective)->matrix;
    if (matrix->layout == PG_BY_COLUMNS)
        pg_symmetric_product(objective->n, matrix->values, v, out);
    else
        pg_matrix_apply(matrix, v, out);
}

static pg_reason evaluate(pg_objective *objective, const double *x, double *value,
                          double *gradient) {
    quadratic *self = (quadratic *)objective;
    product(objective, x, gradient);
    *value = pg_finish_quadratic(objective->n, x, self->linear, gradient);
    return PG_OK;
}

static const double *hessian(pg_objective *objective, const double *x) {
    (void)x;
    return ((quadratic *)objective)->matrix.values;
}

static void diagonal(pg_objective *objective, double *out) {
    pg_matrix_diagonal(&((quadratic *)objective)->matrix, out);
}

static void add_column(pg_objective *objective, int64_t index, double factor, double *out) {
    pg_matrix_add_column(&((quadratic *)objective)->matrix, index, factor, out);
}

const pg_objective_type pg_quadratic = {.kind = &kind,
                                        .size = sizeof(quadratic),
                                        .create = create,
                                        .load = load,
                                        .evaluate = evaluate,
                                        .hessian = hessian,
                                        .product = product,
                                        .diagonal = diagonal,
                                        .add_column = add_column};
