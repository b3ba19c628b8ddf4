/* Builds the problem, evaluates its points and finds its start. */
#include "problem/differences.h"

/* Bounds like 1e20 stand in for infinity, and say nothing about the size of x. */
#define LARGEST_MEANT 1e15

/* The search for the domain lengthens its push by this factor, until the projection's rounding
 * would swamp a point of the first size. */
#define PUSH_GROWTH 8
#define LONGEST_PUSH 1e9

/* While each step leaves less than this share of f, a rough gradient will do for the next. */
#define STEEP_FALL 0.8

const pg_problem *pg_problem_create(const pg_spec *objective, const pg_spec *set,
                                    const pg_array *start, int64_t maxfev,
                                    pg_workspace *workspace) {
    pg_arena *arena = &workspace->arena;
    workspace->solving = true;
    pg_gateway *gateway = pg_allocate_struct(arena, sizeof *gateway);
    if (!gateway)
        return NULL;
    *gateway = (pg_gateway){.objective = pg_objective_create(objective, workspace),
                            .set = pg_set_create(set, workspace),
                            .start = start,
                            .watch = &workspace->watch,
                            .maxfev = maxfev,
                            .origin = pg_doubles(arena, objective->n),
                            .work = pg_doubles(arena, objective->n)};
    if (arena->failed)
        return NULL;
    gateway->problem = (pg_problem){.n = objective->n,
                                    .objective = gateway->objective,
                                    .set = gateway->set,
                                    .penalty = gateway->set->penalty,
                                    .quadratic = gateway->objective->type->product != NULL,
                                    .inexact = gateway->objective->inexact,
                                    .origin = gateway->origin,
                                    .gateway = gateway};
    if (workspace->problems > 1 && start->stride == 0 && !pg_spec_varies(set))
        gateway->shared_start = pg_doubles(arena, objective->n);
    gateway->objective->count = pg_count_own_sample;
    gateway->objective->keeper = gateway;
    if (gateway->objective->foreign && !gateway->objective->type->differentiate)
        gateway->differences = pg_differences_create(&gateway->problem, arena);
    return arena->failed ? NULL : &gateway->problem;
}

void pg_point_create(pg_point *point, const pg_problem *problem, pg_arena *arena) {
    double **vectors[] = {&point->x, &point->g, &point->error};
    pg_vectors(arena, problem->n, vectors, problem->objective->foreign ? 3 : 2);
}

void pg_point_copy(const pg_problem *problem, const pg_point *point, pg_point *out) {
    pg_copy(problem->n, point->x, out->x);
    pg_copy(problem->n, point->g, out->g);
    if (pg_gradient_has_errors(problem))
        pg_copy(problem->n, point->error, out->error);
    *out = (pg_point){out->x,        out->g,        out->error,   point->f,
                      point->x_norm, point->g_norm, point->noise, point->penalty};
}

static double steepest_penalty(const pg_problem *problem, const double *x) {
    const pg_l1 *penalty = problem->penalty;
    pg_vec largest = v_zero();
    PG_EACH(penalty ? problem->n : 0, {
        pg_vec off_kink = v_differ(V_GET(x), V_GET(penalty->center));
        largest = v_max(v_keep(off_kink, V_GET(penalty->weight)), largest);
    });
    return v_largest(largest);
}

static pg_reason differentiate(pg_gateway *gateway, pg_point *point, double ceiling,
                               pg_haste haste) {
    pg_objective *objective = gateway->objective;
    if (!objective->type->differentiate) {
        if (!gateway->problem.differenced)
            pg_differences_reset(gateway->differences);
        gateway->problem.differenced = true;
        return pg_differentiate(gateway->differences, point, haste);
    }
    bool steep = haste == PG_QUICK_WHERE_STEEP && point->f < STEEP_FALL * ceiling;
    pg_accuracy accuracy = haste == PG_METICULOUS ? PG_FINEST : steep ? PG_ROUGH : PG_FINE;
    PG_TRY(objective->type->differentiate(objective, point->x, accuracy, point->g, point->error));
    point->noise = pg_norm_max(objective->n, point->error);
    return PG_OK;
}

pg_reason pg_evaluate(const pg_problem *problem, pg_point *point, double ceiling, pg_haste haste) {
    pg_gateway *gateway = problem->gateway;
    pg_reason reason = pg_call_objective(gateway, point->x, &point->f, point->g);
    point->penalty = problem->penalty ? pg_l1_value(problem->n, problem->penalty, point->x) : 0;
    point->noise = 0;
    point->g_norm = NAN;
    if (reason == PG_VALUE_ONLY) {
        if (!isfinite(point->f) || point->f > ceiling)
            return PG_OK;
        reason = differentiate(gateway, point, ceiling, haste);
    }
    PG_TRY(reason);
    gateway->problem.njev++;

    pg_vec x_norm = v_zero(), g_norm = v_zero(), bad = v_zero();
    PG_EACH(problem->n, {
        pg_vec x = V_GET(point->x), g = V_GET(point->g);
        x_norm = v_max(v_abs(x), x_norm);
        g_norm = v_max(v_abs(g), g_norm);
        bad = v_either(bad, v_differ(v_sub(x, x), v_sub(g, g)));
    });
    point->x_norm = v_largest(x_norm);
    point->g_norm = pg_max(steepest_penalty(problem, point->x), v_largest(g_norm));
    if (v_bits(bad) && isfinite(point->f))
        point->f = NAN;
    return PG_OK;
}

pg_reason pg_sharpen(const pg_problem *problem, pg_point *point) {
    problem->gateway->objective->sharp = true;
    return pg_evaluate(problem, point, INFINITY, PG_CAREFUL);
}

bool pg_hessian_diagonal(const pg_problem *problem, double *out) {
    if (problem->quadratic)
        problem->objective->type->diagonal(problem->gateway->objective, out);
    else if (problem->differenced)
        pg_copy(problem->n, pg_differences_diagonal(problem->gateway->differences), out);
    return problem->quadratic || problem->differenced;
}

static bool in_domain(const pg_problem *problem, const double *x) {
    const pg_domain *domain = &problem->objective->domain;
    return pg_dot(problem->n, domain->normal, x) + domain->offset > 0;
}

/* Moves x along the domain's normal, as far as the set allows, until it is inside. */
static pg_reason seek_domain(pg_gateway *gateway, double *x) {
    enum { MOST_ATTEMPTS = 64 };
    const pg_problem *problem = &gateway->problem;
    const pg_domain *domain = &problem->objective->domain;
    const pg_set *set = problem->set;
    int64_t n = problem->n;
    double *pushed = gateway->work, *next = gateway->origin;
    double steepness = pg_norm_max(n, domain->normal);
    if (!domain->seek || steepness == 0)
        return domain->refusal;

    pg_scale(n, -1, domain->normal, pushed);
    pg_reason reason = pg_extreme(problem, pushed, next);
    if (reason == PG_RAISED)
        return reason;
    if (reason == PG_OK && pg_all_finite(n, next)) {
        pg_copy(n, next, x);
        return in_domain(problem, x) ? PG_OK : domain->refusal;
    }

    double scale = pg_max(pg_max(pg_norm_max(n, x), set->size), fabs(domain->offset) / steepness);
    double distance = scale > 0 ? scale : 1,
           farthest = distance * pg_min(set->horizon, LONGEST_PUSH);
    for (int attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
        pg_add_scaled(n, x, distance / steepness, domain->normal, pushed);
        PG_TRY(pg_project(problem, pushed, next));
        bool stuck = pg_distance_max(n, x, next) <= set->error;
        pg_copy(n, next, x);
        if (in_domain(problem, x))
            return PG_OK;
        if (stuck)
            break;
        distance = pg_min(PUSH_GROWTH * distance, farthest);
    }
    return domain->refusal;
}

/* Problems that share both their start and their set need it projected only once. */
static pg_reason project_start(pg_gateway *gateway, const double *start, double *x) {
    pg_set *set = gateway->set;
    gateway->problem.nproj++;
    if (gateway->knows_start) {
        pg_copy(set->n, gateway->shared_start, x);
        set->error = gateway->start_error;
        return PG_OK;
    }
    PG_TRY(set->type->project(set, start, x));
    if (gateway->shared_start)
        pg_copy(set->n, x, gateway->shared_start);
    gateway->knows_start = gateway->shared_start != NULL;
    gateway->start_error = set->error;
    return PG_OK;
}

static pg_reason find_feasible_start(pg_gateway *gateway, int64_t row, double *x) {
    const pg_problem *problem = &gateway->problem;
    const double *start = gateway->work;
    if (gateway->start->data)
        start = pg_array_row(gateway->start, row);
    else
        pg_fill(problem->n, 0, gateway->work);
    if (!pg_all_finite(problem->n, start))
        return PG_BAD_START;

    pg_reason reason = project_start(gateway, start, x);
    if (reason == PG_OK && problem->objective->domain.normal && !in_domain(problem, x))
        reason = seek_domain(gateway, x);
    return reason == PG_INEXACT_PROJECTION ? PG_START_NOT_PROJECTED : reason;
}

pg_reason pg_load(pg_gateway *gateway, int64_t row, double *x) {
    if (gateway->centre) {
        pg_copy(gateway->problem.n, gateway->centre, x);
        return PG_OK;
    }
    /* Once a batch is out of time, problems that cost little still get one evaluation. */
    bool costly_set = gateway->set->cost >= PG_WORK_PER_CHECK || gateway->set->iterative;
    gateway->expired &= gateway->objective->foreign || costly_set;
    if (gateway->expired && costly_set)
        return PG_MAX_TIME;
    PG_TRY(pg_objective_load(gateway->objective, row));
    PG_TRY(pg_set_load(gateway->set, row));
    gateway->objective->lower = gateway->set->lower;
    gateway->objective->upper = gateway->set->upper;
    return find_feasible_start(gateway, row, x);
}

pg_reason pg_start(const pg_problem *problem, int64_t row, pg_haste haste, pg_point *point) {
    pg_gateway *gateway = problem->gateway;
    pg_problem *facts = &gateway->problem;
    facts->nfev = facts->njev = facts->nproj = 0;
    facts->differenced = gateway->objective->sharp = gateway->late = false;
    point->f = point->g_norm = NAN;
    pg_reason reason = pg_load(gateway, row, point->x);
    if (reason != PG_OK) {
        pg_fill(problem->n, NAN, point->x);
        return reason;
    }
    pg_copy(problem->n, point->x, gateway->origin);
    facts->start_norm = pg_norm_max(problem->n, point->x);
    double size = problem->set->size;
    facts->unit = size > 0 && size < LARGEST_MEANT ? size : 1;

    PG_TRY(pg_evaluate(problem, point, INFINITY, haste));
    facts->start_value = pg_total(point);
    return isfinite(point->f) ? PG_OK : PG_START_NOT_FINITE;
}

void pg_rewind(const pg_problem *problem) {
    problem->gateway->problem.nfev = problem->gateway->problem.njev = 1;
}

pg_reason pg_finish(const pg_problem *problem, pg_reason ending) {
    pg_gateway *gateway = problem->gateway;
    const pg_objective *objective = problem->objective;
    pg_reason clock = pg_spend(gateway->watch, objective->cost);
    gateway->expired = clock == PG_MAX_TIME;
    if (clock == PG_RAISED)
        return clock;
    return objective->type->explain ? objective->type->explain(objective, ending) : ending;
}
