#include "objectives/objective.h"

extern const pg_objective_type pg_compiled_objective, pg_host_objective, pg_least_squares,
    pg_linear_fractional, pg_logistic, pg_quadratic, pg_sharpe;

static const pg_objective_type *const types[] = {
    &pg_compiled_objective, &pg_host_objective, &pg_least_squares, &pg_linear_fractional,
    &pg_logistic,           &pg_quadratic,      &pg_sharpe,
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
                                    .cost = 100 + 20.0 * (double)spec->n};
        if (objective->type->create)
            objective->type->create(objective);
        return workspace->arena.failed ? NULL : objective;
    }
    return NULL;
}

pg_reason pg_evaluate_rows(pg_objective *objective, const pg_array *points, int64_t count,
                           double *values, double *gradients, int64_t *row) {
    for (*row = 0; *row < count; ++*row) {
        const double *x = (const double *)points->data + *row * points->stride;
        PG_TRY(pg_objective_load(objective, *row));
        PG_TRY(objective->type->evaluate(objective, x, values + *row,
                                         gradients + *row * objective->n));
        PG_TRY(pg_spend(&objective->workspace->watch, objective->cost));
    }
    return PG_OK;
}
