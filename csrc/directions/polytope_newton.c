/* Newton's step from the objective's own Hessian, to the minimum of its model over a polytope, with
 * the penalty. A factor model is solved as a projection, and so is a definite quadratic with many
 * rows; any other, by active sets.
 *
 * The Sharpe ratio is greatest where x'Mx / 2 - t mean.x is least, for t = variance / excess. On
 * one face x is linear in t (Markowitz, Naval Res. Logist. Quart. 3, 1956), which gives the best t.
 */
#include "directions/direction.h"
#include "linear/matrix_fields.h"
#include "quadratic/active_set.h"
#include "quadratic/factor_model.h"
#include "quadratic/whitened_model.h"

/* The most constraints and free variables for active sets, and the most entries in their basis. */
enum { MOST_CONSTRAINTS = 1024, LARGEST_FACE = 1024, MOST_ENTRIES = 1 << 23 };

/* A change in t below this share is not worth another solve: the next step will take it. */
#define SETTLED 1e-9

/* A face on which the least risky x has less than this share of the excess has no best t. */
#define LEAST_BASE 1e-6

/* Solves for t; after the first few, its guesses must stay between those that were wrong. */
enum { MOST_ROUNDS = 40, FREE_ROUNDS = 3 };

/* The first gradient step, in steps that suit the mean of the diagonal. */
#define LEAP 1.5

typedef struct {
    pg_newton_state state;
    const pg_problem *problem;
    pg_active_set *qp;
    pg_factor_model *factors;
    pg_whitened_model *whitened;
    bool is_ratio;
    double t;      /* for a ratio */
    double *slope; /* the model's, at x */
    double *target, *direction, *blurred;

    bool by_factors, by_whitening;
} polytope_newton;

static pg_active_set *create_active_set(const pg_problem *problem, pg_arena *arena) {
    const pg_polytope *polytope = problem->set->polytope;
    int64_t n = problem->n, count = pg_constraint_count(polytope);
    /* Without a matrix each variable costs a product, and conjugate gradients soon need fewer. */
    const pg_objective *objective = problem->objective;
    bool dense = objective->has_hessian && (objective->matrix || objective->shares_hessian);
    int64_t capacity =
        pg_min_count(dense && !pg_large_newton_applies(problem) ? LARGEST_FACE : PG_SMALL_FACE,
                     MOST_ENTRIES / (2 * (n + count)));
    if (!(objective->has_hessian || problem->quadratic) || !polytope->dense ||
        count > MOST_CONSTRAINTS || capacity == 0)
        return NULL;
    pg_active_set *qp = pg_allocate_struct(arena, sizeof *qp);
    if (!qp)
        return NULL;
    *qp = pg_active_set_for(problem);
    pg_active_set_create_on_polytope(qp, polytope, pg_min_count(capacity, n), arena);
    return qp;
}

static void *create(const pg_resources *resources) {
    const pg_problem *problem = resources->problem;
    const pg_objective *objective = problem->objective;
    pg_arena *arena = resources->arena;
    if (!problem->set->polytope || (pg_round_newton_applies(problem) && !objective->is_ratio))
        return NULL;
    polytope_newton *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    *self = (polytope_newton){.problem = problem,
                              .qp = create_active_set(problem, arena),
                              .is_ratio = objective->is_ratio && !problem->penalty};
    if (objective->matrix && (problem->quadratic || self->is_ratio))
        self->factors = pg_factor_model_create(problem->set->polytope, objective->matrix,
                                               &objective->workspace->watch, arena);
    if (problem->quadratic && objective->has_hessian)
        self->whitened =
            pg_whitened_model_create(problem->set->polytope, &objective->workspace->watch, arena);
    double **vectors[] = {&self->slope, &self->target, &self->direction, &self->blurred};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
    return self->qp || self->factors || self->whitened ? self : NULL;
}

/* With room to grow. */
static bool face_fits(const polytope_newton *self, const double *x) {
    const pg_polytope *polytope = self->problem->set->polytope;
    int64_t inside = 0;
    for (int64_t i = 0; i < polytope->n; i++) {
        bool held = x[i] == polytope->lower[i] || x[i] == polytope->upper[i];
        for (int64_t k = 0; k < polytope->term_count; k++)
            held |= x[i] == polytope->terms[k].center[i];
        inside += !held;
    }
    return 2 * inside < self->qp->capacity || self->qp->capacity > polytope->n;
}

static void change_t(polytope_newton *self, double t) {
    const double *mean = self->problem->objective->domain.normal;
    int64_t n = self->problem->n;
    pg_add_scaled(n, self->slope, self->t - t, mean, self->slope);
    if (!self->by_factors)
        pg_add_scaled(n, self->qp->g, self->t - t, mean, self->qp->g);
    self->t = t;
}

typedef struct {
    double excess, variance;
} portfolio;

/* Of the point at which the model stands. */
static portfolio appraise(polytope_newton *self, const double *x) {
    const pg_objective *objective = self->problem->objective;
    const double *mean = objective->domain.normal;
    int64_t n = objective->n;
    if (self->by_factors)
        pg_symmetric_apply(objective->matrix, x, self->direction);
    else
        pg_add_scaled(n, self->qp->g, self->t, mean, self->direction);
    return (portfolio){pg_dot(n, mean, x) + objective->domain.offset,
                       pg_dot(n, x, self->direction)};
}

/* Active sets fix one variable at a time, and a gradient step many. This takes one on the model,
 * and starts there if that is lower. */
static pg_reason leap(polytope_newton *self, const double **start) {
    const pg_problem *problem = self->problem;
    pg_active_set *qp = self->qp;
    int64_t n = problem->n;
    double trace = 0, *step = self->direction, *image = self->blurred;
    for (int64_t i = 0; i < n; i++)
        trace += qp->hessian[i * n + i];
    double beta = LEAP * (double)n / trace;
    if (!(beta > 0 && beta * pg_norm_max(n, qp->g) < qp->far))
        return PG_OK;
    pg_add_scaled(n, *start, -beta, qp->g, step);
    PG_TRY(pg_prox(problem, step, beta, self->target));
    pg_subtract(n, self->target, *start, step);
    pg_symmetric_product(n, qp->hessian, step, image);
    double change = pg_dot(n, qp->g, step) + 0.5 * pg_dot(n, image, step);
    if (!(change + pg_penalty_change(problem, *start, self->target) < 0))
        return PG_OK;
    pg_add_scaled(n, qp->g, 1, image, qp->g);
    *start = self->target;
    portfolio at = self->is_ratio ? appraise(self, *start) : (portfolio){0};
    if (at.excess > 0 && at.variance > 0)
        change_t(self, at.variance / at.excess);
    return PG_OK;
}

static pg_reason pose(polytope_newton *self, const pg_point *here, bool warm, bool cold) {
    const pg_problem *problem = self->problem;
    pg_active_set *qp = self->qp;
    if (self->by_factors) {
        pg_factor_model_recentre(self->factors);
        return PG_OK;
    }
    /* Variables that go straight to a bound cost little, so a start is worth a try. */
    if (!qp || !(warm || (cold && pg_large_newton_applies(problem)) || face_fits(self, here->x)))
        return PG_DECLINED;
    pg_fill(qp->stride, 0, qp->g); /* an earlier problem may have overflowed */
    pg_copy(problem->n, self->slope, qp->g);
    qp->far = pg_far(problem, here);
    qp->blunt = pg_is_blunt(problem->objective);
    qp->noise_scale = self->is_ratio ? 0 : sqrt(2 * fabs(here->f));
    if (warm)
        return PG_OK;
    qp->hessian =
        self->is_ratio ? problem->objective->matrix->values : pg_hessian(problem, here->x);
    if (!qp->hessian && !problem->quadratic)
        return PG_DECLINED;
    const double *start = here->x;
    if (cold && qp->hessian && qp->anchors->count <= problem->n)
        PG_TRY(leap(self, &start));
    pg_anchors_pose(qp->anchors, start, qp->g);
    pg_active_set_restart(qp);
    return PG_OK;
}

static const double *solution(const polytope_newton *self) {
    return self->by_factors ? self->factors->x : self->qp->x;
}

static pg_reason solve(polytope_newton *self, const pg_point *here) {
    return self->by_factors ? pg_factor_model_solve(self->factors, here->x, self->slope, 1)
                            : pg_active_set_solve(self->qp);
}

/* Of the excess to t, on the solution's face. */
static pg_reason find_response(polytope_newton *self, double *response) {
    const double *mean = self->problem->objective->domain.normal;
    if (self->by_factors)
        return pg_factor_model_response(self->factors, mean, response);
    *response = pg_active_set_response(self->qp, mean);
    return PG_OK;
}

/* Moves t until the solution has the best ratio. */
static pg_reason seek_best_ratio(polytope_newton *self, const pg_point *here, bool *exact) {
    double low = 0, high = INFINITY;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        portfolio at = appraise(self, solution(self));
        double t = self->t, response;
        PG_TRY(find_response(self, &response));
        *(t * at.excess < at.variance ? &low : &high) = t;
        double base = at.excess - t * response;
        double next = t + (at.variance - t * at.excess) / base;
        *exact = base > LEAST_BASE * fabs(at.excess) && next > 0 && next < INFINITY;
        if (*exact && fabs(next - t) <= (round > 0 ? SETTLED : PG_FEW_ROUNDINGS * PG_EPSILON) * t)
            return PG_OK;
        if (!*exact && fabs(at.variance - t * at.excess) <= SETTLED * at.variance)
            break; /* the ratio is the same all along a ray */
        if (!*exact || (round >= FREE_ROUNDS && !(low < next && next < high)))
            next = high == INFINITY ? 2 * t : 0.5 * (low + high);
        change_t(self, next);
        PG_TRY(solve(self, here));
    }
    *exact = false;
    return PG_OK;
}

/* The solvers know nothing of a round set, so their answer stands only where it does not bind. */
static bool is_in_round_set(polytope_newton *self, const double *x) {
    const pg_round *round = self->problem->set->round;
    return !round ||
           pg_round_reach(round, x, self->direction, self->blurred).distance <= round->radius;
}

/* Sets the target, and what the certificate needs to know of it. */
static pg_reason finish_active_set(polytope_newton *self, pg_proposal *proposal) {
    pg_active_set *qp = self->qp;
    int64_t n = self->problem->n;
    self->state.reusable = pg_anchors_restore(qp->anchors) && qp->exact;
    proposal->exact &= self->state.reusable && qp->regular;
    if (!self->state.reusable)
        return pg_all_finite(n, qp->x) ? pg_project(self->problem, qp->x, self->target)
                                       : PG_DECLINED;
    pg_copy(n, qp->x, self->target);
    pg_anchors_push_sizes(qp->anchors, self->blurred);
    pg_vec push = v_zero();
    PG_EACH(n, {
        pg_vec x = V_GET(qp->x);
        pg_vec inside = v_both(v_less(V_GET(qp->lower), x), v_less(x, V_GET(qp->upper)));
        push = v_max(v_keep(inside, v_max(v_abs(V_GET(qp->g)), V_GET(self->blurred))), push);
        V_PUT(self->blurred, v_keep(inside, v_splat(1)));
    });
    proposal->blur = PG_PUSH_ROUNDING * (v_largest(push) + pg_blunt_terms(self->problem)) *
                     pg_active_set_softness(qp);
    proposal->blurred = self->blurred;
    return PG_OK;
}

static void finish_factors(polytope_newton *self, pg_proposal *proposal) {
    pg_copy(self->problem->n, self->factors->x, self->target);
    proposal->exact &= self->factors->dual.error == 0;
    proposal->blur = PG_PUSH_ROUNDING;
    proposal->blurred = self->factors->blurred;
}

static pg_reason choose_solver(polytope_newton *self, const pg_point *here) {
    self->by_factors = self->factors && pg_factor_model_load(self->factors, PG_LEAST_DIAGONAL);
    const double *hessian = self->whitened ? pg_hessian(self->problem, here->x) : NULL;
    pg_reason reason = hessian ? pg_whitened_model_load(self->whitened, hessian) : PG_DECLINED;
    self->by_whitening = reason == PG_OK;
    return reason == PG_DECLINED ? PG_OK : reason;
}

static pg_reason propose_whitened(polytope_newton *self, const pg_point *here, bool arrived,
                                  pg_proposal *proposal) {
    const pg_problem *problem = self->problem;
    pg_whitened_model *model = self->whitened;
    PG_TRY(pg_whitened_model_solve(model, here->x, here->g));
    if (!pg_all_finite(problem->n, model->x) || !is_in_round_set(self, model->x))
        return PG_DECLINED;
    PG_TRY(pg_project(problem, model->x, self->target));
    pg_subtract(problem->n, self->target, here->x, self->direction);
    double slope = -pg_dot(problem->n, model->dual.pieces.aims, model->dual.pieces.aims);
    proposal->course = (pg_course){self->direction, self->target, .slope = slope, .bend = NAN};
    proposal->residual = arrived ? model->residual : NAN;
    proposal->exact = model->dual.error == 0 && problem->set->error == 0;
    proposal->blur = PG_PUSH_ROUNDING * here->g_norm * model->softness +
                     pg_distance_max(problem->n, model->x, self->target);
    return PG_OK;
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    polytope_newton *self = context;
    const pg_problem *problem = self->problem;
    const pg_domain *domain = &problem->objective->domain;
    const pg_point *here = site->here;
    int64_t n = problem->n;
    bool warm =
        self->state.reusable && self->state.arrived && (problem->quadratic || self->is_ratio);
    bool cold = self->state.cold, arrived = self->state.arrived;
    self->state = (pg_newton_state){0};
    if (cold)
        PG_TRY(choose_solver(self, here));
    pg_reason reason =
        self->by_whitening ? propose_whitened(self, here, arrived, proposal) : PG_DECLINED;
    if (reason != PG_DECLINED)
        return reason;
    self->by_whitening = false;

    double stretch = 1; /* of the gradient, into the model's */
    if (self->is_ratio) {
        double risk = (pg_dot(n, domain->normal, here->x) + domain->offset) / -here->f;
        self->t = risk / -here->f;
        stretch = risk * self->t;
        if (!(here->f < 0 && stretch > 0 && stretch < INFINITY))
            return PG_DECLINED;
    }
    pg_scale(n, stretch, here->g, self->slope);
    PG_TRY(pose(self, here, warm, cold));
    if (warm)
        proposal->residual = pg_active_set_residual(self->qp) / stretch;
    PG_TRY(solve(self, here));
    /* With a penalty, the terms that the ratio's Hessian leaves out do not vanish. */
    proposal->exact = !problem->objective->is_ratio;
    if (self->is_ratio)
        PG_TRY(seek_best_ratio(self, here, &proposal->exact));
    if (!is_in_round_set(self, solution(self)))
        return PG_DECLINED;
    if (self->by_factors)
        finish_factors(self, proposal);
    else
        PG_TRY(finish_active_set(self, proposal));

    pg_subtract(n, self->target, here->x, self->direction);
    double slope = NAN;
    if (!self->by_factors && !self->is_ratio) {
        pg_subtract(n, self->slope, self->qp->g, self->slope);
        slope = pg_dot(n, self->slope, self->direction);
        proposal->exact &= problem->quadratic || -slope <= PG_POLE_GAIN * fabs(here->f);
    }
    proposal->course = (pg_course){self->direction, self->target, .slope = slope, .bend = NAN};
    return pg_all_finite(n, self->direction) ? PG_OK : PG_DECLINED;
}

const pg_direction pg_polytope_newton = {PG_STEP_NEWTON,  false,   create,
                                         pg_newton_reset, propose, pg_newton_learn};
