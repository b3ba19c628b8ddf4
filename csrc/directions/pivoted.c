#include "directions/pivoted.h"

#include "kernels/dense.h"

static bool is_corner_of_orthant(const pg_section *section, const pg_point *here) {
    bool is_corner = !section->normal && here->x_norm == 0;
    for (int64_t i = 0; i < section->n && is_corner; i++)
        is_corner = section->lower[i] == 0 && section->upper[i] == INFINITY;
    return is_corner;
}

/* Pivots start from nothing, so they are for a start that tells nothing. */
static bool solve_by_pivots(const pg_pivoted *self, const pg_site *site) {
    const pg_problem *problem = self->problem;
    const pg_section *section = self->problem->set->section;
    const pg_point *here = site->here;
    double *linear = self->scratch;
    if (pg_work(problem, problem->objective->cost) != PG_OK) /* which the active sets report */
        return false;
    if (pg_is_on_cone(self->problem)) {
        const double *matrix = pg_cone_quadratic(problem, section->offset, linear);
        return pg_pivots_solve(self->pivots, matrix, linear, 0, problem->objective->upcoming,
                               self->target);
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
    return pg_pivots_solve(self->pivots, hessian, known ? known : linear,
                           section->simplex ? section->offset : 0, problem->objective->upcoming,
                           self->target);
}

/* With f = -excess / risk, the cone's quadratic has the gradient risk * (g - multiplier) at its
 * best multiple of x, which is excess / risk^2. */
static bool refine_by_pivots(const pg_pivoted *self, const pg_point *here, double multiplier) {
    double scale = 1;
    if (pg_is_on_cone(self->problem)) {
        const pg_domain *domain = &self->problem->objective->domain;
        double risk =
            (pg_dot(self->problem->n, domain->normal, here->x) + domain->offset) / here->f;
        scale = risk / -here->f * risk;
    }
    return scale > PG_TINY &&
           pg_pivots_refine(self->pivots, here->x, here->g, multiplier, scale, self->target);
}

bool pg_pivoted_solve(const pg_pivoted *self, const pg_site *site, bool refined, double *multiplier,
                      double *softness) {
    const pg_section *section = self->problem->set->section;
    const pg_point *here = site->here;
    int64_t n = section->n;
    *softness = 0;
    *multiplier = section->simplex ? pg_dot(n, here->g, here->x) / section->offset : 0;
    if (refined ? !refine_by_pivots(self, here, *multiplier) : !solve_by_pivots(self, site))
        return false;
    if (refined && !pg_is_on_cone(self->problem))
        *softness = pg_pivots_softness(self->pivots);
    if (!section->simplex)
        return true;
    /* Dividing first leaves a vertex exact. */
    double sum = pg_sum(n, self->target);
    PG_EACH(n, V_PUT(self->target,
                     v_mul(v_div(V_GET(self->target), v_splat(sum)), v_splat(section->offset))););
    return sum > PG_TINY && sum < PG_HUGE;
}
