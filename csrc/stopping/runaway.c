#include "stopping/runaway.h"

#include "problem/differences.h"

/* Level ground ends within this share of the way back, if not at once. A slope there of less than
 * FADED times that at the start falls faster than any low power of the distance: it is a tail. */
#define EDGE 0.02
#define FADED 1e-9

/* Rounding can hide a tail before it has faded that far. Then it is enough to be within BARELY_SEEN
 * times the rounding; and to have DIMMED, where effects cancel and leave more of it. */
#define DIMMED 1e-6
#define BARELY_SEEN 1e2

/* x has run off once it is this many times the start and the set, and a slope hidden in rounding
 * could account for this share of the fall in f. */
#define GROWN 1e3
#define SWAMPED 1e-3

/* A variable whose Newton step is more than this share of it has not settled. */
#define UNSETTLED 1e-4

#define NEAR_OVERFLOW 1e290

/* A tail is looked along for at least this many of Newton's steps. */
#define STEPS_AHEAD 10

enum { MOST_HALVINGS = 4, VALUE_ROUNDINGS = 64 };

static double original_size(const pg_problem *problem) {
    return pg_max(problem->start_norm > 0 ? problem->start_norm : problem->unit,
                  problem->set->size);
}

bool pg_is_out_of_range(const pg_problem *problem, const pg_point *here) {
    double origin = pg_max(original_size(problem), problem->unit);
    /* Squares of x must stay within range, and so must those of f's terms. */
    return here->x_norm > pg_max(pg_min(1e75 * origin, 1e150), GROWN * origin);
}

static pg_reason visit(const pg_runaway *self, double share) {
    pg_add_scaled(self->problem->n, self->here->x, share, self->way, self->work);
    return pg_project(self->problem, self->work, self->sample->x);
}

typedef struct {
    double seen, rounding; /* `seen` is 0 if it is no more than that */
} reading;

/* The size of the slope along the way, at a share of it back towards the start. Differences would
 * lengthen their steps until they reached the slope, so `by_values` reads the rise in f instead. */
static pg_reason look_back(const pg_runaway *self, bool by_values, double share, reading *out) {
    const pg_problem *problem = self->problem;
    pg_point *sample = self->sample;
    PG_TRY(visit(self, -share));
    if (by_values) {
        PG_TRY(pg_value(problem, sample->x, &sample->f));
        *out = (reading){fabs(sample->f - self->here->f),
                         VALUE_ROUNDINGS * pg_value_rounding(problem, self->here)};
    } else {
        PG_TRY(pg_evaluate(problem, sample, INFINITY, PG_CAREFUL));
        *out =
            (reading){fabs(pg_dot(problem->n, sample->g, self->way)),
                      problem->differenced ? pg_dot_magnitude(problem->n, sample->error, self->way)
                                           : pg_model_hidden_change(self->model, self->way)};
    }
    out->seen = !isfinite(sample->f) ? INFINITY : out->seen > out->rounding ? out->seen : 0;
    return PG_OK;
}

static bool is_faint(reading edge, double steepest, bool dead) {
    double hidden = BARELY_SEEN * edge.rounding;
    return edge.seen < pg_max(FADED * steepest, dead ? hidden : pg_min(hidden, DIMMED * steepest));
}

static pg_reason has_faded(const pg_runaway *self, bool dead, bool *faded) {
    bool by_values = dead && self->problem->differenced;
    reading edge, next;
    double level = 0, sloped = 1;
    *faded = false;
    PG_TRY(look_back(self, by_values, 1, &edge));
    if (edge.seen == 0)
        return PG_OK;
    double steepest = pg_min(edge.seen, fabs(self->problem->start_value - self->here->f));
    /* One long step can land far beyond the edge, so the distance from the start is bisected. */
    for (double share = EDGE; sloped - level > EDGE * (1 - level) && level < 1 - 1e-9;
         share = 0.5 * (level + sloped)) {
        PG_TRY(look_back(self, by_values, share, &next));
        *(next.seen > 0 ? &sloped : &level) = share;
        edge = next.seen > 0 ? next : edge;
    }
    if (is_faint(edge, steepest, dead)) /* that may be the very edge */
        PG_TRY(look_back(self, by_values, sloped + EDGE * (1 - sloped), &edge));
    *faded = is_faint(edge, steepest, dead);
    return PG_OK;
}

static pg_reason runaway_ending(const pg_runaway *self) {
    return self->here->x_norm > self->problem->set->size ? PG_DIVERGED : PG_NO_PROGRESS;
}

/* Where the set bends the way back, it leaves the level ground for a reason of its own. */
static pg_reason shorten_to_fit(const pg_runaway *self) {
    int64_t n = self->problem->n;
    for (int halvings = 0; halvings < MOST_HALVINGS; halvings++) {
        PG_TRY(visit(self, -1));
        if (pg_distance_max(n, self->work, self->sample->x) <= FADED * pg_norm_max(n, self->way))
            return PG_OK;
        pg_scale(n, 0.5, self->way, self->way);
    }
    pg_fill(n, 0, self->way);
    return PG_OK;
}

/* Whether a variable has no effect on f, or none that differences could be sure of. */
static bool is_dead(const pg_runaway *self, const pg_estimate *estimate, int64_t i) {
    const pg_point *here = self->here;
    if (!self->problem->differenced)
        return here->g[i] == 0 && estimate->root[i] == 0;
    double size = pg_max(fabs(here->x[i]), fabs(here->x[i] - self->problem->origin[i]));
    double scaled = estimate->root[i] * size;
    return fabs(here->g[i]) * size + scaled * scaled <=
           BARELY_SEEN * VALUE_ROUNDINGS * pg_value_rounding(self->problem, here);
}

pg_reason pg_check_level_ground(const pg_runaway *self, const pg_estimate *estimate) {
    const pg_problem *problem = self->problem;
    const pg_point *here = self->here;
    int64_t n = problem->n;
    pg_subtract(n, here->x, problem->origin, self->way);
    if (here->x_norm > GROWN * original_size(problem) &&
        pg_model_hidden_change(self->model, self->way) > SWAMPED * (problem->start_value - here->f))
        return PG_DIVERGED;
    if (problem->quadratic)
        return PG_OK;

    /* First the variables that have no effect at all, then the directions in which effects cancel.
     */
    bool faded = false;
    for (int dead = 1; dead >= 0 && !faded; dead--) {
        for (int64_t i = 0; i < n; i++)
            self->way[i] = is_dead(self, estimate, i) == dead ? here->x[i] - problem->origin[i] : 0;
        if (!dead)
            pg_model_level_part(self->model, self->way);
        if (!dead && pg_norm_max(n, self->way) > 0)
            PG_TRY(shorten_to_fit(self));
        if (pg_norm_max(n, self->way) > 0)
            PG_TRY(has_faded(self, dead, &faded));
    }
    return faded ? runaway_ending(self) : PG_OK;
}

static double value_noise(const pg_runaway *self) {
    return VALUE_ROUNDINGS * PG_EPSILON * fabs(self->here->f);
}

/* Sets the way by which x has run off, if it has. f may rise with the settled variables, and that
 * does not hold back one that is on a tail, so they are left out. */
static bool has_run_off(const pg_runaway *self, const pg_estimate *estimate) {
    const pg_problem *problem = self->problem;
    const pg_point *here = self->here;
    if (!(problem->start_value - here->f > 100 * value_noise(self) &&
          here->x_norm > original_size(problem)))
        return false;
    for (int64_t i = 0; i < problem->n; i++) {
        double doubt = estimate ? fabs(estimate->step[i]) + estimate->uncertainty[i] : INFINITY;
        bool settled = doubt <= UNSETTLED * fabs(here->x[i]) && estimate && estimate->root[i] > 0;
        self->way[i] = settled ? 0 : here->x[i] - problem->origin[i];
    }
    return pg_norm_max(problem->n, self->way) > 0;
}

/* Half as far again, the set still lets x grow and f is no higher; nor rising, with `by_slope`. */
static pg_reason look_ahead(const pg_runaway *self, bool by_slope) {
    const pg_problem *problem = self->problem;
    const pg_point *here = self->here;
    pg_point *sample = self->sample;
    int64_t n = problem->n;
    PG_TRY(visit(self, 0.5));
    double wanted = pg_norm_max(n, self->work) - here->x_norm;
    if (!(wanted > 0 && pg_norm_max(n, sample->x) - here->x_norm > 0.1 * wanted))
        return PG_OK;
    PG_TRY(by_slope ? pg_evaluate(problem, sample, INFINITY, PG_CAREFUL)
                    : pg_value(problem, sample->x, &sample->f));
    bool no_higher = isfinite(sample->f) && sample->f <= here->f + value_noise(self);
    return no_higher && (!by_slope || pg_dot(n, sample->g, self->way) <= 0) ? PG_DIVERGED : PG_OK;
}

pg_reason pg_check_way_ahead(const pg_runaway *self, const pg_estimate *estimate) {
    const pg_point *here = self->here;
    if (here->f < -NEAR_OVERFLOW || (here->g_norm > NEAR_OVERFLOW && here->f < 0))
        return here->x_norm > 2 * original_size(self->problem) ? PG_DIVERGED : PG_OK;
    return has_run_off(self, estimate) ? look_ahead(self, false) : PG_OK;
}

pg_reason pg_check_tail(const pg_runaway *self, const pg_estimate *estimate) {
    const pg_problem *problem = self->problem;
    bool spent = estimate->slope < 0 && -estimate->slope < PG_EPSILON * fabs(self->here->f);
    if (!spent || problem->differenced || !has_run_off(self, estimate))
        return PG_OK;
    for (int64_t i = 0; i < problem->n; i++) {
        double share = estimate->step[i] / (0.5 * self->way[i]);
        if (self->way[i] != 0 && !(share > 0 && STEPS_AHEAD * share <= 1))
            return PG_OK;
    }
    return look_ahead(self, true);
}
