/* A cheap test proposes to stop, and `certify` alone grants success; gtol is the only other way. */
#include "stopping/stopping.h"

#include "stopping/certificate.h"
#include "stopping/gtol.h"
#include "stopping/level_ground.h"
#include "stopping/progress.h"
#include "stopping/runaway.h"

/* A solution at zero is examined once the step is tol times this share of the largest iterate. */
#define ZERO_SCALE 1e-4

/* Steps seldom show the flattest direction, so it is taken to have at most this share of the
 * greatest curvature. A wrong guess costs only an examination, which is dearer without known walls.
 */
#define UNSEEN_FLATNESS 1e-3
#define UNSEEN_WITHOUT_WALLS 1e-4

/* Steps from differences are noise below about this share of x, and the model's are not. */
#define DIFFERENCED_STEP 1e-7

/* After a failed examination, the next waits for the step to shrink this much. */
#define RETRY_SHARE 0.1

/* A slope this small is about to lose its digits, and steps their length. */
#define NEAR_UNDERFLOW 1e-280

/* The fall that a saddle promises, beside what x changes f by, above which it is no rounding. */
#define CLEAR_SADDLE 1e-6

/* Futile examinations before the solve counts as stalled, and before it ends. */
enum { SETTLED = 2, MOST_FUTILE = 5 };

struct pg_stopping {
    const pg_problem *problem;
    const pg_options *options;
    const pg_point *here;
    pg_model *model;
    pg_certificate certificate;
    pg_runaway runaway;
    pg_progress progress;
    pg_point sample;
    pg_gtol gtol;
    const pg_estimate *estimate;     /* at the current point, or NULL */
    double residual;                 /* likewise, or NaN */
    double softness, least_softness; /* the range of s.s / s.y since the last long step */
    double largest;                  /* entry that x has had */
    double retry_below;              /* for the step's length beside x */
    bool factors_agree;  /* that it is near: they are of its whole face, which is regular */
    bool seems_singular; /* to the last direction that solved its own model */
};

pg_stopping *pg_stopping_create(const pg_problem *problem, const pg_options *options,
                                const pg_point *here, const double *reach, pg_model *model,
                                pg_arena *arena) {
    pg_stopping *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    *self = (pg_stopping){problem,
                          options,
                          here,
                          model,
                          .certificate = {problem, here, reach, options->tol,
                                          options->method == PG_DEFAULT_METHOD, &self->sample},
                          .runaway = {problem, here, .sample = &self->sample}};
    pg_point_create(&self->sample, problem, arena);
    double **vectors[] = {&self->runaway.way, &self->runaway.work, &self->progress.examined_at};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
    pg_gtol_create(&self->gtol, problem, here, options->gtol, arena);
    return self;
}

void pg_stopping_note_jump(pg_stopping *self) {
    self->estimate = NULL;
    self->factors_agree = false;
    self->residual = self->gtol.unit_step = NAN;
}

void pg_stopping_reset(pg_stopping *self) {
    pg_stopping_note_jump(self);
    pg_progress_reset(&self->progress, self->here);
    self->largest = self->here->x_norm;
    self->softness = 0;
    self->least_softness = INFINITY;
    self->retry_below = INFINITY;
    self->seems_singular = false;
    self->gtol.ratio = 1;
}

static pg_reason measure(pg_stopping *self, bool stalled) {
    self->estimate = NULL;
    pg_reason reason = pg_model_measure(
        self->model, self->here, stalled || self->progress.futile >= SETTLED, &self->estimate);
    /* A probe that the set could not project ends only the measurement. */
    if (reason != PG_OK)
        return pg_is_stall(reason) || reason == PG_DIVERGED ? PG_OK : reason;
    pg_progress_note_estimate(&self->progress, self->problem, self->here, self->estimate);
    return PG_OK;
}

/* The default method could not leave what looks like a clear saddle, so the model is wrong. */
static bool is_refuted(const pg_stopping *self) {
    double scaled = pg_product_norm(self->problem->n, self->estimate->root, self->here->x);
    return self->certificate.takes_model_steps &&
           -self->estimate->escape_bend > CLEAR_SADDLE * scaled * scaled;
}

/* What can be shown from the step at hand, without measuring the face. */
static pg_reason passes_on_sight(pg_stopping *self, const pg_outlook *outlook, bool *passes) {
    double steepness = self->certificate.here->g_norm;
    if (steepness > 0 && steepness < NEAR_UNDERFLOW)
        return PG_OK;
    *passes = outlook->exact && pg_step_is_within_tol(&self->certificate, outlook->step,
                                                      outlook->blur, outlook->blurred);
    if (!*passes && outlook->whole)
        *passes = pg_exact_fit_passes(&self->certificate, outlook->step, false);
    if (!outlook->aim)
        return PG_OK;
    const pg_estimate *bound;
    pg_reason reason =
        pg_model_bound(self->model, self->here, outlook->aim->beta, outlook->aim->target, &bound);
    if (reason == PG_OK)
        return pg_estimate_passes(&self->certificate, bound, false, passes);
    return reason == PG_DECLINED ? PG_OK : reason;
}

/* A wall can cut off the step that the gradient's rounding causes, and leave no sign of it. On a
 * singular face, a sharper one would only show the rounding of the data. */
static bool is_too_blunt(const pg_stopping *self) {
    return self->estimate && !self->estimate->singular && pg_is_blunt(self->problem->objective) &&
           pg_blur_matters(&self->certificate, self->estimate);
}

/* The certificate. With an outlook it judges the step at hand, and otherwise measures the model. */
static pg_reason certify(pg_stopping *self, const pg_outlook *outlook, bool stalled) {
    bool passes = false;
    if (outlook) {
        PG_TRY(passes_on_sight(self, outlook, &passes));
    } else {
        bool was_futile = self->progress.futile >= SETTLED;
        PG_TRY(measure(self, stalled));
        if (is_too_blunt(self))
            return PG_OK;
        bool settled = stalled || (was_futile && self->progress.futile > 0);
        const pg_estimate *estimate = self->estimate;
        /* The default method leaves a saddle if it can; the paper's stop there. */
        bool may_leave = self->certificate.takes_model_steps && !settled;
        if (estimate && !(estimate->escape_bend < 0 && (may_leave || is_refuted(self))))
            PG_TRY(pg_estimate_passes(&self->certificate, estimate, settled, &passes));
        /* A singular face has to be looked at, if x may have run along it. */
        bool excused = self->seems_singular && !pg_has_grown(&self->runaway, PG_SOMEWHAT_GROWN);
        bool vouched = true;
        if (passes && !self->factors_agree)
            PG_TRY(pg_model_vouches(self->model, excused, &vouched));
        if (!vouched)
            return certify(self, NULL, stalled);
        if (passes && (estimate->singular || estimate->open_ended))
            PG_TRY(pg_check_level_ground(&self->runaway, self->model, estimate));
        if (passes)
            PG_TRY(pg_check_degeneration(self->problem, self->here, estimate->singular));
        if (!passes && settled && estimate)
            passes = pg_exact_fit_passes(&self->certificate, estimate->step, true);
    }
    return passes ? PG_CONVERGED : PG_OK;
}

pg_reason pg_stopping_judge(pg_stopping *self, const pg_point *point, const pg_outlook *outlook) {
    if (pg_is_out_of_range(self->problem, point))
        return PG_OK;
    self->certificate.here = point;
    pg_reason ending = certify(self, outlook, false);
    self->certificate.here = self->here;
    return ending;
}

pg_verdict pg_stopping_examine(pg_stopping *self, bool stalled) {
    pg_reason ending;
    if (self->options->gtol < 0) {
        if ((ending = certify(self, NULL, stalled)) == PG_OK && is_too_blunt(self))
            return (pg_verdict){.too_blunt = true};
    } else if ((ending = pg_gtol_test(&self->gtol)) == PG_OK && !stalled) {
        ending = measure(self, false);
    }
    if (ending == PG_OK && self->estimate)
        ending = pg_check_tail(&self->runaway, self->estimate);
    if (ending == PG_OK && self->progress.futile >= MOST_FUTILE)
        ending = PG_NO_PROGRESS;
    return (pg_verdict){ending, .estimate = self->estimate};
}

static double assumed_softness(const pg_stopping *self) {
    double unseen = self->problem->set->describes_walls ? UNSEEN_FLATNESS : UNSEEN_WITHOUT_WALLS;
    return pg_max(self->softness, self->least_softness / unseen);
}

/* The likely distance to the solution beside x, from the step at hand. */
static double guess_distance(pg_stopping *self, const pg_outlook *outlook) {
    const pg_point *here = self->here;
    const double *reach = self->certificate.reach;
    int64_t n = self->problem->n;
    if (!outlook->step) {
        double size = pg_max(here->x_norm, ZERO_SCALE * self->largest);
        return outlook->aim->is_rounding ? 0
               : self->softness > 0      ? outlook->residual * assumed_softness(self) / size
                                         : INFINITY;
    }
    const double *unit = outlook->unit;
    double length = unit ? pg_ratio_max(n, outlook->step, unit) : pg_norm_max(n, outlook->step);
    double size =
        unit ? pg_max(pg_ratio_max(n, here->x, unit), ZERO_SCALE * pg_ratio_max(n, reach, unit))
             : pg_max(here->x_norm, ZERO_SCALE * self->largest);
    return length > 0 ? length / size : 0;
}

pg_verdict pg_stopping_review(pg_stopping *self, const pg_outlook *outlook) {
    const pg_options *options = self->options;
    self->residual = outlook->residual;
    self->seems_singular = outlook->whole ? outlook->singular : self->seems_singular;
    if (options->gtol >= 0)
        return (pg_verdict){pg_gtol_test_when_near(&self->gtol, outlook->aim, outlook->residual),
                            .estimate = NULL};
    pg_reason ending = outlook->exact || outlook->whole ? certify(self, outlook, false) : PG_OK;
    if (ending != PG_OK || self->estimate || outlook->converging)
        return (pg_verdict){ending, .estimate = NULL};

    double distance = guess_distance(self, outlook);
    bool finishes = self->problem->differenced && options->method == PG_DEFAULT_METHOD;
    double near = finishes ? pg_max(options->tol, DIFFERENCED_STEP) : options->tol;
    self->factors_agree |= outlook->exact && distance <= near;
    if (!(distance <= near && distance <= self->retry_below))
        return (pg_verdict){PG_OK, .estimate = NULL};
    self->retry_below = RETRY_SHARE * distance;
    ending = outlook->aim ? certify(self, outlook, false) : PG_OK;
    return ending == PG_OK ? pg_stopping_examine(self, false)
                           : (pg_verdict){ending, .estimate = NULL};
}

pg_reason pg_stopping_note_step(pg_stopping *self, const pg_step *step) {
    const pg_move *move = &step->move;
    double residual = self->residual;
    pg_stopping_note_jump(self);
    if (pg_is_out_of_range(self->problem, self->here))
        return PG_DIVERGED;
    if (residual < NEAR_UNDERFLOW && fabs(move->slope) + fabs(move->bend) < NEAR_UNDERFLOW)
        PG_TRY(pg_check_way_ahead(&self->runaway, NULL));
    self->largest = pg_max(self->largest, self->here->x_norm);
    bool local = move->length <= PG_LOCAL * pg_length_scale(self->problem, self->here);
    double softness = move->bend > 0 ? move->squares / move->bend : 0;
    self->least_softness =
        pg_min(softness > 0 ? softness : INFINITY, local ? self->least_softness : INFINITY);
    self->softness = local ? pg_max(softness, self->softness) : softness;
    return pg_progress_note_step(&self->progress, self->problem, self->here, move, residual)
               ? PG_NO_PROGRESS
               : PG_OK;
}

pg_reason pg_stopping_explain(pg_stopping *self, pg_reason stall) {
    if (stall == PG_NOT_A_PROJECTION || stall == PG_INEXACT_PROJECTION)
        return stall;
    pg_reason reason = pg_check_way_ahead(&self->runaway, self->estimate);
    if (reason == PG_DIVERGED || reason == PG_RAISED)
        return reason;
    return self->problem->differenced && stall != PG_DOMAIN_EDGE ? PG_NOISY_DIFFERENCES : stall;
}

pg_reason pg_stopping_unit_step(pg_stopping *self, double *length) {
    return pg_gtol_unit_step(&self->gtol, length);
}
