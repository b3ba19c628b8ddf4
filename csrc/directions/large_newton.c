/* Newton's step from the objective's own dense Hessian, to the minimum of its model over bounds and
 * a few rows. It takes the faces that are too large for the active sets, or slow for them. */
#include "directions/direction.h"
#include "quadratic/large_face.h"
#include "sets/section.h"

/* Gradient steps find most of a face more cheaply than updates of its factor do, and may solve a
 * well-conditioned problem outright. So they go first, for a share of a factorisation's time, and
 * for these few more if there are bounds. */
enum { WARMING_STEPS = 8 };
#define WARMING_SHARE 0.1

/* Factoring k of n variables takes as long as this times k^3 / n^2 gradients. */
#define FACTORING 0.1

/* Beside the start. Within wider bounds, Newton's steps can carry a ratio so far along its way to
 * infinity that it looks level, and the runaway is missed. */
#define WIDEST 1e5

typedef struct {
    const pg_problem *problem;
    pg_large_face qp;
    double *target, *direction;
    bool factored, hopeless; /* for this problem */
} large_newton;

bool pg_large_newton_applies(const pg_problem *problem) {
    const pg_set *set = problem->set;
    bool few_rows = set->polytope && !set->round && pg_has_few_rows(set->polytope);
    /* On a polytope, a ratio has its own search along the efficient frontier. */
    return problem->n > PG_SMALL_FACE && !problem->is_local &&
           pg_has_whole_hessian(problem->objective) &&
           (set->section || (few_rows && problem->quadratic));
}

static int64_t row_count(const pg_set *set) {
    return set->section ? set->section->normal != NULL : set->polytope->rows.rows;
}

static void *allocate(const pg_resources *resources) {
    const pg_problem *problem = resources->problem;
    pg_arena *arena = resources->arena;
    large_newton *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    self->problem = problem;
    pg_large_face_create(&self->qp, problem->n, row_count(problem->set),
                         &problem->objective->workspace->watch, arena);
    double **vectors[] = {&self->target, &self->direction};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
    return self;
}

static void *create(const pg_resources *resources) {
    return pg_large_newton_applies(resources->problem) ? allocate(resources) : NULL;
}

void *pg_large_newton_as_deputy(const pg_resources *resources) {
    const pg_problem *problem = resources->problem;
    bool helps = problem->n > PG_FEW_UNBOUNDED && problem->n <= PG_SMALL_FACE &&
                 problem->quadratic && !problem->is_local;
    return helps ? allocate(resources) : NULL;
}

static void reset(void *context) {
    large_newton *self = context;
    self->factored = self->hopeless = false;
}

static pg_polytope polytope_of(const pg_set *set) {
    const pg_section *section = set->section;
    if (!section)
        return *set->polytope;
    return (pg_polytope){set->n,
                         section->lower,
                         section->upper,
                         .dense = section->normal,
                         .offsets = &section->offset,
                         .equality = &section->equality};
}

static bool is_warm(int64_t n, pg_census counts, int64_t nit) {
    double free = (double)counts.inside, share = free / (double)n;
    int64_t steps = (int64_t)(WARMING_SHARE * FACTORING * share * share * free);
    return nit >= steps + (counts.unbounded < n ? WARMING_STEPS : 0);
}

static bool is_confined(const pg_problem *problem, const pg_polytope *polytope) {
    double widest =
        pg_max(pg_norm_max(problem->n, polytope->lower), pg_norm_max(problem->n, polytope->upper));
    return widest <= WIDEST * problem->start_norm;
}

static pg_reason solve(large_newton *self, const pg_polytope *polytope, const pg_point *here) {
    const pg_problem *problem = self->problem;
    pg_large_problem model = {polytope, pg_hessian(problem, here->x), here->x, here->g,
                              pg_far(problem, here)};
    if (!model.hessian)
        return PG_DECLINED;
    if (!(self->factored && problem->quadratic &&
          pg_distance_max(problem->n, here->x, self->qp.x) == 0))
        PG_TRY(pg_large_face_restart(&self->qp, &model, problem->objective->shares_hessian));
    return pg_large_face_solve(&self->qp, &model);
}

static void describe_step(large_newton *self, const pg_point *here, pg_proposal *proposal) {
    const pg_large_face *qp = &self->qp;
    pg_vec slope = v_zero(), largest = v_zero();
    PG_EACH(qp->n, {
        pg_vec step = v_sub(V_GET(self->target), V_GET(here->x));
        pg_vec push = v_sub(V_GET(qp->pull), V_GET(qp->g));
        V_PUT(self->direction, step);
        slope = v_fma(v_add(V_GET(here->g), push), step, slope);
        largest = v_max(v_abs(push), largest);
    });
    proposal->course =
        (pg_course){self->direction, self->target, .slope = v_sum(slope), .bend = NAN};
    proposal->blur = PG_PUSH_ROUNDING * v_largest(largest) * qp->softness;
    proposal->singular = qp->solved && !qp->regular;
    proposal->exact = qp->solved && qp->regular && qp->firm && isfinite(v_sum(slope)) &&
                      (self->problem->quadratic || -v_sum(slope) <= PG_POLE_GAIN * fabs(here->f));
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    large_newton *self = context;
    const pg_problem *problem = self->problem;
    pg_polytope polytope = polytope_of(problem->set);
    if (self->hopeless || !(problem->quadratic || is_confined(problem, &polytope)))
        return PG_DECLINED;
    pg_census counts = pg_count_variables(&polytope, site->here->x);
    if (!self->factored && problem->n <= PG_SMALL_FACE && !pg_is_worth_factoring(counts))
        return PG_DECLINED;
    if (!self->factored && site->may_wait && !is_warm(problem->n, counts, site->nit))
        return PG_NOT_YET;
    pg_reason reason = solve(self, &polytope, site->here);
    self->factored = reason == PG_OK;
    self->hopeless = reason == PG_DECLINED && problem->quadratic;
    PG_TRY(reason);
    if (self->qp.solved)
        pg_copy(problem->n, self->qp.x, self->target);
    else
        PG_TRY(pg_project(problem, self->qp.x, self->target));
    describe_step(self, site->here, proposal);
    return PG_OK;
}

const pg_direction pg_large_newton = {PG_STEP_NEWTON, false,   create,
                                      reset,          propose, pg_learn_nothing};
