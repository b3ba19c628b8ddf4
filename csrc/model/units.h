/* Each variable's own unit: the length over which it changes f as much as the others do over
 * theirs. Where the Hessian's diagonal is known it is one over the root of that. */
#pragma once

#include "problem/problem.h"

typedef struct pg_units pg_units;

pg_units *pg_units_create(const pg_problem *problem, pg_arena *arena);
void pg_units_reset(pg_units *units);

/* The units as far as they are known at this point, or NULL while nothing tells them apart. */
const double *pg_units_at(pg_units *units, const pg_point *here);
/* Whether they come from curvature, rather than from the sizes of the start. */
bool pg_units_are_measured(const pg_units *units);

/* Takes on the roots of a diagonal, with 0 for an unknown entry. A unit that is already right to
 * within the factor `accuracy` is kept, since a noisy scaling does more harm than none. */
void pg_units_adopt(pg_units *units, const double *root, double accuracy);

/* The vector whose product with another counts the steps that come nearest to it, in these units.
 */
static inline void pg_dual_in_units(int64_t n, const double *step, const double *unit,
                                    double *out) {
    double norm = pg_ratio_norm(n, step, unit);
    for (int64_t i = 0; i < n; i++)
        out[i] = step[i] / unit[i] / norm / unit[i] / norm;
}
