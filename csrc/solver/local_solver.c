#include "solver/local_solver.h"

#include "problem/local.h"
#include "solver/loop.h"

/* Each gives the whole way at once, on the sets that it knows. */
static const pg_direction *const direct[] = {&pg_exact_newton, &pg_polytope_newton,
                                             &pg_round_newton};

/* Any lower point will do for a step, so the loop need not be patient. */
enum { MOST_ITERATIONS = 100 };

/* Beside the outer tolerance, so that a step that matters to that is not missed. */
#define FINER 0.1

struct pg_local_solver {
    const pg_problem *local;
    pg_options options;
    void *memories[PG_COUNT(direct)];
    pg_loop *loop;
    double *direction;
    bool outgrown; /* a solution was too dense for them */
};

pg_local_solver *pg_local_solver_create(const pg_problem *local, const pg_resources *outer) {
    pg_arena *arena = outer->arena;
    pg_local_solver *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    *self = (pg_local_solver){local, *outer->options, .direction = pg_doubles(arena, local->n)};
    self->options.tol *= FINER;
    self->options.gtol *= FINER;
    self->options.maxiter = MOST_ITERATIONS;
    self->options.observe = NULL;
    pg_resources resources = {local, &self->options, .arena = arena};
    for (size_t k = 0; k < PG_COUNT(direct); k++)
        self->memories[k] = direct[k]->create(&resources);
    self->loop = pg_loop_create(local, &self->options, arena);
    return self;
}

void pg_local_solver_reset(pg_local_solver *self) {
    self->outgrown = false;
}

static pg_reason solve_directly(pg_local_solver *self, const pg_site *site, pg_proposal *proposal) {
    pg_site own = *site;
    own.astray &= !self->outgrown;
    for (size_t k = 0; k < PG_COUNT(direct); k++) {
        if (!self->memories[k])
            continue;
        *proposal = (pg_proposal){.residual = NAN};
        direct[k]->reset(self->memories[k]);
        pg_reason reason = direct[k]->propose(self->memories[k], &own, proposal);
        if (reason == PG_RAISED || reason == PG_MAX_TIME)
            return reason;
        if (reason == PG_OK && (proposal->exact || self->local->n <= PG_SMALL_FACE))
            return PG_OK;
    }
    self->outgrown = true;
    return PG_DECLINED;
}

static pg_reason solve_by_loop(pg_local_solver *self, const pg_site *site, pg_proposal *proposal) {
    pg_outcome outcome = pg_loop_run(self->loop, 0);
    if (outcome.reason == PG_RAISED || outcome.reason == PG_MAX_TIME ||
        outcome.reason == PG_PROJECTION_FAILED || outcome.reason == PG_DECOMPOSITION_FAILED)
        return outcome.reason;
    if (!outcome.evaluated)
        return PG_DECLINED;
    pg_subtract(self->local->n, outcome.point->x, site->here->x, self->direction);
    *proposal = (pg_proposal){{self->direction, outcome.point->x, .slope = NAN}, .residual = NAN};
    return PG_OK;
}

pg_reason pg_local_solve(pg_local_solver *self, const pg_site *site, pg_proposal *proposal) {
    pg_reason reason = solve_directly(self, site, proposal);
    pg_local_account(self->local);
    if (reason == PG_DECLINED)
        reason = solve_by_loop(self, site, proposal);
    pg_local_account(self->local);
    return reason;
}
