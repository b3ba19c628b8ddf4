#include "objectives/objective.h"

extern const pg_objective_type pg_compiled_fit, pg_compiled_objective, pg_host_fit,
    pg_host_objective, pg_least_squares, pg_linear_fractional, pg_logistic, pg_mixture,
    pg_quadratic, pg_sharpe;

static const pg_objective_type *const types[] = {
    &pg_compiled_fit,  &pg_compiled_objective,
    &pg_host_fit,      &pg_host_objective,
    &pg_least_squares, &pg_linear_fractional,
    &pg_logistic,      &pg_mixture,
    &pg_quadratic,     &pg_sharpe,
};

const pg_kind *pg_objective_kind(size_t index) {
    return index < sizeof types / sizeof *types ? types[index]->kind : NULL;
}

pg_objective *pg_objective_create(const pg_spec *spec, pg_workspace *workspace) {
    for (size_t k = 0; k < sizeof types / sizeof *types; k++) {
        if (types[k]->kind != spec->kind)
            continue;
        pg_objective *objective = pg_allocate_struct(&workspace->arena, types[k]->size);
        if (!objective)
            return NULL;
        *objective = (pg_objective){.type = types[k],
                                    .spec = spec,
                                    .workspace = workspace,
                                    .n = spec->n,
                                    .cost = 100 + 20.0 * (double)spec->n,
                                    .most_rank = spec->n};
        if (objective->type->create)
            objective->type->create(objective);
        return workspace->arena.failed ? NULL : objective;
    }
    return NULL;
}

static pg_reason evaluate_whole(pg_objective *objective, const double *x, double *value,
                                double *gradient, double *error) {
    pg_reason reason = objective->type->evaluate(objective, x, value, gradient);
    if (reason != PG_VALUE_ONLY || !objective->type->differentiate)
        return reason;
    pg_fill(objective->n, NAN, gradient);
    return isfinite(*value)
               ? objective->type->differentiate(objective, x, PG_FINEST, gradient, error)
               : PG_OK;
}

pg_reason pg_evaluate_rows(pg_objective *objective, const pg_array *points, int64_t first,
                           int64_t end, double *values, double *gradients, double *scratch,
                           int64_t *row) {
    for (*row = first; *row < end; ++*row) {
        const double *x = pg_array_row(points, *row);
        PG_TRY(pg_objective_load(objective, *row));
        PG_TRY(
            evaluate_whole(objective, x, values + *row, gradients + *row * objective->n, scratch));
        PG_TRY(pg_spend(&objective->workspace->watch, objective->cost));
    }
    return PG_OK;
}

pg_reason pg_covariance_rows(pg_objective *objective, const pg_array *points, int64_t first,
                             int64_t end, bool absolute, bool strict, double *out) {
    int64_t n = objective->n;
    for (int64_t row = first; row < end; row++) {
        const double *x = pg_array_row(points, row);
        pg_reason reason = pg_objective_load(objective, row);
        if (reason == PG_OK)
            reason = pg_all_finite(n, x) && objective->type->covariance
                         ? objective->type->covariance(objective, x, absolute, out + row * n * n)
                         : PG_DECLINED;
        if (reason == PG_RAISED || (strict && reason != PG_DECLINED))
            PG_TRY(reason);
        if (reason != PG_OK)
            pg_fill(n * n, NAN, out + row * n * n);
        PG_TRY(pg_spend(&objective->workspace->watch, (double)n * objective->cost));
    }
    return PG_OK;
}
