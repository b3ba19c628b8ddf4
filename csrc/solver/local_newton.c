/* Newton's step for an objective whose curvature changes: to the minimum of its local quadratic
 * over the whole set. The step is kept within a trust region by damping, each variable in its own
 * unit, as in More's Levenberg-Marquardt method (Lecture Notes in Math. 630, 1978). */
#include "problem/local.h"
#include "solver/local_solver.h"

/* A solution is close once a step promises less than this share of f, or is this share of x. */
#define CLOSE_GAIN 1e-4
#define CLOSE_STEP 1e-5

/* A quadratic certifies nothing over a step of more strain than this. Towards a barrier, a step
 * goes at most MOST_STRAIN of the way. */
#define SLIGHT_STRAIN 1e-2
#define MOST_STRAIN 0.9

/* A variable on its way to zero is taken to have this share of the largest size it has had. */
#define SHRUNK 1e-4

/* Steps converge while each is less than this share of the last. */
#define SHRINKING 0.1

/* Shares of the promised gain, below which the region shrinks and above which it grows. */
#define POOR 0.25
#define GOOD 0.75

/* A damped step is between these multiples of the radius, unless so many dampings have missed. */
#define SHORTEST 0.6
#define LONGEST 1.2
enum { MOST_DAMPINGS = 12 };

/* The first damping, the factor between guesses while one side is unknown, and the least. */
#define FIRST_DAMPING 1e-2
#define DAMPING_FACTOR 10
#define LEAST_DAMPING 1e-14

/* The share of a variable's stiffness that is kept from one step to the next. */
#define MEMORY 0.5

/* Within the region, no variable moves by more than this many times the largest it has been. One
 * that has all but lost its effect would otherwise be flung away. */
#define FLING 4

/* A curvature that is off by this share along so many steps in a row is wrong, or no guide. The
 * other directions then take over, for longer each time. */
#define MISFIT 0.6
enum { MOST_MISFITS = 8, DECLINES_PER_STRIKE = 4 };

typedef struct {
    const pg_problem *problem, *local;
    pg_local_solver *solver;
    pg_curvature curvature;
    double *stiffness; /* the largest that each entry of the diagonal has lately been */
    double *roots;     /* of the stiffness by which steps are measured */
    double *added, *target, *direction, *blurred, *sizes;
    double radius, damping;
    bool close, arrived;
    int64_t misfits, strikes, declines;

    /* Of the last proposal. */
    double length, promise, bend;
    bool pending; /* no step has followed from it */
} local_newton;

static void *create(const pg_resources *resources) {
    const pg_problem *problem = resources->problem;
    pg_arena *arena = resources->arena;
    if (!problem->objective->has_curvature)
        return NULL;
    local_newton *self = pg_allocate_struct(arena, sizeof *self);
    const pg_problem *local = pg_local_create(problem);
    if (arena->failed)
        return NULL;
    *self = (local_newton){problem, local, .solver = pg_local_solver_create(local, resources)};
    double **vectors[] = {&self->stiffness, &self->roots,   &self->added, &self->target,
                          &self->direction, &self->blurred, &self->sizes};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
    return self;
}

static void reset(void *context) {
    local_newton *self = context;
    pg_fill(self->problem->n, 0, self->stiffness);
    pg_local_solver_reset(self->solver);
    self->radius = NAN;
    self->damping = FIRST_DAMPING;
    self->misfits = self->strikes = self->declines = 0;
    self->close = self->arrived = self->pending = false;
}

static void choose_metric(local_newton *self, const pg_site *site) {
    int64_t n = self->problem->n;
    PG_EACH(n, {
        pg_vec remembered = v_mul(v_splat(MEMORY), V_GET(self->stiffness));
        pg_vec stiffness = v_max(v_abs(V_GET(self->curvature.diagonal)), remembered);
        V_PUT(self->stiffness, stiffness);
        V_PUT(self->roots, v_sqrt(stiffness));
    });
    double size = pg_product_norm(n, self->roots, site->here->x);
    if (isnan(self->radius))
        self->radius = size > 0 && !self->problem->objective->is_barrier ? size : INFINITY;
    double floor = pg_min(self->radius, size) / FLING;
    for (int64_t i = 0; i < n && self->radius < INFINITY; i++)
        if (site->reach[i] > 0)
            self->roots[i] = pg_max(pg_min(floor / site->reach[i], sqrt(PG_HUGE)), self->roots[i]);
}

static pg_reason solve(local_newton *self, const pg_site *site, double damping,
                       pg_proposal *proposal) {
    const pg_problem *problem = self->problem;
    const double *gradient = self->curvature.gradient;
    int64_t n = problem->n;
    pg_point centre = *site->here;
    if (gradient) {
        pg_copy(n, gradient, self->blurred);
        centre.g = self->blurred;
    }
    PG_EACH(damping > 0 ? n : 0,
            V_PUT(self->added,
                  v_mul(v_mul(v_splat(damping), V_GET(self->roots)), V_GET(self->roots))););
    pg_local_pose(self->local, centre.x, centre.g, &self->curvature,
                  damping > 0 ? self->added : NULL);
    pg_site inner = {&centre, .reach = site->reach, .astray = !self->arrived};
    PG_TRY(pg_local_solve(self->solver, &inner, proposal));
    pg_course *course = &proposal->course;
    double bend, slope = course->slope;
    if (isnan(slope) || problem->penalty)
        slope = pg_dot(n, centre.g, course->direction) +
                pg_penalty_change(problem, centre.x, course->target);
    PG_TRY(pg_local_bend(self->local, course->direction, &bend));
    course->slope = problem->inexact ? slope : course->slope;
    course->bend = bend < 0 || (problem->inexact && self->curvature.sure) ? bend : NAN;
    self->bend = bend;
    self->promise = -(slope + 0.5 * bend);
    self->length = pg_product_norm(n, self->roots, course->direction);
    return isfinite(self->length + self->promise) ? PG_OK : PG_DECLINED;
}

static bool step_is_slight(const local_newton *self, const pg_point *here) {
    return self->length <= CLOSE_STEP * pg_product_norm(self->problem->n, self->roots, here->x);
}

static bool looks_close(const local_newton *self, const pg_point *here) {
    return self->promise <= CLOSE_GAIN * fabs(pg_total(here)) || step_is_slight(self, here);
}

/* The inverse of the length is nearly linear in the damping, though not across many decades. */
static pg_reason damp(local_newton *self, const pg_site *site, pg_proposal *proposal) {
    double low = 0, high = INFINITY;
    for (int guess = 1;; guess++) {
        PG_TRY(solve(self, site, self->damping, proposal));
        double ratio = self->length / self->radius;
        bool enough = ratio >= SHORTEST || self->damping <= LEAST_DAMPING;
        if ((ratio <= LONGEST && enough) || guess == MOST_DAMPINGS)
            return PG_OK;
        *(ratio > 1 ? &low : &high) = self->damping;
        self->damping = low == 0           ? high * pg_min(ratio, 1.0 / DAMPING_FACTOR)
                        : high == INFINITY ? low * pg_max(ratio, DAMPING_FACTOR)
                                           : sqrt(low) * sqrt(high);
        self->damping = pg_clamp(self->damping, LEAST_DAMPING, sqrt(PG_HUGE));
    }
}

static void cut_short(local_newton *self, const pg_point *here, double share, pg_course *course) {
    int64_t n = self->problem->n;
    pg_scale(n, share, course->direction, self->direction);
    pg_add_scaled(n, here->x, 1, self->direction, self->target);
    *course =
        (pg_course){self->direction, self->target, .slope = share * course->slope, .bend = NAN};
    self->arrived = false;
}

/* Adds the gradient's errors to those of the solve. A variable that a wall holds has neither. */
static void add_doubt(local_newton *self, const pg_point *here, pg_proposal *proposal) {
    const pg_set *set = self->problem->set;
    const double *doubt = self->curvature.doubt;
    for (int64_t i = 0; i < set->n; i++) {
        double x = here->x[i];
        double inside = proposal->blurred ? proposal->blurred[i]
                                          : !set->lower || (set->lower[i] < x && x < set->upper[i]);
        self->blurred[i] = inside > 0 ? inside * proposal->blur + doubt[i] : 0;
    }
    proposal->blur = 1;
    proposal->blurred = self->blurred;
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    local_newton *self = context;
    const pg_problem *problem = self->problem;
    const pg_point *here = site->here;
    bool barrier = problem->objective->is_barrier;
    if (self->declines > 0) {
        self->declines--;
        return PG_DECLINED;
    }
    double last_length = self->arrived ? self->length : 0;
    PG_TRY(pg_curvature_at(problem, here->x, self->close, &self->curvature));
    choose_metric(self, site);
    PG_TRY(solve(self, site, 0, proposal));
    self->close = looks_close(self, here);
    if (self->close && self->curvature.provisional) {
        PG_TRY(pg_curvature_at(problem, here->x, true, &self->curvature));
        PG_TRY(solve(self, site, 0, proposal));
    }
    proposal->exact &= self->curvature.sure;
    /* A step that ends the solve needs no trust. */
    if (self->length > LONGEST * self->radius && !(proposal->exact && step_is_slight(self, here))) {
        PG_TRY(damp(self, site, proposal));
        proposal->exact = false;
    }
    self->pending = self->arrived = true;
    double strain = barrier || proposal->exact ? pg_strain(problem, proposal->course.direction) : 0;
    if (barrier && strain > MOST_STRAIN)
        cut_short(self, here, MOST_STRAIN / strain, &proposal->course);
    proposal->exact &= strain <= SLIGHT_STRAIN;
    PG_EACH(problem->n, {
        pg_vec least = v_max(v_mul(v_splat(SHRUNK), V_GET(site->reach)), v_splat(DBL_MIN));
        V_PUT(self->sizes, v_max(v_abs(V_GET(here->x)), least));
    });
    proposal->unit = self->sizes;
    proposal->converging =
        proposal->exact && self->length > 0 && self->length < SHRINKING * last_length;
    if (proposal->exact && self->curvature.doubt)
        add_doubt(self, here, proposal);
    return PG_OK;
}

static void judge_curvature(local_newton *self, const pg_step *step) {
    double seen = step->move.bend, expected = step->alpha * self->bend * step->alpha;
    bool misfit = fabs(seen - expected) > MISFIT * pg_max(fabs(seen), fabs(expected));
    self->misfits = misfit && !self->curvature.sure ? self->misfits + 1 : 0;
    if (self->misfits < MOST_MISFITS)
        return;
    self->misfits = 0;
    self->declines = DECLINES_PER_STRIKE * ++self->strikes;
}

static void learn(void *context, const pg_lesson *lesson) {
    local_newton *self = context;
    const pg_step *step = lesson->step;
    bool proposed = self->pending;
    self->pending = false;
    self->arrived &= lesson->own && step->alpha == 1;
    if (lesson->own)
        judge_curvature(self, step);
    if (lesson->measured) { /* its step may have led anywhere */
        self->radius = NAN;
        return;
    }
    if (!proposed || self->problem->objective->is_barrier || !step->move.resolved)
        return;
    double ratio = pg_gain(&step->move) / self->promise;
    if (!self->arrived || ratio < POOR)
        self->radius = (lesson->own ? pg_min(step->alpha, 0.5) : POOR) * self->length;
    else if (ratio > GOOD)
        self->radius = pg_max(2 * self->length, self->radius);
    self->radius = self->radius > 0 ? self->radius : NAN;
}

const pg_direction pg_local_newton = {PG_STEP_NEWTON, false, create, reset, propose, learn};
