/* The user's own objectives: a function of the host language, or a native one. */
#include "base/user_data.h"
#include "objectives/objective.h"
#include "pgcore.h"

static const pg_kind host_kind = {.name = "host", .has_host = true};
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
                                             .size = sizeof(pg_objective),
                                             .create = create,
                                             .load = load_host,
                                             .evaluate = evaluate_host};

const pg_objective_type pg_compiled_objective = {.kind = &compiled_kind,
                                                 .size = sizeof(foreign),
                                                 .create = create,
                                                 .load = load_compiled,
                                                 .evaluate = evaluate_compiled,
                                                 .explain = explain};
