#include "directions/pivoted.h"

#include "kernels/dense.h"

/* Pivots take a step in the least time, but their steps grow dearer with each one before. */
enum { MOST_PIVOTED = 128 };

pg_pivoted pg_pivoted_create(const pg_problem *problem, double *target, double *scratch,
                             pg_arena *arena) {
    pg_watch *watch = &problem->objective->workspace->watch;
    return (pg_pivoted){
        problem,
        problem->n <= MOST_PIVOTED
            ? pg_pivots_create(problem->n, problem->objective->shares_hessian, arena)
            : NULL,
        pg_steepest_edge_create(problem->n, watch, arena), target, .scratch = scratch};
}

static bool solve_posed(pg_pivoted *self, const double *hessian, const double *linear,
                        double total) {
    const pg_problem *problem = self->problem;
    self->by_edges = !self->pivots || !pg_pivots_solve(self->pivots, hessian, linear, total,
                                                       problem->objective->upcoming, self->target);
    if (self->pivots)
        problem->objective->workspace->watch.work += pg_pivots_work(self->pivots);
    return !self->by_edges ||
           pg_steepest_edge_solve(self->edges, hessian, problem->objective->shares_hessian, linear,
                                  total, self->target);
}

static bool is_corner_of_orthant(const pg_section *section, const pg_point *here) {
    bool is_corner = !section->normal && here->x_norm == 0;
    for (int64_t i = 0; i < section->n && is_corner; i++)
        is_corner = section->lower[i] == 0 && section->upper[i] == INFINITY;
    return is_corner;
}

/* Pivots start from nothing, so they are for a start that tells nothing. */
static bool solve_by_pivots(pg_pivoted *self, const pg_site *site) {
    const pg_problem *problem = self->problem;
    const pg_section *section = self->problem->set->section;
    const pg_point *here = site->here;
    double *linear = self->scratch;
    if (pg_work(problem, problem->objective->cost) != PG_OK) /* which the active sets report */
        return false;
    if (pg_is_on_cone(self->problem)) {
        const double *matrix = pg_cone_quadratic(problem, section->offset, linear);
        return solve_posed(self, matrix, linear, 0);
    }
    if (!problem->quadratic || !site->astray ||
        !(section->simplex || is_corner_of_orthant(section, here)))
        return false;
    const double *hessian = pg_hessian(problem, here->x);
    if (!hessian)
        return false;
    const double *known = section->simplex ? problem->objective->linear : here->g;
    if (!known) {
        pg_symmetric_product(problem->n, hessian, here->x, linear);
        pg_subtract(problem->n, here->g, linear, linear);
    }
    return solve_posed(self, hessian, known ? known : linear,
                       section->simplex ? section->offset : 0);
}

/* With f = -excess / risk, the cone's quadratic has the gradient risk * (g - multiplier) at its
 * best multiple of x, which is excess / risk^2. */
static bool refine_by_pivots(const pg_pivoted *self, const pg_point *here, double *multiplier) {
    double scale = 1;
    if (pg_is_on_cone(self->problem)) {
        const pg_domain *domain = &self->problem->objective->domain;
        double risk =
            (pg_dot(self->problem->n, domain->normal, here->x) + domain->offset) / here->f;
        scale = risk / -here->f * risk;
    }
    if (!(scale > PG_TINY))
        return false;
    return self->by_edges
               ? pg_steepest_edge_refine(self->edges, here->x, here->g, multiplier, scale,
                                         self->target)
               : pg_pivots_refine(self->pivots, here->x, here->g, *multiplier, scale, self->target);
}

bool pg_pivoted_solve(pg_pivoted *self, const pg_site *site, bool refined, bool *exact,
                      double *multiplier, double *softness) {
    const pg_section *section = self->problem->set->section;
    const pg_point *here = site->here;
    int64_t n = section->n;
    *softness = 0;
    *multiplier = section->simplex ? pg_dot(n, here->g, here->x) / section->offset : 0;
    if (refined ? !refine_by_pivots(self, here, multiplier) : !solve_by_pivots(self, site))
        return false;
    *exact = refined && (!self->by_edges || pg_steepest_edge_is_firm(self->edges));
    if (*exact && !pg_is_on_cone(self->problem))
        *softness = self->by_edges ? pg_steepest_edge_softness(self->edges)
                                   : pg_pivots_softness(self->pivots);
    if (!section->simplex)
        return true;
    /* Dividing first leaves a vertex exact. */
    double sum = pg_sum(n, self->target);
    PG_EACH(n, V_PUT(self->target,
                     v_mul(v_div(V_GET(self->target), v_splat(sum)), v_splat(section->offset))););
    return sum > PG_TINY && sum < PG_HUGE;
}
