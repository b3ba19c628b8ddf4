/* The spectral step along the gradient, by the rule ABBmin of Frassoldati, Zanni and Zanghirati
 * (J. Ind. Manag. Optim. 4, 2008): Barzilai and Borwein's long step s.s / s.y when s is close to an
 * eigenvector, and otherwise the least of the recent short steps s.y / y.y. */
#include "directions/direction.h"
#include "sets/section.h"

/* A part of y normal to the set can make every short step look right, and far too short. */
enum { RECENT = 3, LONGEST_SHORT_RUN = 10 };

/* A step may be this many times the last one, or than x, and no more. */
#define MOST_GROWTH 1e3

/* The threshold between long and short steps adapts, as in Bonettini, Zanella and Zanni (Inverse
 * Problems 25, 2009). */
#define THRESHOLD_FALL 0.9
#define THRESHOLD_RISE 1.1
#define HIGHEST_THRESHOLD 0.9

/* With no curvature to go by, a step is at most BLIND_STEP times x. Once x - beta g is FAR_OUTSIDE
 * times x, the set is what limits the step and beta mostly adds rounding, so it grows slowly. */
#define BLIND_STEP 10
#define FAR_OUTSIDE 1e4
#define SLOW_GROWTH 4

typedef struct {
    const pg_problem *problem;
    const pg_options *options;
    double next; /* 0 until a step has shown some curvature */
    double short_steps[RECENT], threshold;
    int short_run;
    double reach; /* the largest x so far */
} spectral;

static void *create(const pg_resources *resources) {
    spectral *self = pg_allocate_struct(resources->arena, sizeof *self);
    if (!self)
        return NULL;
    self->problem = resources->problem;
    self->options = resources->options;
    return self;
}

static void forget_short_steps(spectral *self) {
    for (int k = 0; k < RECENT; k++)
        self->short_steps[k] = INFINITY;
}

static void reset(void *context) {
    spectral *self = context;
    self->next = 0;
    self->threshold = 0.5;
    self->short_run = 0;
    self->reach = self->problem->start_norm;
    forget_short_steps(self);
}

/* A short first step measures the curvature in whatever units the problem has. A gtol needs no
 * curvature, and says that the units are sensible. */
static double first_beta(spectral *self, const pg_site *site) {
    const pg_problem *problem = self->problem;
    const pg_point *here = site->here;
    double scale = pg_length_scale(problem, here);
    double length = self->options->gtol >= 0 && site->nit == 0
                        ? pg_max(here->x_norm, pg_min(problem->unit, 1))
                        : PG_FIRST_STEP * scale;
    double beta = pg_clamp(length / here->g_norm, PG_TINY, PG_HUGE);
    /* An iterative projection is at its best for moves no longer than x. */
    if (problem->set->iterative)
        return site->nit == 0 ? beta : pg_min(scale / here->g_norm, PG_HUGE);
    pg_face *face = site->face;
    pg_face_select(face, problem->set, here->x, here->g, NULL);
    double moving = pg_norm_max(problem->n, face->reduced); /* only this part can move x */
    bool flat = face->walls.known && !pg_walls_touch_round_row(&face->walls);
    return flat && moving > 0 ? beta * (here->g_norm / moving) : beta;
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    spectral *self = context;
    const pg_problem *problem = self->problem;
    if (!pg_uses_spectral_step(self->options))
        return PG_OK;
    double beta = self->next > 0 ? self->next : first_beta(self, site);
    double size = pg_max(self->reach, problem->start_norm > 0 ? 0 : problem->unit);
    if (!problem->set->separable)
        beta = pg_min(problem->set->horizon * size / site->here->g_norm, beta);
    proposal->beta = pg_clamp(beta, PG_TINY, PG_HUGE);
    return PG_OK;
}

/* y.y over the variables that moved, less the part of y normal to the set's row. */
static double free_gradient_change(const pg_problem *problem, const pg_lesson *lesson) {
    const pg_section *section = problem->set->section;
    const double *normal = section && section->equality ? section->normal : NULL;
    pg_vec squares = v_zero(), along = v_zero(), weight = v_zero();
    PG_EACH(problem->n, {
        pg_vec moved = v_differ(V_GET(lesson->to->x), V_GET(lesson->from->x));
        pg_vec y = v_keep(moved, v_sub(V_GET(lesson->to->g), V_GET(lesson->from->g)));
        squares = v_fma(y, y, squares);
        if (normal) {
            pg_vec a = v_keep(moved, V_GET(normal));
            along = v_fma(a, y, along);
            weight = v_fma(a, a, weight);
        }
    });
    double total = v_sum(weight), shared = v_sum(along);
    return v_sum(squares) - (total > 0 ? shared * shared / total : 0);
}

static void choose_long_or_short(spectral *self, const pg_lesson *lesson, double long_step) {
    double *recent = self->short_steps;
    double short_step = lesson->step->move.bend / free_gradient_change(self->problem, lesson);
    memmove(recent + 1, recent, (RECENT - 1) * sizeof *recent);
    recent[0] = short_step > 0 ? pg_min(short_step, long_step) : long_step;
    bool shorten = recent[0] < self->threshold * long_step && self->short_run < LONGEST_SHORT_RUN;
    self->short_run = shorten ? self->short_run + 1 : 0;
    for (int k = 0; k < RECENT && shorten; k++)
        self->next = pg_min(self->next, recent[k]);
    self->threshold = shorten ? THRESHOLD_FALL * self->threshold
                              : pg_min(THRESHOLD_RISE * self->threshold, HIGHEST_THRESHOLD);
}

static void learn(void *context, const pg_lesson *lesson) {
    spectral *self = context;
    const pg_problem *problem = self->problem;
    const pg_step *step = lesson->step;
    const pg_move *move = &step->move;
    const pg_point *here = lesson->to;
    if (!pg_uses_spectral_step(self->options))
        return;
    self->reach = pg_max(self->reach, here->x_norm);
    double scale = pg_max(here->x_norm, move->length);
    /* The beta of a gradient step like the last one, per unit of length. */
    double per_length =
        (lesson->own ? step->alpha * step->beta : move->squares / -move->slope) / move->length;
    if (move->bend > 0) {
        double long_step = move->squares / move->bend;
        self->next =
            pg_min(long_step, MOST_GROWTH * per_length * pg_max(scale, problem->start_norm));
        if (lesson->own)
            choose_long_or_short(self, lesson, long_step);
        return;
    }
    per_length *= pg_min(lesson->from->g_norm / here->g_norm, 1);
    double longer = per_length * pg_min(MOST_GROWTH * move->length, BLIND_STEP * scale);
    /* Another step may have been cut short by a constraint, which says nothing about beta. */
    self->next = lesson->own ? longer : pg_max(longer, self->next);
    if (lesson->own && !problem->set->separable)
        self->next = pg_min(self->next, pg_max(SLOW_GROWTH * step->alpha * step->beta,
                                               FAR_OUTSIDE * scale / here->g_norm));
    forget_short_steps(self);
}

const pg_direction pg_gradient = {PG_STEP_GRADIENT, false, create, reset, propose, learn};
