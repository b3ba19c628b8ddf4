/* The gradient by finite differences, private to the problem. */
#pragma once

#include "problem/gateway.h"

pg_differences *pg_differences_create(const pg_problem *problem, pg_arena *arena);
void pg_differences_reset(pg_differences *differences);
/* Fills in g, error and noise of a point whose value is known. */
pg_reason pg_differentiate(pg_differences *differences, pg_point *point, pg_haste haste);
const double *pg_differences_diagonal(const pg_differences *differences);
