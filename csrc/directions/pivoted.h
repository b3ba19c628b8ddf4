/* Poses a problem on a simplex or an orthant to the pivots, for exact_newton.c. */
#pragma once

#include "directions/direction.h"
#include "quadratic/pivots.h"
#include "sets/section.h"

typedef struct {
    const pg_problem *problem;
    pg_pivots *pivots;
    double *target, *scratch;
} pg_pivoted;

/* Whether the objective is exactly a quadratic on the cone over its set. */
static inline bool pg_is_on_cone(const pg_problem *problem) {
    return problem->objective->type->cone_quadratic && problem->set->section->simplex;
}

/* Sets the target, or gives up. The first solve knows nothing of x, so only a `refined` one, on the
 * same face, may judge it. */
bool pg_pivoted_solve(const pg_pivoted *self, const pg_site *site, bool refined, double *multiplier,
                      double *softness);
