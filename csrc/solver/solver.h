/* The solver's interface to the binding.
 *
 * A solver holds all the memory that solving needs, so solves allocate nothing. It belongs to one
 * thread, and carries nothing over from one problem to the next. */
#pragma once

#include "base/results.h"
#include "objectives/objective.h"
#include "sets/set.h"

typedef enum {
#define PG_METHOD(constant, name) PG_##constant,
#include "base/methods.def"
#undef PG_METHOD
} pg_method;

typedef enum {
#define PG_STEP_KIND(constant, name) PG_STEP_##constant,
#include "base/step_kinds.def"
#undef PG_STEP_KIND
} pg_step_kind;

/* One finished iteration. `residual` is that of the point it started from, and `beta` is read only
 * for a gradient step. */
typedef struct {
    int64_t nit;
    const double *x;
    double fun, residual, alpha, beta;
    pg_step_kind kind;
} pg_iteration;

typedef struct {
    pg_method method;
    double beta; /* 0 for the method's own choice */
    double beta_min, beta_max, delta, delta2, gamma1, gamma2;
    double tol, gtol; /* a negative gtol selects the default test */
    int64_t maxiter, maxfev;

    /* Both optional; a reason other than PG_OK ends the solve. */
    pg_reason (*schedule)(void *context, int64_t k, double *value);
    pg_reason (*observe)(void *context, const pg_iteration *iteration);
    void *context;
} pg_options;

typedef struct pg_solver pg_solver;

/* NULL when memory runs out. The solver lives in the workspace's arena, and the arguments must
 * outlive it. `start` may have no data, for the projection of zero. */
pg_solver *pg_solver_create(const pg_spec *objective, const pg_spec *set, const pg_array *start,
                            const pg_options *options, pg_workspace *workspace);

/* Solves problems first..end-1 into those entries of `results`. Returns PG_OK, or PG_RAISED when
 * the host raised and the remaining entries are unwritten. */
pg_reason pg_solve_rows(pg_solver *solver, int64_t first, int64_t end, const pg_results *results);
