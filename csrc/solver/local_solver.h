/* Minimises an objective's local quadratic over the set, by the means that any quadratic has. */
#pragma once

#include "directions/direction.h"

typedef struct pg_local_solver pg_local_solver;

/* NULL when memory runs out. */
pg_local_solver *pg_local_solver_create(const pg_problem *local, const pg_resources *outer);
void pg_local_solver_reset(pg_local_solver *solver);

/* For the quadratic as it has been posed, at the site's point and with its gradient. The course has
 * a target. */
pg_reason pg_local_solve(pg_local_solver *solver, const pg_site *site, pg_proposal *proposal);
