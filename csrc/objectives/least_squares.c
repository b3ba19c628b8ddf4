/* |Ax - b|^2 / 2. For a shared A the host may supply the Gram matrix A'A. It always serves as the
 * Hessian; with THROUGH_GRAM it is well enough conditioned to give the gradient too. */
#include "kernels/outer.h"
#include "kernels/sharp.h"
#include "kernels/thin.h"
#include "linear/matrix_fields.h"
#include "objectives/objective.h"
#include "objectives/shared_start.h"

enum { TARGET = PG_MATRIX_END, GRAM, THROUGH_GRAM, OMITS };

/* In an entry of b and of Ax, for a sum of up to some hundred terms of one sign. */
enum { FIT_ROUNDINGS = 16 };

/* Adding |b|^2 / 2 to the Gram form saves a pass over A, which pays from this many rows on. It
 * must keep this share of its terms, which as a rule leaves 11 digits, and even the worst case of
 * rounding must stay within this share of it. */
enum { LEAST_ROWS_SAVED = 48 };
#define LEAST_UNCANCELLED 1e-5
#define WORST_ERROR 1e-8

/* A fit this close, beside b, has weights as small as its residual, which the residual's ordinary
 * rounding would move by more than the default tolerance. */
#define CLOSE_FIT 1e-5

static const char *conflict(const pg_spec *spec) {
    bool has_gram = spec->arrays[GRAM].data != NULL;
    if (spec->integers[THROUGH_GRAM] && !has_gram)
        return "field 'through_gram' needs field 'gram'";
    if (has_gram && spec->arrays[PG_MATRIX_VALUES].stride != 0)
        return "field 'gram' needs all problems to share field 'values'";
    return pg_general_matrix_conflict(spec);
}

static const pg_kind kind = {
    .name = "least_squares",
    .fields = {PG_MATRIX_FIELDS,
               [TARGET] =
                   PG_REALS_FIELD("target", pg_matrix_rows, PG_PER_PROBLEM | PG_DIFFERENTIABLE),
               [GRAM] = PG_REALS_FIELD("gram", pg_n_by_n_entries, PG_OPTIONAL),
               [THROUGH_GRAM] = PG_FLAG_FIELD("through_gram"), [OMITS] = PG_FLAG_FIELD("omits")},
    .conflict = conflict,
};

typedef struct {
    pg_objective objective;
    pg_matrix matrix;
    pg_thin thin;
    double *slopes; /* from it, for the problems from `first` to `end` */
    int64_t first, end;
    const double *target, *gram;
    bool through_gram;
    double *residual, *image, *linear, *negated, *dusted, *own_gram;
    double *lengths; /* of A's columns; NULL if the value must always come from the residual */
    pg_shared_start *start; /* NULL where gradients are cheap, or A is not shared and dense */
    int64_t starting;       /* the problem whose first evaluation is still to come, or -1 */

    /* With OMITS: A and b with zeros in the omitted rows, and 1 for each row that is kept. */
    double *kept_values, *kept_target, *kept;
    bool has_kept, has_kept_gram; /* for that pattern and this A */
} least_squares;

static double *column_lengths(const least_squares *self, pg_arena *arena) {
    int64_t n = self->objective.n;
    double *lengths = pg_doubles(arena, n);
    for (int64_t j = 0; lengths && j < n; j++) {
        if (pg_is_extreme(self->gram[j * n + j]))
            return NULL;
        lengths[j] = sqrt(self->gram[j * n + j]);
    }
    return lengths;
}

static void create(pg_objective *objective) {
    least_squares *self = (least_squares *)objective;
    const pg_spec *spec = objective->spec;
    pg_arena *arena = &objective->workspace->arena;
    int64_t n = spec->n;
    self->matrix = pg_matrix_of(spec, 0);
    objective->most_rank = pg_min_count(self->matrix.rows, n);
    self->gram = pg_row(spec, GRAM, 0);
    self->through_gram = spec->integers[THROUGH_GRAM] && objective->workspace->solving;
    if (self->through_gram && self->matrix.layout == PG_BY_COLUMNS)
        self->thin = pg_thin_create(self->matrix.rows, n, self->matrix.values, arena);
    if (self->thin.panels)
        self->slopes = pg_doubles(arena, PG_THIN_TARGETS * pg_thin_width(&self->thin));
    if (self->thin.panels && self->matrix.rows >= LEAST_ROWS_SAVED)
        self->lengths = column_lengths(self, arena);
    self->residual = pg_doubles(arena, self->matrix.rows);
    self->image = pg_doubles(arena, self->matrix.rows);
    self->linear = pg_doubles(arena, n);
    self->negated = pg_doubles(arena, n);
    self->dusted = pg_doubles(arena, n);
    bool omits = spec->integers[OMITS];
    objective->shares_hessian = objective->has_columns = self->gram && !omits;
    objective->varies_linearly = objective->shares_hessian && self->through_gram;
    if (objective->shares_hessian && !self->through_gram && objective->workspace->solving &&
        self->matrix.layout == PG_BY_COLUMNS)
        self->start = pg_shared_start_create(&self->matrix, self->gram, arena);
    if (omits) {
        self->kept_values = pg_doubles(arena, self->matrix.stored);
        self->kept_target = pg_doubles(arena, self->matrix.rows);
        self->kept = pg_doubles(arena, self->matrix.rows);
    }
    /* A wide matrix of few rows has solutions on small faces. */
    objective->has_hessian =
        n <= PG_SMALL_FACE || self->gram || self->matrix.rows <= 2 * PG_SMALL_FACE;
    if (n <= PG_SMALL_FACE && !objective->shares_hessian)
        self->own_gram = pg_doubles(arena, n * n);
    objective->cost += self->through_gram ? (double)n * (double)n : 2 * (double)self->matrix.stored;
}

static void zero_omitted_rows(least_squares *self) {
    const pg_matrix *matrix = &self->matrix;
    int64_t rows = matrix->rows, n = matrix->columns;
    pg_copy(matrix->stored, matrix->values, self->kept_values);
    for (int64_t i = 0; i < rows; i++) {
        if (self->kept[i] != 0)
            continue;
        if (matrix->layout == PG_COMPRESSED)
            pg_fill(matrix->starts[i + 1] - matrix->starts[i], 0,
                    self->kept_values + matrix->starts[i]);
        else
            for (int64_t j = 0; j < n; j++)
                self->kept_values[matrix->layout == PG_BY_ROWS ? i * n + j : j * rows + i] = 0;
    }
}

/* Neighbouring pixels mostly lack the same bands, and then share their matrices. */
static pg_reason omit_rows(least_squares *self, bool shares_matrix) {
    int64_t rows = self->matrix.rows, count = 0;
    bool same = self->has_kept && shares_matrix;
    for (int64_t i = 0; i < rows; i++) {
        bool kept = !isnan(self->target[i]);
        same = same && self->kept[i] == kept;
        count += kept;
        self->kept[i] = kept;
        self->kept_target[i] = kept ? self->target[i] : 0;
    }
    if (!same)
        zero_omitted_rows(self);
    self->has_kept = true;
    self->has_kept_gram &= same;
    self->matrix.values = self->kept_values;
    self->target = self->kept_target;
    self->gram = self->has_kept_gram ? self->own_gram : NULL;
    self->through_gram = false;
    return count > 0 ? PG_OK : PG_NO_ROWS;
}

static void find_linear(least_squares *self, int64_t row) {
    pg_objective *objective = &self->objective;
    const pg_spec *spec = objective->spec;
    if (!self->thin.panels) {
        pg_matrix_apply_transposed(&self->matrix, self->target, self->linear);
        pg_scale(spec->n, -1, self->linear, self->linear);
        pg_prefetch_next(spec, TARGET, row);
        return;
    }
    if (row < self->first || row >= self->end) {
        int64_t count =
            row + PG_THIN_TARGETS <= objective->workspace->readable_end ? PG_THIN_TARGETS : 1;
        pg_thin_slopes(&self->thin, count, self->target, spec->arrays[TARGET].stride, self->slopes);
        self->first = row;
        self->end = row + count;
    }
    objective->linear = self->slopes + (row - self->first) * pg_thin_width(&self->thin);
    objective->constant = -0.5 * objective->linear[spec->n];
}

static pg_reason load(pg_objective *objective, int64_t row) {
    least_squares *self = (least_squares *)objective;
    const pg_spec *spec = objective->spec;
    bool shares_matrix = spec->arrays[PG_MATRIX_VALUES].stride == 0;
    self->matrix.values = pg_row(spec, PG_MATRIX_VALUES, row);
    self->target = pg_row(spec, TARGET, row);
    if (!shares_matrix || spec->integers[OMITS]) {
        self->gram = pg_row(spec, GRAM, 0);
        self->through_gram = spec->integers[THROUGH_GRAM] && objective->workspace->solving;
    }
    if (spec->integers[OMITS] && !pg_all_finite(self->matrix.rows, self->target))
        PG_TRY(omit_rows(self, shares_matrix));
    if (!shares_matrix && !pg_all_finite(self->matrix.stored, self->matrix.values))
        return PG_BAD_A_MATRIX;
    objective->workspace->watch.work += (double)self->matrix.stored;
    self->starting = self->start ? row : -1;
    objective->sharpens = true;
    objective->close_fit = false;
    objective->sharp = objective->by_residual = !self->through_gram;
    objective->linear = self->through_gram ? self->linear : NULL;
    if (self->through_gram) {
        find_linear(self, row);
        /* A dense product spreads any NaN or infinity in b, which saves a pass over it. */
        if (self->matrix.layout == PG_BY_COLUMNS && pg_all_finite(spec->n, objective->linear))
            return PG_OK;
    }
    return pg_all_finite(self->matrix.rows, self->target) ? PG_OK : PG_BAD_B;
}

static void resume(pg_objective *objective, int64_t row) {
    ((least_squares *)objective)->target = pg_row(objective->spec, TARGET, row);
}

/* Leaves b - Ax in `residual`. */
static double residual_value(least_squares *self, const double *x) {
    int64_t rows = self->matrix.rows;
    if (self->matrix.layout == PG_BY_COLUMNS) {
        /* Starting the sum from b saves a pass. */
        pg_scale(self->objective.n, -1, x, self->negated);
        pg_row_combination(self->objective.n, rows, rows, self->matrix.values, self->negated,
                           self->target, self->residual);
    } else {
        pg_matrix_apply(&self->matrix, x, self->residual);
        pg_subtract(rows, self->target, self->residual, self->residual);
    }
    return 0.5 * pg_dot(rows, self->residual, self->residual);
}

/* The same, however much of b the fit cancels. */
static double sharp_residual_value(least_squares *self, const double *x) {
    int64_t rows = self->matrix.rows;
    double value = residual_value(self, x);
    self->objective.close_fit =
        2 * value < CLOSE_FIT * CLOSE_FIT * pg_dot(rows, self->target, self->target);
    if (!self->objective.close_fit)
        return value;
    pg_scale(self->objective.n, -1, x, self->negated);
    pg_sharp_product(&self->matrix, self->negated, self->target, self->image, self->residual);
    value = 0.5 * pg_dot(rows, self->residual, self->residual);
    return isfinite(value) ? value : residual_value(self, x);
}

static double evaluate_by_residual(least_squares *self, const double *x, double *gradient) {
    double value = sharp_residual_value(self, x);
    pg_matrix_apply_transposed(&self->matrix, self->residual, gradient);
    pg_scale(self->objective.n, -1, gradient, gradient);
    return value;
}

static pg_reason evaluate(pg_objective *objective, const double *x, double *value,
                          double *gradient) {
    least_squares *self = (least_squares *)objective;
    int64_t n = objective->n;
    if (self->through_gram) {
        pg_symmetric_product(n, self->gram, x, gradient);
        *value = pg_finish_quadratic(n, x, objective->linear, gradient);
        if (objective->sharp) /* the value keeps its form, without the constant */
            evaluate_by_residual(self, x, gradient);
    } else if (self->starting >= 0) {
        *value =
            pg_shared_start_evaluate(self->start, &objective->spec->arrays[TARGET], self->starting,
                                     objective->workspace->readable_end, x, gradient, self->linear);
        objective->linear = self->linear;
        self->starting = -1;
    } else {
        *value = evaluate_by_residual(self, x, gradient);
    }
    return PG_OK;
}

/* Whether this value, the Gram form plus |b|^2 / 2, has digits enough. A close fit cancels all.
 * With s = |b| + sum |x_j| |a_j|, the sizes of its terms add up to at most s^2 / 2, and each
 * has been rounded fewer than rows + 2n + 8 times by half of epsilon. */
static bool keeps_digits(const least_squares *self, const double *x, double value) {
    int64_t n = self->objective.n;
    double fit = pg_dot_magnitude(n, x, self->lengths), constant = self->objective.constant;
    double terms = 2 * constant + fit * fit; /* at least s^2 / 2 */
    double worst = (double)(self->thin.rows + 2 * n + 8) * (0.5 * PG_EPSILON / WORST_ERROR);
    return !pg_is_extreme(constant) && value > pg_max(LEAST_UNCANCELLED, worst) * terms &&
           value < INFINITY;
}

static double exact_value(pg_objective *objective, const double *x, double evaluated) {
    least_squares *self = (least_squares *)objective;
    if (!self->through_gram)
        return evaluated;
    if (self->lengths && keeps_digits(self, x, evaluated + objective->constant))
        return evaluated + objective->constant;
    return self->thin.panels ? 0.5 * pg_thin_misfit(&self->thin, self->target, x)
                             : residual_value(self, x);
}

/* Each row is judged alone, since one of small weight may be all that fixes some variable. Terms
 * that cancel in it count only up to the size of b, or an x that has run off would pass. */
static bool each_row_fits(least_squares *self, const double *x) {
    int64_t rows = self->matrix.rows;
    double *terms = self->image, largest = pg_norm_max(rows, self->target);
    pg_vec missed = v_zero(), rounding = v_splat(FIT_ROUNDINGS * PG_EPSILON);
    if (!isfinite(residual_value(self, x)) ||
        pg_norm_max(rows, self->residual) > FIT_ROUNDINGS * PG_EPSILON * largest)
        return false;
    pg_matrix_apply_magnitudes(&self->matrix, x, terms);
    PG_EACH(rows, missed = v_either(missed, v_less(v_mul(rounding, V_GET(terms)),
                                                   v_abs(V_GET(self->residual)))););
    return !v_bits(missed);
}

/* Where b is zero, even weights that are only the rounding of the largest would spoil the fit. */
static bool fits_exactly(pg_objective *objective, const double *x) {
    least_squares *self = (least_squares *)objective;
    if (each_row_fits(self, x))
        return true;
    pg_vec dust = v_splat(FIT_ROUNDINGS * PG_EPSILON * pg_norm_max(objective->n, x));
    PG_EACH(objective->n, V_PUT(self->dusted, v_keep(v_less(dust, v_abs(V_GET(x))), V_GET(x))););
    return pg_distance_max(objective->n, x, self->dusted) > 0 && each_row_fits(self, self->dusted);
}

static void factored_product(pg_objective *objective, const double *v, double *out) {
    least_squares *self = (least_squares *)objective;
    pg_matrix_apply(&self->matrix, v, self->residual);
    pg_matrix_apply_transposed(&self->matrix, self->residual, out);
}

static void product(pg_objective *objective, const double *v, double *out) {
    least_squares *self = (least_squares *)objective;
    if (self->gram)
        pg_symmetric_product(objective->n, self->gram, v, out);
    else
        factored_product(objective, v, out);
}

static const double *hessian(pg_objective *objective, const double *x) {
    (void)x;
    least_squares *self = (least_squares *)objective;
    pg_watch *watch = &objective->workspace->watch;
    if (!self->gram && self->own_gram) {
        bool formed = pg_weighted_gram(&self->matrix, NULL, watch, self->residual, self->own_gram);
        self->gram = formed ? self->own_gram : NULL;
        self->has_kept_gram = formed && self->matrix.values == self->kept_values;
    }
    return self->gram;
}

static void diagonal(pg_objective *objective, double *out) {
    const least_squares *self = (const least_squares *)objective;
    if (!objective->shares_hessian)
        pg_matrix_column_squares(&self->matrix, NULL, out);
    for (int64_t i = 0; i < objective->n && objective->shares_hessian; i++)
        out[i] = self->gram[i * objective->n + i];
}

static void add_column(pg_objective *objective, int64_t index, double factor, double *out) {
    int64_t n = objective->n;
    pg_add_scaled(n, out, factor, ((least_squares *)objective)->gram + index * n, out);
}

/* With r = Ax - b, u.g + weight * f is (Au).r + weight * r.r / 2. */
static void pull_back(pg_objective *objective, const double *x, double *u, double weight,
                      double *const *gradients) {
    least_squares *self = (least_squares *)objective;
    int64_t rows = self->matrix.rows;
    double *slopes = self->image, *residual = self->residual; /* in r; and r */
    pg_matrix_apply(&self->matrix, u, slopes);
    if (weight != 0 || gradients[PG_MATRIX_VALUES]) {
        residual_value(self, x);
        pg_scale(rows, -1, residual, residual);
        pg_add_scaled(rows, slopes, weight, residual, slopes);
    }
    if (gradients[TARGET])
        pg_subtract(rows, gradients[TARGET], slopes, gradients[TARGET]);
    if (gradients[PG_MATRIX_VALUES])
        pg_add_form_gradients(&self->matrix, residual, u, slopes, x, gradients[PG_MATRIX_VALUES]);
}

const pg_objective_type pg_least_squares = {.kind = &kind,
                                            .size = sizeof(least_squares),
                                            .create = create,
                                            .load = load,
                                            .resume = resume,
                                            .evaluate = evaluate,
                                            .exact_value = exact_value,
                                            .fits_exactly = fits_exactly,
                                            .hessian = hessian,
                                            .product = product,
                                            .diagonal = diagonal,
                                            .factored_product = factored_product,
                                            .add_column = add_column,
                                            .pull_back = pull_back};
