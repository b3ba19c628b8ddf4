/* Minus the sum of w_i log(L_i.x), for rows L_i that are not negative. */
#include "objectives/mixture.h"

#include "kernels/outer.h"
#include "linear/matrix_fields.h"

enum { WEIGHTS = PG_MATRIX_END };

/* Rows whose largest entry is further than this factor from 1 are scaled, which changes f by a
 * constant. Their products could otherwise leave the range. */
#define ORDINARY 1e100

static const char *conflict(const pg_spec *spec) {
    int64_t layout = spec->integers[PG_MATRIX_LAYOUT];
    return layout == PG_BY_ROWS || layout == PG_COMPRESSED
               ? NULL
               : "field 'layout' must be 'by_rows' or 'compressed'";
}

static const pg_kind kind = {
    .name = "mixture",
    .fields = {PG_MATRIX_FIELDS, [WEIGHTS] = PG_REALS_FIELD("weights", pg_matrix_rows,
                                                            PG_PER_PROBLEM | PG_DIFFERENTIABLE)},
    .conflict = conflict,
};

static void create(pg_objective *objective) {
    pg_mixture_state *self = (pg_mixture_state *)objective;
    pg_arena *arena = &objective->workspace->arena;
    int64_t n = objective->n, width = pg_padded(n);
    self->matrix = pg_matrix_of(objective->spec, 0);
    self->scaled = pg_doubles(arena, self->matrix.stored);
    double **per_row[] = {&self->exponents, &self->mixed, &self->curved_mixed, &self->roots,
                          &self->work};
    double **per_variable[] = {&self->mixed_at, &self->diagonal, &self->taken, &self->part,
                               &self->spare};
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

static pg_reason load_rows(pg_mixture_state *self, const double *values) {
    pg_matrix *matrix = &self->matrix;
    matrix->values = values;
    for (int64_t i = 0; i < matrix->rows; i++) {
        int64_t first = pg_row_start(matrix, i), length = pg_row_start(matrix, i + 1) - first;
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
    pg_mixture_state *self = (pg_mixture_state *)objective;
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
    pg_mixture_state *self = (pg_mixture_state *)objective;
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

/* With t = Lx and s = Lu, u.g + weight * f is minus the sum of w_i (s_i / t_i + weight log t_i). */
static void pull_back(pg_objective *objective, const double *x, double *u, double weight,
                      double *const *gradients) {
    pg_mixture_state *self = (pg_mixture_state *)objective;
    double *in_mixed = self->work, *in_moved = self->roots; /* the slopes in t and in s */
    pg_matrix_apply(&self->matrix, x, self->mixed);
    pg_matrix_apply(&self->matrix, u, in_mixed);
    for (int64_t i = 0; i < self->matrix.rows; i++) {
        double mixed = self->mixed[i], share = in_mixed[i] / mixed, exponent = self->exponents[i];
        in_mixed[i] = in_moved[i] = 0;
        if (!(mixed > 0)) /* its weight is zero, and the slope in that is infinite */
            continue;
        if (gradients[WEIGHTS])
            gradients[WEIGHTS][i] -=
                weight == 0 ? share : share + weight * (log(mixed) + exponent * log(2));
        in_moved[i] = -self->weights[i] / mixed;
        if (exponent != 0)
            in_moved[i] = ldexp(in_moved[i], -(int)exponent);
        in_mixed[i] = in_moved[i] * (weight - share);
    }
    if (gradients[PG_MATRIX_VALUES])
        pg_add_form_gradients(&self->matrix, in_moved, u, in_mixed, x, gradients[PG_MATRIX_VALUES]);
}

const pg_objective_type pg_mixture = {.kind = &kind,
                                      .size = sizeof(pg_mixture_state),
                                      .create = create,
                                      .load = load,
                                      .evaluate = evaluate,
                                      .curvature = pg_mixture_curvature,
                                      .curvature_product = pg_mixture_curvature_product,
                                      .strain = pg_mixture_strain,
                                      .pull_back = pull_back,
                                      .curve_exactly = pg_mixture_curve_exactly};
