#include "stopping/runaway.h"

/* A variable whose Newton step is more than this share of it has not settled. */
#define UNSETTLED 1e-4

/* Squares of x must stay within range, and so must those of f's terms, which may be squares too. */
#define LARGEST_SIZE 1e150
#define LARGEST_GROWTH 1e75
#define NEAR_OVERFLOW 1e290

/* The set lets x grow if a projection leaves this share of the growth. */
#define LET_GROW 0.1

/* A tail is looked along for at least this many of Newton's steps. */
#define STEPS_AHEAD 10

bool pg_is_out_of_range(const pg_problem *problem, const pg_point *here) {
    double origin = pg_max(pg_original_size(problem), problem->unit);
    return here->x_norm > pg_max(pg_min(LARGEST_GROWTH * origin, LARGEST_SIZE), PG_GROWN * origin);
}

pg_reason pg_runaway_visit(const pg_runaway *self, double share) {
    pg_add_scaled(self->problem->n, self->here->x, share, self->way, self->work);
    return pg_project(self->problem, self->work, self->sample->x);
}

/* Differences give no step, and no doubt of it, to a variable whose curvature they lost. */
static bool has_settled(const pg_runaway *self, const pg_estimate *estimate, int64_t i) {
    const pg_set *set = self->problem->set;
    double x = self->here->x[i], doubt = fabs(estimate->step[i]) + estimate->uncertainty[i];
    bool on_bound = set->lower && (x == set->lower[i] || x == set->upper[i]);
    bool lost = self->problem->differenced && doubt == 0 && !on_bound;
    return doubt <= UNSETTLED * fabs(x) && estimate->root[i] > 0 && !lost;
}

/* Sets the way by which x has run off, if it has. f may rise with the settled variables, and that
 * does not hold back one that is on a tail, so they are left out. */
static bool has_run_off(const pg_runaway *self, const pg_estimate *estimate) {
    const pg_problem *problem = self->problem;
    const pg_point *here = self->here;
    if (!(pg_total(here) < problem->start_value && pg_has_outgrown_set(self)))
        return false;
    bool grown = false;
    for (int64_t i = 0; i < problem->n; i++) {
        bool settled = estimate && has_settled(self, estimate, i);
        self->way[i] = settled ? 0 : here->x[i] - problem->origin[i];
        grown |= !settled && fabs(here->x[i]) > 2 * fabs(problem->origin[i]);
    }
    return grown;
}

/* Half as far again, the set still lets x grow and f is no higher; nor rising, with `by_slope`. */
static pg_reason look_ahead(const pg_runaway *self, bool by_slope) {
    const pg_problem *problem = self->problem;
    const pg_point *here = self->here;
    pg_point *sample = self->sample;
    int64_t n = problem->n;
    PG_TRY(pg_runaway_visit(self, 0.5));
    if (!(pg_distance_max(n, sample->x, here->x) >
          LET_GROW * pg_distance_max(n, self->work, here->x)))
        return PG_OK;
    PG_TRY(by_slope ? pg_evaluate(problem, sample, INFINITY, PG_CAREFUL)
                    : pg_value(problem, sample->x, &sample->f));
    double charge = pg_penalty_change(problem, here->x, sample->x);
    bool no_higher = isfinite(sample->f) && sample->f + charge <= here->f + pg_runaway_noise(self);
    return no_higher && (!by_slope || pg_dot(n, sample->g, self->way) + 2 * charge <= 0)
               ? PG_DIVERGED
               : PG_OK;
}

pg_reason pg_check_way_ahead(const pg_runaway *self, const pg_estimate *estimate) {
    const pg_point *here = self->here;
    if (here->f < -NEAR_OVERFLOW || (here->g_norm > NEAR_OVERFLOW && here->f < 0))
        return pg_has_grown(self, 2) ? PG_DIVERGED : PG_OK;
    /* A stall has many causes, so the largest variable must have grown too. */
    return pg_has_grown(self, 1) && has_run_off(self, estimate) ? look_ahead(self, false) : PG_OK;
}

pg_reason pg_check_tail(const pg_runaway *self, const pg_estimate *estimate) {
    const pg_problem *problem = self->problem;
    bool spent = estimate->slope < 0 && -estimate->slope < PG_EPSILON * fabs(self->here->f);
    spent &= !(-estimate->escape_bend > PG_EPSILON * fabs(self->here->f)); /* a saddle is no tail */
    if (!spent || problem->differenced || !has_run_off(self, estimate))
        return PG_OK;
    for (int64_t i = 0; i < problem->n; i++) {
        double share = estimate->step[i] / (0.5 * self->way[i]);
        if (self->way[i] != 0 && !(share > 0 && STEPS_AHEAD * share <= 1))
            return PG_OK;
    }
    return look_ahead(self, true);
}
