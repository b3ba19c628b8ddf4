/* The user's own objectives: a function of the host language, or a native one. */
#include "base/user_data.h"
#include "objectives/objective.h"
#include "pgcore.h"

enum { HAS_HESSIAN };

static const pg_kind host_kind = {
    .name = "host", .fields = {[HAS_HESSIAN] = PG_FLAG_FIELD("has_hessian")}, .has_host = true};
static const pg_kind compiled_kind = {.name = "compiled", .fields = {PG_NATIVE_FIELDS}};

typedef struct {
    pg_objective objective;
    pg_user_data data;
    bool suspect_data; /* it holds NaN, which is an error only if f turns out not to be finite */
} foreign;

static void create(pg_objective *objective) {
    objective->foreign = true;
    objective->cost = PG_WORK_PER_CHECK;
}

typedef struct {
    pg_objective objective;
    double *matrix, *diagonal;
} hosted;

static void create_host(pg_objective *objective) {
    hosted *self = (hosted *)objective;
    int64_t n = objective->n;
    create(objective);
    if (!objective->spec->integers[HAS_HESSIAN])
        return;
    objective->has_curvature = true;
    objective->curves_by_products = n > PG_MOST_FORMED;
    self->diagonal = pg_doubles(&objective->workspace->arena, n);
    if (!objective->curves_by_products)
        self->matrix = pg_doubles(&objective->workspace->arena, n * n);
}

/* The user's Hessian may be wrong, so it is never sure. */
static pg_reason host_curvature(pg_objective *objective, const double *x, bool close,
                                pg_curvature *out) {
    (void)close;
    hosted *self = (hosted *)objective;
    const pg_spec *spec = objective->spec;
    int64_t n = objective->n, entries = self->matrix ? n * n : n;
    double *written = self->matrix ? self->matrix : self->diagonal;
    PG_TRY(spec->host->hessian(spec->context, x, written, entries));
    for (int64_t i = 0; i < n && self->matrix; i++)
        self->diagonal[i] = self->matrix[i * n + i];
    *out = (pg_curvature){.matrix = self->matrix, .diagonal = self->diagonal};
    return pg_all_finite(entries, written) ? PG_OK : PG_DECLINED;
}

static void host_product(pg_objective *objective, const double *v, double *out) {
    const pg_spec *spec = objective->spec;
    pg_watch *watch = &objective->workspace->watch;
    if (watch->raised || spec->host->hessian_product(spec->context, v, out) != PG_OK) {
        pg_fill(objective->n, 0, out);
        pg_watch_raise(watch);
    }
}

static pg_reason load_host(pg_objective *objective, int64_t row) {
    (void)objective;
    (void)row;
    return PG_OK;
}

static pg_reason load_compiled(pg_objective *objective, int64_t row) {
    pg_user_data *data = &((foreign *)objective)->data;
    pg_user_data_load(data, objective->spec, row);
    if (pg_is_new(objective->spec, PG_USER_DATA, objective->loaded)) {
        ((foreign *)objective)->suspect_data = false;
        for (int64_t i = 0; i < data->length; i++)
            ((foreign *)objective)->suspect_data |= isnan(data->values[i]) != 0;
    }
    return PG_OK;
}

static pg_reason explain(const pg_objective *objective, pg_reason failure) {
    return failure == PG_START_NOT_FINITE && ((const foreign *)objective)->suspect_data
               ? PG_BAD_DATA
               : failure;
}

static pg_reason evaluate_host(pg_objective *objective, const double *x, double *value,
                               double *gradient) {
    return objective->spec->host->evaluate(objective->spec->context, x, value, gradient);
}

/* ctypes and Numba swallow exceptions and may return 0. A NaN that no arithmetic produces tells a
 * number that was never written from one that is not finite. */
static const uint64_t unwritten = 0x7FF8504743524521u;

static bool is_unwritten(const double *number) {
    return memcmp(number, &unwritten, sizeof *number) == 0;
}

static pg_reason evaluate_compiled(pg_objective *objective, const double *x, double *value,
                                   double *gradient) {
    pgcore_objective *function =
        (pgcore_objective *)(intptr_t)objective->spec->integers[PG_ADDRESS];
    memcpy(value, &unwritten, sizeof *value);
    pg_fill(objective->n, *value, gradient);
    int code = function(objective->n, x, value, gradient, ((foreign *)objective)->data.argument);
    if (code != 0 || is_unwritten(value))
        return PG_OBJECTIVE_FAILED;
    if (isfinite(*value) && !pg_all_finite(objective->n, gradient))
        for (int64_t i = 0; i < objective->n; i++)
            if (is_unwritten(gradient + i))
                return PG_OBJECTIVE_FAILED;
    return PG_OK;
}

const pg_objective_type pg_host_objective = {.kind = &host_kind,
                                             .size = sizeof(hosted),
                                             .create = create_host,
                                             .load = load_host,
                                             .evaluate = evaluate_host,
                                             .curvature = host_curvature,
                                             .curvature_product = host_product};

const pg_objective_type pg_compiled_objective = {.kind = &compiled_kind,
                                                 .size = sizeof(foreign),
                                                 .create = create,
                                                 .load = load_compiled,
                                                 .evaluate = evaluate_compiled,
                                                 .explain = explain};
