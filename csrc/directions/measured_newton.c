/* The step that a failed certificate leaves behind: Newton's on the measured model, or one of
 * negative curvature where that promises more (More and Sorensen, Math. Programming 16, 1979). */
#include "directions/direction.h"

/* No test relative to a variable can pass on its way to zero, but zero itself is easily judged. A
 * step goes all the way if it would leave only this share of itself, or if the variable has shrunk
 * to this share of what it was and still falls by a tenth, as it does when f is x^4. */
#define NEARLY_ZERO 1e-6

/* Negative curvature is followed only where it promises this many times what Newton's step does,
 * since its promise rests on a far longer step. */
#define ESCAPE_GAIN 1e3

typedef struct {
    const pg_problem *problem;
    double *direction;
} measured_newton;

static void *create(const pg_resources *resources) {
    measured_newton *self = pg_allocate_struct(resources->arena, sizeof *self);
    if (self)
        *self = (measured_newton){resources->problem,
                                  pg_doubles(resources->arena, resources->problem->n)};
    return self;
}

/* The blur is that of an ordinary gradient. A sharpened one's step is real, and would be spoilt. */
static bool may_be_noise(const pg_objective *objective, const pg_estimate *estimate, int64_t i) {
    bool sharpened = objective->sharp && (!objective->by_residual || objective->close_fit);
    return !sharpened && fabs(estimate->step[i]) <= 2 * estimate->blur[i];
}

static bool heads_for_zero(const measured_newton *self, const pg_site *site, int64_t i) {
    const pg_estimate *estimate = site->estimate;
    double x = site->here->x[i], step = estimate->step[i];
    if (x == 0)
        return may_be_noise(self->problem->objective, estimate, i);
    return fabs(x + step) <=
               NEARLY_ZERO * fabs(step) + pg_min(estimate->uncertainty[i], fabs(step)) ||
           (fabs(x) <= NEARLY_ZERO * site->reach[i] && step / x <= -1.0 / PG_STEPS_TO_ZERO &&
            step / x >= -1);
}

/* A round wall lets go of a variable as it nears zero, and is projected onto anyway. */
static bool is_tied(const pg_walls *walls, int64_t i) {
    for (const pg_wall *wall = walls->rows; wall < walls->rows + walls->count; wall++)
        if (pg_wall_touches(wall) && wall->curvature == 0 && i >= wall->start &&
            i < wall->start + wall->length && wall->normal[i - wall->start] != 0)
            return true;
    return false;
}

/* Returns whether any variable's step changed by more than rounding would have. */
static bool step_onto_zero(measured_newton *self, const pg_site *site) {
    const pg_walls *walls = &site->face->walls;
    bool stretched = false;
    for (int64_t i = 0; i < self->problem->n; i++) {
        double x = site->here->x[i];
        if (!heads_for_zero(self, site, i) || walls->lower[i] > 0 || walls->upper[i] < 0 ||
            is_tied(walls, i))
            continue;
        stretched |= fabs(x + self->direction[i]) > PG_LOCAL * fabs(x);
        self->direction[i] = -x;
    }
    return stretched;
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    measured_newton *self = context;
    const pg_estimate *estimate = site->estimate;
    int64_t n = self->problem->n;
    pg_course *course = &proposal->course;
    *course = (pg_course){self->direction, NULL, site->face, .may_lengthen = true};
    double gain = -(estimate->slope + 0.5 * estimate->bend);
    if (-(estimate->escape_slope + 0.5 * estimate->escape_bend) > ESCAPE_GAIN * pg_max(gain, 0)) {
        pg_copy(n, estimate->escape, self->direction);
        course->slope = estimate->escape_slope;
        course->bend = estimate->escape_bend;
        return PG_OK;
    }
    if (!(estimate->slope < 0 && pg_all_finite(n, estimate->step)))
        return PG_DECLINED;
    pg_copy(n, estimate->step, self->direction);
    bool stretched = step_onto_zero(self, site);
    course->slope = estimate->slope;
    course->bend = estimate->open_ended ? NAN : estimate->bend;
    course->cornered = estimate->blocked && site->face->curved;
    course->inside = estimate->inside && !(stretched && site->face->walls.count > 0);
    return PG_OK;
}

const pg_direction pg_measured_newton = {PG_STEP_NEWTON,   true,    create,
                                         pg_reset_nothing, propose, pg_learn_nothing};
