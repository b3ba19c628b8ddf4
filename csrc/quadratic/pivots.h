/* Minimises a quadratic over x >= 0, with or without sum(x) = total, by principal pivoting
 * (Cottle, Pang and Stone, The Linear Complementarity Problem, 1992, chapter 4).
 *
 * Freeing a variable and fixing it are the same step, a symmetric sweep, and each changes the
 * tableau by one outer product. Only those vectors are kept, so a solution of few variables reads
 * few rows of the Hessian. One with few zeros is sought from the other end, in interior.h. The
 * points on the way are not feasible, and nothing rules out a cycle: whatever is not clearly
 * regular is given up, for a surer method to solve. */
#pragma once

#include "base/arena.h"
#include "kernels/prefetch.h"
#include "kernels/vector.h"

typedef struct pg_pivots pg_pivots;

/* With `shares_hessian`, every solve must be given the same one. */
pg_pivots *pg_pivots_create(int64_t n, bool shares_hessian, pg_arena *arena);

/* Minimises x'Hx / 2 + linear.x into x, or returns false. A total of 0 stands for no row. It
 * prefetches what is `upcoming` on the way. */
bool pg_pivots_solve(pg_pivots *pivots, const double *hessian, const double *linear, double total,
                     pg_span upcoming, double *x);

/* After that: x plus Newton's step on the same face, for the gradient `scale` * (g - `level`).
 * Returns false if the minimum is on another face. */
bool pg_pivots_refine(pg_pivots *pivots, const double *x, const double *g, double level,
                      double scale, double *target);

/* A bound on how far an error of 1 in the gradient moves that solution. */
double pg_pivots_softness(const pg_pivots *pivots);

/* The multiply-adds of the last solve's sweeps, whether or not it gave up. */
double pg_pivots_work(const pg_pivots *pivots);
