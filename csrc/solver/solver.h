/* The solver's interface to the binding.
 *
 * A solver holds all the memory that solving needs, so solves allocate nothing. It belongs to one
 * thread, and carries nothing over from one problem to the next. */
#pragma once

#include "base/options.h"
#include "base/results.h"
#include "objectives/objective.h"
#include "sets/set.h"

typedef struct pg_solver pg_solver;

/* NULL when memory runs out. The solver lives in the workspace's arena, and the arguments must
 * outlive it. `start` may have no data, for the projection of zero. */
pg_solver *pg_solver_create(const pg_spec *objective, const pg_spec *set, const pg_array *start,
                            const pg_options *options, pg_workspace *workspace);

/* Solves problems first..end-1 into those entries of `results`. Returns PG_OK, or PG_RAISED when
 * the host raised and the remaining entries are unwritten. */
pg_reason pg_solve_rows(pg_solver *solver, int64_t first, int64_t end, const pg_results *results);
