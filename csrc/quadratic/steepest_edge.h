/* Minimises a quadratic over x >= 0, with or without sum(x) = total, by the active-set method of
 * Lawson and Hanson (Solving Least Squares Problems, 1974, chapter 23). It frees the variable that
 * lowers f most, as in the steepest-edge rule (Goldfarb and Reid, Math. Programming 12, 1977),
 * which among nearly parallel columns takes far fewer steps than going by slopes.
 *
 * It is for many variables, or a face too ill-conditioned for the pivots. A step reads one vector
 * for each free variable, however many have come and gone. What is not regular is given up, for the
 * active sets to solve. */
#pragma once

#include "base/arena.h"
#include "base/watch.h"

typedef struct pg_steepest_edge pg_steepest_edge;

pg_steepest_edge *pg_steepest_edge_create(int64_t n, pg_watch *watch, pg_arena *arena);

/* Minimises x'Hx / 2 + linear.x into x, or returns false. A total of 0 stands for no row. If the
 * face grows too large, x is only a point on the way, which cannot be refined. `same_hessian` says
 * that its entries are as at the last call. */
bool pg_steepest_edge_solve(pg_steepest_edge *self, const double *hessian, bool same_hessian,
                            const double *linear, double total, double *x);

/* After that: goes on from x on the last face, for the gradient `scale` * (g - `level`). With a
 * row, `level` becomes its multiplier at the target. */
bool pg_steepest_edge_refine(pg_steepest_edge *self, const double *x, const double *g,
                             double *level, double scale, double *target);

/* Whether no bound that holds the solution pulls, however slightly. */
bool pg_steepest_edge_is_firm(const pg_steepest_edge *self);

/* A bound on how far an error of 1 in the gradient moves the solution. */
double pg_steepest_edge_softness(const pg_steepest_edge *self);
