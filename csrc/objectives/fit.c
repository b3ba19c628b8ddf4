/* The sum of ((model(t, x) - y) / sigma)^2 / 2, for a model of the user's. */
#include "objectives/fit.h"

enum { Y, SIGMA, T, T_SHAPE, OMITS, T_BY_POINT, HAS_JACOBIAN, MODEL, JACOBIAN };

/* Native code writes m values, or n columns of m. It returns 0, RAISED or MISSHAPEN. */
typedef int native_function(const double *x, double *t, const int64_t *shape, int64_t m,
                            double *out);
enum { RAISED = 1, MISSHAPEN };

/* Native models are mostly too quick to read the clock after each. */
enum { CALLS_PER_CHECK = 16 };

static int64_t point_count(const pg_spec *spec) {
    return spec->arrays[Y].length;
}

static int64_t t_length(const pg_spec *spec) {
    const int64_t *shape = spec->arrays[T_SHAPE].data;
    int64_t entries = 1;
    for (int64_t axis = 0; axis < spec->arrays[T_SHAPE].length; axis++)
        entries = pg_entries(entries, shape[axis]);
    return entries;
}

static const char *conflict(const pg_spec *spec) {
    if (point_count(spec) == 0)
        return "field 'y' is empty";
    if (spec->arrays[T_SHAPE].length == 0)
        return "field 't_shape' is empty";
    if (spec->arrays[T].length != t_length(spec))
        return "field 't' must have the entries of 't_shape'";
    if (spec->integers[T_BY_POINT] &&
        ((const int64_t *)spec->arrays[T_SHAPE].data)[spec->arrays[T_SHAPE].length - 1] !=
            point_count(spec))
        return "field 't_by_point' needs rows of 't' as long as 'y'";
    return !spec->host && spec->integers[HAS_JACOBIAN] && !spec->integers[JACOBIAN]
               ? "field 'has_jacobian' needs field 'jacobian'"
               : NULL;
}

#define DATA_FIELDS                                                                                \
    [Y] = PG_REALS_FIELD("y", pg_any_length, PG_PER_PROBLEM),                                      \
    [SIGMA] = PG_REALS_FIELD("sigma", point_count, PG_PER_PROBLEM | PG_OR_ONE),                    \
    [T] = PG_REALS_FIELD("t", pg_any_length, PG_PER_PROBLEM),                                      \
    [T_SHAPE] = PG_INDICES_FIELD("t_shape", pg_any_length), [OMITS] = PG_FLAG_FIELD("omits"),      \
    [T_BY_POINT] = PG_FLAG_FIELD("t_by_point"), [HAS_JACOBIAN] = PG_FLAG_FIELD("has_jacobian")

static const pg_kind host_kind = {
    .name = "host_fit", .fields = {DATA_FIELDS}, .has_host = true, .conflict = conflict};
static const pg_kind compiled_kind = {.name = "compiled_fit",
                                      .fields = {DATA_FIELDS,
                                                 [MODEL] = PG_INTEGER_FIELD("model", 1),
                                                 [JACOBIAN] = PG_INTEGER_FIELD("jacobian", 0)},
                                      .conflict = conflict};

/* Calls the model or its Jacobian, and weights what it gives. A point of no weight may be NaN
 * there. */
static pg_reason call(pg_fit *self, int function, const double *x, double *out) {
    const pg_spec *spec = self->objective.spec;
    int64_t m = self->m, count = function == MODEL ? 1 : spec->n;
    if (spec->host) {
        PG_TRY(spec->host->respond(spec->context, function == JACOBIAN, self->t, self->t_entries, x,
                                   out, count * m));
    } else {
        pg_copy(self->t_entries, self->t, self->own_t); /* the model may write to it */
        native_function *native = (native_function *)(intptr_t)spec->integers[function];
        int code = native(x, self->own_t, self->t_shape, m, out);
        if (code != 0)
            return code == RAISED      ? PG_MODEL_RAISED
                   : function == MODEL ? PG_MISSHAPEN_MODEL
                                       : PG_MISSHAPEN_JACOBIAN;
    }
    const double *weights = self->weights;
    for (; count > 0 && self->weighted; count--, out += m)
        PG_EACH(m, {
            pg_vec weight = V_GET(weights);
            V_PUT(out, v_keep(v_differ(weight, v_zero()), v_mul(weight, V_GET(out))));
        });
    return PG_OK;
}

static pg_reason sample(pg_objective *objective, const double *x, double *out) {
    PG_TRY(pg_count_sample(objective));
    return call((pg_fit *)objective, MODEL, x, out);
}

static void create(pg_objective *objective) {
    pg_fit *self = (pg_fit *)objective;
    const pg_spec *spec = objective->spec;
    pg_arena *arena = &objective->workspace->arena;
    int64_t n = spec->n, m = self->m = point_count(spec);
    self->differences = (pg_jacobian){objective, m, .sample = sample};
    pg_jacobian_create(&self->differences, arena);
    double **per_point[] = {&self->weights,   &self->target, &self->latest,
                            &self->residuals, &self->values, &self->latest_residuals};
    double **per_variable[] = {&self->x,       &self->gradient, &self->error, &self->second_at,
                               &self->discord, &self->diagonal, &self->doubt, &self->work};
    double **matrices[] = {&self->second, &self->gram, &self->hessian, &self->factor};
    pg_vectors(arena, m, per_point, PG_COUNT(per_point));
    pg_vectors(arena, n, per_variable, PG_COUNT(per_variable));
    pg_vectors(arena, pg_entries(n, n), matrices, PG_COUNT(matrices));
    double **copies[] = {&self->own_t, &self->kept_t};
    pg_vectors(arena, spec->arrays[T].length, copies, PG_COUNT(copies));
    int64_t axes = spec->arrays[T_SHAPE].length;
    if ((self->t_shape = pg_allocate(arena, axes, sizeof *self->t_shape)))
        memcpy(self->t_shape, spec->arrays[T_SHAPE].data, (size_t)axes * sizeof *self->t_shape);
    if (spec->integers[HAS_JACOBIAN])
        self->given = pg_doubles(arena, pg_entries(n, m));
    objective->foreign = objective->has_curvature = true;
    objective->inexact = !self->given;
    objective->cost = spec->host
                          ? PG_WORK_PER_CHECK
                          : PG_WORK_PER_CHECK / CALLS_PER_CHECK + objective->cost * (double)m;
}

static bool is_missing(const pg_spec *spec, const double *t, const double *y, int64_t point) {
    bool missing = isnan(y[point]);
    for (int64_t k = point; k < spec->arrays[T].length && spec->integers[T_BY_POINT];
         k += point_count(spec))
        missing |= isnan(t[k]) != 0;
    return missing;
}

/* The model is not shown the omitted points, where t lets them be taken out. */
static void drop_missing(pg_fit *self, const double *y) {
    const pg_spec *spec = self->objective.spec;
    int64_t points = point_count(spec), entries = 0;
    for (int64_t k = 0; k < spec->arrays[T].length; k++)
        if (!is_missing(spec, self->t, y, k % points))
            self->kept_t[entries++] = self->t[k];
    self->t = self->kept_t;
    self->t_entries = entries;
}

static pg_reason load_points(pg_fit *self, const double *y, const double *sigma) {
    const pg_spec *spec = self->objective.spec;
    bool omits = spec->integers[OMITS], drops = omits && spec->integers[T_BY_POINT];
    int64_t m = self->used = 0;
    self->weighted = omits || spec->arrays[SIGMA].length > 1 || sigma[0] != 1;
    if (!self->weighted) {
        m = self->used = point_count(spec);
        pg_copy(m, y, self->target);
    }
    for (int64_t i = 0; i < point_count(spec) && self->weighted; i++) {
        bool used = !(omits && is_missing(spec, self->t, y, i));
        double deviation = used ? sigma[spec->arrays[SIGMA].length > 1 ? i : 0] : INFINITY;
        if (!(deviation >= DBL_MIN))
            return PG_BAD_SIGMA;
        self->weights[m] = 1 / deviation;
        self->target[m] = used ? self->weights[m] * y[i] : 0;
        self->used += used;
        m += used || !drops;
    }
    self->m = self->differences.m = m;
    if (drops)
        self->t_shape[spec->arrays[T_SHAPE].length - 1] = m;
    if (m < point_count(spec))
        drop_missing(self, y);
    self->target_norm = pg_norm(m, self->target);
    return self->used == 0 ? PG_NO_POINTS : self->target_norm < INFINITY ? PG_OK : PG_BAD_Y;
}

static pg_reason load(pg_objective *objective, int64_t row) {
    pg_fit *self = (pg_fit *)objective;
    const pg_spec *spec = objective->spec;
    bool may_miss = spec->integers[OMITS] && spec->integers[T_BY_POINT];
    self->t = pg_row(spec, T, row);
    self->t_entries = spec->arrays[T].length;
    self->linearised = self->has_second = self->meticulous = false;
    self->failures = self->rests = 0;
    pg_jacobian_reset(&self->differences);
    pg_prefetch_next(spec, Y, row);
    for (int64_t k = 0; k < self->t_entries && pg_is_new(spec, T, objective->loaded); k++)
        if (isinf(self->t[k]) || (isnan(self->t[k]) && !may_miss))
            return PG_BAD_T;
    return load_points(self, pg_row(spec, Y, row), pg_row(spec, SIGMA, row));
}

static pg_reason evaluate(pg_objective *objective, const double *x, double *value,
                          double *gradient) {
    (void)gradient;
    pg_fit *self = (pg_fit *)objective;
    PG_TRY(call(self, MODEL, x, self->latest));
    pg_subtract(self->m, self->latest, self->target, self->latest_residuals);
    self->latest_squares = pg_dot(self->m, self->latest_residuals, self->latest_residuals);
    *value = 0.5 * self->latest_squares;
    return PG_VALUE_ONLY;
}

static void swap(double **a, double **b) {
    double *first = *a;
    *a = *b;
    *b = first;
}

static pg_reason differentiate(pg_objective *objective, const double *x, pg_accuracy accuracy,
                               double *gradient, double *error) {
    pg_fit *self = (pg_fit *)objective;
    int64_t n = objective->n;
    self->linearised = false;
    swap(&self->latest, &self->values);
    swap(&self->latest_residuals, &self->residuals);
    self->residual_norm = pg_norm_from(self->m, self->residuals, self->latest_squares);
    self->meticulous |= accuracy == PG_FINEST;
    if (self->meticulous && accuracy == PG_FINE)
        accuracy = PG_FINEST;
    PG_TRY(self->given ? call(self, JACOBIAN, x, self->given)
                       : pg_jacobian_measure(&self->differences, x, self->values, self->target_norm,
                                             accuracy));
    pg_fit_find_gradient(self);
    pg_copy(n, self->gradient, gradient);
    pg_copy(n, self->error, error);
    pg_copy(n, x, self->x);
    self->linearised = true;
    return PG_OK;
}

pg_reason pg_fit_linearise(pg_fit *self, const double *x, pg_accuracy accuracy) {
    pg_objective *objective = &self->objective;
    double value;
    PG_TRY(pg_count_sample(objective));
    pg_reason reason = evaluate(objective, x, &value, NULL);
    if (reason != PG_VALUE_ONLY)
        return reason;
    if (!isfinite(value))
        return PG_DECLINED;
    return differentiate(objective, x, accuracy, self->work, self->doubt);
}

#define FIT_TYPE(its_kind)                                                                         \
    {.kind = &its_kind,                                                                            \
     .size = sizeof(pg_fit),                                                                       \
     .create = create,                                                                             \
     .load = load,                                                                                 \
     .evaluate = evaluate,                                                                         \
     .differentiate = differentiate,                                                               \
     .curvature = pg_fit_curvature,                                                                \
     .strain = pg_fit_strain,                                                                      \
     .has_degenerated = pg_fit_has_degenerated,                                                    \
     .covariance = pg_fit_covariance}

const pg_objective_type pg_host_fit = FIT_TYPE(host_kind),
                        pg_compiled_fit = FIT_TYPE(compiled_kind);
