#include "problem/group.h"

#include "problem/gateway.h"

/* Of the start and of the target. */
enum { EVALUATIONS = 2 };

/* Fewer would not repay the clearing of a group's memory. */
enum { LEAST_PROBLEMS = 8 };

struct pg_member {
    _Alignas(pg_vec) double linear[PG_TABLE_VARIABLES], start[PG_TABLE_VARIABLES];
    double constant; /* the objective's */
    double start_value, start_norm;
    pg_point point; /* on its model's vectors */
};

pg_group *pg_group_create(const pg_problem *problem, pg_arena *arena) {
    const pg_objective *objective = problem->objective;
    if (!objective->varies_linearly || objective->workspace->problems < LEAST_PROBLEMS ||
        pg_spec_varies(problem->set->spec) || problem->penalty ||
        problem->gateway->maxfev < EVALUATIONS)
        return NULL;
    pg_group *group = pg_allocate_struct(arena, sizeof *group);
    if (group) {
        group->problem = problem;
        group->models = pg_allocate_struct(arena, PG_GROUP * sizeof *group->models);
        group->members = pg_allocate_struct(arena, PG_GROUP * sizeof *group->members);
    }
    return group;
}

/* out = Hx, summed as pg_symmetric_product does. */
PG_INLINE void curve(const pg_group *group, int64_t n, const double *x, double *out) {
    pg_vec sums[PG_TABLE_VARIABLES / PG_LANES];
    for (int v = 0; v * PG_LANES < n; v++)
        sums[v] = v_zero();
    for (int64_t j = 0; j < n; j++)
        for (int v = 0; v * PG_LANES < n; v++)
            sums[v] = v_fma(v_splat(x[j]), v_load(group->hessian + j * pg_padded(n) + v * PG_LANES),
                            sums[v]);
    for (int v = 0; v * PG_LANES < n; v++)
        v_store(out + v * PG_LANES, sums[v]);
}

/* The members keep the origin as their start if it is shared. */
PG_INLINE void prepare(pg_group *group, int64_t n) {
    const pg_problem *problem = group->problem;
    const double *hessian = pg_hessian(problem, problem->origin);
    for (int64_t j = 0; j < n; j++)
        pg_copy(n, hessian + j * n, group->hessian + j * pg_padded(n));
    curve(group, n, problem->origin, group->curved);
    for (int k = 0; k < PG_GROUP; k++) {
        pg_member *member = &group->members[k];
        pg_copy(n, problem->origin, member->start);
        member->start_norm = problem->start_norm;
        member->point = (pg_point){.x = group->models[k].x, .g = group->models[k].g};
    }
    group->prepared = true;
}

PG_INLINE void start(pg_group *group, int64_t n) {
    pg_gateway *gateway = group->problem->gateway;
    pg_objective *objective = gateway->objective;
    bool shared = gateway->shared_start != NULL;
    if (!group->prepared)
        prepare(group, n);
    for (int k = 0; k < group->count; k++) {
        pg_member *member = &group->members[k];
        int64_t row = group->first + k;
        pg_reason reason =
            shared ? pg_objective_load(objective, row) : pg_load(gateway, row, member->start);
        group->models[k].live = reason == PG_OK;
        if (reason != PG_OK)
            continue;
        const double *linear = objective->linear;
        member->constant = objective->constant;
        PG_EACH(n, v_store(member->linear + i, V_GET(linear)););
    }
    for (int k = 0; k < group->count; k++) {
        pg_tiny_model *model = &group->models[k];
        pg_member *member = &group->members[k];
        pg_copy(pg_padded(n), member->start, model->x);
        if (shared) {
            pg_copy(pg_padded(n), group->curved, model->g);
        } else {
            curve(group, n, member->start, model->g);
            member->start_norm = pg_norm_max(pg_padded(n), model->x);
        }
        member->start_value = pg_finish_quadratic(pg_padded(n), model->x, member->linear, model->g);
        model->live &= isfinite(member->start_value) && pg_all_finite(pg_padded(n), model->g);
    }
}

bool pg_group_start(pg_group *group, int64_t first) {
    const pg_problem *problem = group->problem;
    int64_t left = problem->objective->workspace->readable_end - first;
    bool has_started = problem->unit > 0;
    group->first = first;
    group->count = 0;
    if (!has_started || left < 2 || problem->gateway->expired)
        return false;
    group->count = (int)pg_min_count(left, PG_GROUP);
    PG_WITH_TABLE_SIZE(problem->n, start(group, n));
    return true;
}

PG_INLINE void advance(pg_group *group, int64_t n, double tol) {
    for (int k = 0, count = group->count; k < count; k++) {
        pg_tiny_model *model = &group->models[k];
        pg_member *member = &group->members[k];
        curve(group, n, model->target, model->g);
        member->point.f =
            pg_finish_quadratic(pg_padded(n), model->target, member->linear, model->g);

        pg_vec least_move = v_splat(tol * member->start_norm);
        pg_vec x_norm = v_zero(), g_norm = v_zero(), bad = v_zero(), moved = v_zero();
        for (int64_t i = 0; i < n; i += PG_LANES) {
            pg_vec x = v_load(model->target + i), g = v_load(model->g + i);
            moved = v_either(moved, v_less(least_move, v_abs(v_sub(x, v_load(model->x + i)))));
            v_store(model->x + i, x);
            x_norm = v_max(v_abs(x), x_norm);
            g_norm = v_max(v_abs(g), g_norm);
            bad = v_either(bad, v_differ(v_sub(x, x), v_sub(g, g)));
        }
        member->point.x_norm = v_largest(x_norm);
        member->point.g_norm = v_largest(g_norm);
        model->live &= v_bits(moved) && !v_bits(bad) && member->point.f < member->start_value;
    }
}

void pg_group_advance(pg_group *group, double tol) {
    PG_WITH_TABLE_SIZE(group->problem->n, advance(group, n, tol));
}

const pg_point *pg_group_resume(pg_group *group, int index) {
    pg_gateway *gateway = group->problem->gateway;
    pg_objective *objective = gateway->objective;
    const pg_member *member = &group->members[index];
    objective->linear = member->linear;
    objective->constant = member->constant;
    objective->sharp = false;
    if (objective->type->resume)
        objective->type->resume(objective, group->first + index);
    gateway->watch->work += EVALUATIONS * objective->cost;
    gateway->problem.nfev = gateway->problem.njev = EVALUATIONS;
    gateway->problem.nproj = 1;
    gateway->problem.start_value = member->start_value;
    gateway->problem.start_norm = member->start_norm;
    if (!gateway->shared_start)
        pg_copy(gateway->problem.n, member->start, gateway->origin);
    return &member->point;
}
