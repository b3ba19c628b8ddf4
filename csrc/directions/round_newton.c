/* Newton's step from the objective's own Hessian, to the minimum of its model over a ball or an
 * ellipsoid and any polytope that it is on. */
#include "directions/direction.h"
#include "linear/matrix_fields.h"
#include "quadratic/round_model.h"

/* A matrix that is not dense is made so only up to this many variables, and constraints. */
enum { MOST_DENSIFIED = 1024 };

typedef struct {
    pg_newton_state state;
    const pg_problem *problem;
    pg_round_model model;
    pg_matrix dense; /* for an objective that gives its Hessian only as a whole */
    double *direction, *image, *blurred;
} round_newton;

static const pg_matrix *own_matrix(const pg_problem *problem) {
    return problem->quadratic ? problem->objective->matrix : NULL;
}

bool pg_round_newton_applies(const pg_problem *problem) {
    const pg_set *set = problem->set;
    const pg_matrix *matrix = own_matrix(problem);
    if (!set->round)
        return false;
    if (matrix && pg_pencil_has_factors(set->round, matrix))
        return true;
    return (pg_has_whole_hessian(problem->objective) || (matrix && problem->n <= MOST_DENSIFIED)) &&
           (!set->polytope ||
            (set->polytope->dense && pg_constraint_count(set->polytope) <= MOST_DENSIFIED));
}

static void *create(const pg_resources *resources) {
    const pg_problem *problem = resources->problem;
    pg_arena *arena = resources->arena;
    int64_t n = problem->n;
    round_newton *self =
        pg_round_newton_applies(problem) ? pg_allocate_struct(arena, sizeof *self) : NULL;
    if (!self)
        return NULL;
    self->problem = problem;
    self->dense = (pg_matrix){PG_BY_COLUMNS, n, n, .stored = pg_entries(n, n)};
    pg_round_model_create(&self->model, problem->set->polytope, problem->set->round,
                          own_matrix(problem) ? own_matrix(problem) : &self->dense,
                          &problem->objective->workspace->watch, arena);
    double **vectors[] = {&self->direction, &self->image, &self->blurred};
    pg_vectors(arena, n, vectors, PG_COUNT(vectors));
    return self;
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    round_newton *self = context;
    const pg_problem *problem = self->problem;
    const pg_point *here = site->here;
    pg_round_model *model = &self->model;
    int64_t n = problem->n;
    /* A quadratic's search would only end as the last did. */
    if (problem->quadratic && !self->state.cold && !self->state.reusable)
        return PG_DECLINED;
    bool cold = self->state.cold;
    model->multiplier = cold ? NAN : model->multiplier;
    self->state = (pg_newton_state){0};
    const pg_matrix *hessian = own_matrix(problem);
    if (!hessian && !(self->dense.values = pg_hessian(problem, here->x)))
        return PG_DECLINED;
    hessian = hessian ? hessian : &self->dense;
    pg_reason reason = pg_round_model_solve(
        model, &(pg_round_problem){hessian, here->x, here->g, .charge = 1, .astray = cold});
    PG_TRY(reason == PG_DISJOINT_SETS ? PG_DECLINED : reason);
    /* Of many solutions inside, the measured model finds the nearest. */
    if (model->multiplier == 0 && !model->regular && !problem->set->polytope)
        return PG_DECLINED;
    const double *target = model->x;
    if (!model->exact) { /* it may miss a row */
        PG_TRY(pg_project(problem, model->x, self->blurred));
        target = self->blurred;
    }
    self->state.reusable = model->regular;

    /* At a solution, f falls by half the step's curvature with the boundary's added. */
    pg_subtract(n, target, here->x, self->direction);
    pg_symmetric_apply(hessian, self->direction, self->image);
    double bend = pg_dot(n, self->direction, self->image);
    pg_round_apply(problem->set->round, self->direction, self->image);
    double slope = -bend - 0.5 * model->multiplier * pg_dot(n, self->direction, self->image);
    proposal->course =
        (pg_course){self->direction, target, .slope = slope, .bend = bend < 0 ? bend : NAN};
    proposal->exact = model->regular && !problem->objective->is_ratio &&
                      (problem->quadratic || -slope <= PG_POLE_GAIN * fabs(here->f));
    if (proposal->exact) {
        pg_round_model_blur(model, self->blurred);
        proposal->blur = 1;
        proposal->blurred = self->blurred;
    }
    return PG_OK;
}

const pg_direction pg_round_newton = {PG_STEP_NEWTON,  false,   create,
                                      pg_newton_reset, propose, pg_newton_learn};
