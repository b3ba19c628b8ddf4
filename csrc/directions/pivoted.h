/* Poses a problem on a simplex or an orthant, for exact_newton.c: to the pivots, and if they give
 * up or it is too wide for them, to the steepest edges. */
#pragma once

#include "directions/direction.h"
#include "quadratic/pivots.h"
#include "quadratic/steepest_edge.h"
#include "sets/section.h"

typedef struct {
    const pg_problem *problem;
    pg_pivots *pivots; /* NULL if it is too wide */
    pg_steepest_edge *edges;
    double *target, *scratch;
    bool by_edges; /* they hold the last face, rather than the pivots */
} pg_pivoted;

pg_pivoted pg_pivoted_create(const pg_problem *problem, double *target, double *scratch,
                             pg_arena *arena);

/* Whether the objective is exactly a quadratic on the cone over its set. */
static inline bool pg_is_on_cone(const pg_problem *problem) {
    return problem->objective->type->cone_quadratic && problem->set->section->simplex;
}

/* Sets the target, or gives up. The first solve knows nothing of x, so only a `refined` one, from
 * the same face, can be `exact`. */
bool pg_pivoted_solve(pg_pivoted *self, const pg_site *site, bool refined, bool *exact,
                      double *multiplier, double *softness);
