/* Minimises a quadratic over a polytope within a ball or an ellipsoid, which adds one multiplier.
 * For a ball alone this is the trust-region problem (More and Sorensen, SIAM J. Sci. Stat. Comput.
 * 4, 1983); for the identity as the Hessian, a projection. */
#pragma once

#include "quadratic/pencil.h"

typedef struct {
    pg_pencil pencil;
    double multiplier; /* where a search starts, or NaN; and where it ends */
    double *x;
    bool exact;   /* x is a local minimiser, rather than merely feasible */
    bool regular; /* and an isolated one */
    double error; /* in an exact x, beyond rounding */

    double sway;       /* the multiple of `motion` that the rounding of the boundary could cause */
    double elasticity; /* the power of the multiplier with which the distance falls */
    const double *motion;
    double *normal, *work, *image, *start, *inner, *outer, *gradient;
} pg_round_model;

/* The arguments are those of pg_pencil_create. */
void pg_round_model_create(pg_round_model *model, const pg_polytope *polytope,
                           const pg_round *round, const pg_matrix *hessian, pg_watch *watch,
                           pg_arena *arena);

/* PG_DISJOINT_SETS if the sets do not meet, and PG_DECLINED if no point of both was found. */
pg_reason pg_round_model_solve(pg_round_model *model, const pg_round_problem *problem);
/* The nearest point to z, for a model whose Hessian is the identity. x arrives as the nearest point
 * of the polytope alone, as `problem` has it, and is replaced. */
pg_reason pg_round_model_project(pg_round_model *model, pg_round_problem problem, const double *z,
                                 double *x);
/* For a regular solution: how far an error of one rounding may move each variable. */
void pg_round_model_blur(pg_round_model *model, double *out);
