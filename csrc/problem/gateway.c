/* Every call of the objective and the set, each counted and held to the limits. */
#include "problem/gateway.h"

/* Time is checked after the work, so that no finished work is thrown away. */
static pg_reason spend(pg_gateway *gateway, double work) {
    pg_reason reason = pg_spend(gateway->watch, work);
    gateway->expired |= reason == PG_MAX_TIME;
    return reason == PG_RAISED ? reason : PG_OK;
}

static pg_reason count_evaluation(pg_gateway *gateway) {
    if (gateway->expired)
        return PG_MAX_TIME;
    if (gateway->problem.nfev >= gateway->maxfev)
        return PG_MAX_EVAL;
    gateway->problem.nfev++;
    return PG_OK;
}

int64_t pg_evaluations_left(const pg_problem *problem) {
    int64_t left = problem->gateway->maxfev - problem->nfev;
    return problem->gateway->late ? pg_min_count(left, 1) : left;
}

pg_reason pg_work(const pg_problem *problem, double multiply_adds) {
    PG_TRY(spend(problem->gateway, multiply_adds));
    return problem->gateway->expired ? PG_MAX_TIME : PG_OK;
}

pg_reason pg_count_own_sample(void *keeper) {
    pg_gateway *gateway = keeper;
    PG_TRY(count_evaluation(gateway));
    return spend(gateway, gateway->objective->cost);
}

pg_reason pg_call_objective(pg_gateway *gateway, const double *x, double *value, double *gradient) {
    PG_TRY(count_evaluation(gateway));
    pg_reason reason = gateway->objective->type->evaluate(gateway->objective, x, value, gradient);
    if (reason == PG_OK || reason == PG_VALUE_ONLY)
        PG_TRY(spend(gateway, gateway->objective->cost));
    return reason;
}

pg_reason pg_value(const pg_problem *problem, const double *x, double *value) {
    pg_reason reason = pg_call_objective(problem->gateway, x, value, problem->gateway->work);
    return reason == PG_VALUE_ONLY ? PG_OK : reason;
}

double pg_reported_value(const pg_problem *problem, const pg_point *point) {
    return pg_exact_value(problem->gateway->objective, point->x, point->f) + point->penalty;
}

const double *pg_hessian(const pg_problem *problem, const double *x) {
    pg_objective *objective = problem->gateway->objective;
    return objective->has_hessian ? objective->type->hessian(objective, x) : NULL;
}

pg_reason pg_curvature_at(const pg_problem *problem, const double *x, bool close,
                          pg_curvature *out) {
    pg_gateway *gateway = problem->gateway;
    if (gateway->expired)
        return PG_MAX_TIME;
    PG_TRY(gateway->objective->type->curvature(gateway->objective, x, close, out));
    return spend(gateway, gateway->objective->cost);
}

double pg_strain(const pg_problem *problem, const double *step) {
    return problem->objective->type->strain(problem->gateway->objective, step);
}

pg_reason pg_check_degeneration(const pg_problem *problem, const pg_point *point, bool level) {
    pg_objective *objective = problem->gateway->objective;
    bool degenerated = false;
    if (objective->type->has_degenerated)
        PG_TRY(objective->type->has_degenerated(objective, problem->origin, point->x, level,
                                                &degenerated));
    return degenerated ? PG_DEGENERATE : PG_OK;
}

bool pg_fits_exactly(const pg_problem *problem, const double *x) {
    pg_objective *objective = problem->gateway->objective;
    return !problem->penalty && objective->type->fits_exactly &&
           objective->type->fits_exactly(objective, x);
}

const double *pg_cone_quadratic(const pg_problem *problem, double total, double *linear) {
    return problem->objective->type->cone_quadratic(problem->gateway->objective, total, linear);
}

static pg_reason multiply(pg_gateway *gateway,
                          void (*product)(pg_objective *, const double *, double *),
                          const double *v, double *out) {
    PG_TRY(count_evaluation(gateway));
    gateway->problem.njev++;
    product(gateway->objective, v, out);
    /* Products are worth nothing until their point is evaluated, so that may still follow. */
    pg_reason clock = pg_spend(gateway->watch, gateway->objective->cost);
    gateway->expired = gateway->late;
    gateway->late = clock == PG_MAX_TIME;
    return clock == PG_RAISED ? clock : PG_OK;
}

pg_reason pg_hessian_product(const pg_problem *problem, const double *v, double *out) {
    return multiply(problem->gateway, problem->objective->type->product, v, out);
}

pg_reason pg_factored_product(const pg_problem *problem, const double *v, double *out) {
    return multiply(problem->gateway, problem->objective->type->factored_product, v, out);
}

static pg_reason product_of(const void *problem, const double *v, double *out) {
    return pg_hessian_product(problem, v, out);
}

static void diagonal_of(const void *problem, double *out) {
    const pg_gateway *gateway = ((const pg_problem *)problem)->gateway;
    gateway->objective->type->diagonal(gateway->objective, out);
}

pg_active_set pg_active_set_for(const pg_problem *problem) {
    return (pg_active_set){.watch = problem->gateway->watch,
                           .products = {problem, product_of, diagonal_of}};
}

void pg_add_hessian_column(const pg_problem *problem, int64_t index, double factor, double *out) {
    problem->objective->type->add_column(problem->gateway->objective, index, factor, out);
}

static pg_reason call_set(const pg_problem *problem, const double *z, double beta, pg_bounds within,
                          double *out) {
    pg_gateway *gateway = problem->gateway;
    pg_set *set = gateway->set;
    if (gateway->expired && set->cost >= PG_WORK_PER_CHECK)
        return PG_MAX_TIME;
    gateway->problem.nproj++;
    pg_reason reason = pg_set_prox(set, z, beta, within, out);
    if (reason == PG_BAD_POINT)
        return PG_DIVERGED; /* z overflowed */
    /* The start was projected, so the set is not empty, whatever the projection now says. */
    if (reason != PG_OK && pg_reason_status(reason) == PG_STATUS_INVALID_DATA)
        return PG_INEXACT_PROJECTION;
    PG_TRY(reason);
    return spend(gateway, set->cost);
}

pg_reason pg_project(const pg_problem *problem, const double *z, double *out) {
    return call_set(problem, z, 0, (pg_bounds){0}, out);
}

pg_reason pg_prox(const pg_problem *problem, const double *z, double beta, double *out) {
    return call_set(problem, z, beta, (pg_bounds){0}, out);
}

pg_reason pg_project_within(const pg_problem *problem, pg_bounds within, const double *z,
                            double *out) {
    return call_set(problem, z, 0, within, out);
}

pg_reason pg_extreme(const pg_problem *problem, const double *g, double *out) {
    pg_set *set = problem->gateway->set;
    return set->type->extreme ? set->type->extreme(set, g, out) : PG_DECLINED;
}
