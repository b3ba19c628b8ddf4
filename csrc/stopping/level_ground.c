#include "stopping/level_ground.h"

/* Level ground ends within this share of the way back, if not at once. A slope there of less than
 * FADED times that at the start falls faster than any low power of the distance: it is a tail. */
#define EDGE 0.02
#define FADED 1e-9

/* Rounding can hide a tail before it has faded that far. Then it is enough to be within BARELY_SEEN
 * times the rounding; and to have DIMMED, where effects cancel and leave more of it. */
#define DIMMED 1e-6
#define BARELY_SEEN 1e2

/* The edge is found to this share of its distance from the nearer end, unless that is as good as
 * none. No power of so coarse a distance is as small as UNDERFLOWING; the end of an exponential is.
 */
#define RESOLUTION 1e-3
#define AT_AN_END 1e-9
#define UNDERFLOWING 1e-100

/* After x has grown, a slope hidden in rounding that could account for this share of the fall in f
 * is taken to be its cause. */
#define SWAMPED 1e-3

/* Beside such a hidden change, an f below this share is an exact fit. */
#define EXACT_FIT 1e-6

typedef struct {
    double seen, rounding; /* `seen` is 0 if it is no more than that */
} reading;

/* The size of the slope along the way, at a share of it back towards the start. Differences would
 * lengthen their steps until they reached the slope, so without a gradient it is the rise in f. */
static pg_reason look_back(const pg_runaway *self, const pg_model *model, double share,
                           reading *out) {
    const pg_problem *problem = self->problem;
    pg_point *sample = self->sample;
    PG_TRY(pg_runaway_visit(self, -share));
    if (problem->differenced) {
        PG_TRY(pg_value(problem, sample->x, &sample->f));
        *out = (reading){fabs(sample->f - self->here->f), pg_runaway_noise(self)};
    } else {
        PG_TRY(pg_evaluate(problem, sample, INFINITY, PG_CAREFUL));
        *out = (reading){fabs(pg_dot(problem->n, sample->g, self->way)),
                         pg_model_hidden_change(model, self->way)};
    }
    out->seen = !isfinite(sample->f) ? INFINITY : out->seen > out->rounding ? out->seen : 0;
    return PG_OK;
}

static bool is_faint(reading edge, double steepest, bool dead) {
    double hidden = BARELY_SEEN * edge.rounding;
    return edge.seen < pg_max(FADED * steepest, dead ? hidden : pg_min(hidden, DIMMED * steepest));
}

/* A variable that has shrunk onto a plateau has the edge within a few times its own size. */
static double first_share(const pg_runaway *self) {
    double share = EDGE;
    for (int64_t i = 0; i < self->problem->n; i++)
        if (self->here->x[i] != 0)
            share = pg_min(fabs(self->here->x[i] / self->way[i]), share);
    return pg_max(share, AT_AN_END);
}

static pg_reason has_faded(const pg_runaway *self, const pg_model *model, bool dead, bool *faded) {
    reading edge, next;
    double level = 0, sloped = 1;
    *faded = false;
    if (pg_norm_max(self->problem->n, self->way) == 0)
        return PG_OK;
    PG_TRY(look_back(self, model, 1, &edge));
    if (edge.seen == 0)
        return PG_OK;
    double steepest = pg_min(edge.seen, fabs(self->problem->start_value - pg_total(self->here)));
    /* One long step can land far beyond the edge, so the distance from the start is bisected. */
    for (double share = first_share(self);
         sloped - level > (level > 0 ? RESOLUTION * pg_min(level, 1 - level) : EDGE) &&
         level < 1 - AT_AN_END;
         share = 0.5 * (level + sloped)) {
        PG_TRY(look_back(self, model, share, &next));
        *(next.seen > 0 ? &sloped : &level) = share;
        edge = next.seen > 0 ? next : edge;
    }
    *faded = is_faint(edge, steepest, dead);
    if (!*faded || edge.seen <= UNDERFLOWING * steepest)
        return PG_OK;
    /* A faint slope may be that of the very edge. */
    PG_TRY(look_back(self, model, sloped + EDGE * (1 - sloped), &edge));
    *faded = is_faint(edge, steepest, dead);
    return PG_OK;
}

/* Whether a variable has no effect on f, or none that differences could be sure of. */
static bool is_dead(const pg_runaway *self, const pg_estimate *estimate, int64_t i) {
    const pg_point *here = self->here;
    if (!self->problem->differenced)
        return here->g[i] == 0 && estimate->root[i] == 0;
    double size = pg_max(fabs(here->x[i]), fabs(here->x[i] - self->problem->origin[i]));
    double scaled = estimate->root[i] * size;
    return fabs(here->g[i]) * size + scaled * scaled <= BARELY_SEEN * pg_runaway_noise(self);
}

/* Nothing leads far along a valley of solutions. This one was followed downhill, as by two terms of
 * a fit that grow to cancel each other, until its slope was lost in their rounding. */
static bool valley_could_hide_f(const pg_runaway *self, const pg_model *model) {
    double hidden = pg_model_hidden_change(model, self->way), value = fabs(self->here->f);
    bool grown = false;
    for (int64_t i = 0; i < self->problem->n; i++) {
        double origin = fabs(self->problem->origin[i]);
        grown |=
            fabs(self->way[i]) > PG_GROWN * (origin > 0 ? origin : pg_original_size(self->problem));
    }
    return grown && hidden > value && value > EXACT_FIT * hidden;
}

/* A quadratic has one slope all along a level direction. Far out that is lost in rounding, but not
 * where the way along it began, since the rounding is in proportion to x. */
static pg_reason check_level_part(const pg_runaway *self, const pg_model *model,
                                  const pg_estimate *estimate) {
    const pg_problem *problem = self->problem;
    pg_point *back = self->sample;
    int64_t n = problem->n;
    if (problem->penalty || !pg_has_grown(self, PG_SOMEWHAT_GROWN))
        return PG_OK;
    pg_model_level_part(model, self->way);
    pg_subtract(n, self->here->x, self->way, back->x);
    PG_TRY(pg_evaluate(problem, back, INFINITY, PG_CAREFUL));
    double nearer = pg_product_norm(n, estimate->root, back->x) /
                    pg_product_norm(n, estimate->root, self->here->x);
    double noise = nearer * pg_model_hidden_change(model, self->way) / PG_ROUNDING +
                   PG_EPSILON * pg_dot_magnitude(n, back->g, self->way);
    return -pg_dot(n, back->g, self->way) > PG_STALLED_ROUNDING * noise ? PG_DIVERGED : PG_OK;
}

pg_reason pg_check_level_ground(const pg_runaway *self, const pg_model *model,
                                const pg_estimate *estimate) {
    const pg_problem *problem = self->problem;
    const pg_point *here = self->here;
    int64_t n = problem->n;
    pg_subtract(n, here->x, problem->origin, self->way);
    bool swamped = pg_model_hidden_change(model, self->way) >
                   SWAMPED * (problem->start_value - pg_total(here));
    if (swamped && pg_has_grown(self, PG_GROWN))
        return PG_DIVERGED;
    if (problem->quadratic)
        return check_level_part(self, model, estimate);
    /* A ratio's slopes, and so their rounding, grow without bound as x shrinks to its pole. */
    if (swamped && PG_GROWN * here->x_norm < problem->start_norm)
        return PG_NO_PROGRESS;
    /* Otherwise it fades only as x grows, and a look back along its level ray may meet the pole. */
    if (problem->objective->is_ratio && !pg_has_outgrown_set(self))
        return PG_OK;

    /* First the variables with no effect at all, then the directions in which effects cancel. */
    bool faded;
    for (int64_t i = 0; i < n; i++)
        self->way[i] = is_dead(self, estimate, i) ? self->way[i] : 0;
    PG_TRY(has_faded(self, model, true, &faded));
    if (!faded) {
        for (int64_t i = 0; i < n; i++)
            self->way[i] = here->x[i] - problem->origin[i] - self->way[i];
        pg_model_level_part(model, self->way);
        faded = valley_could_hide_f(self, model);
    }
    if (!faded)
        PG_TRY(has_faded(self, model, false, &faded));
    return !faded ? PG_OK : pg_has_outgrown_set(self) ? PG_DIVERGED : PG_NO_PROGRESS;
}
