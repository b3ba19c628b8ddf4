/* The tableau of pivots.c with every variable free, written out for problems that share a Hessian.
 * A solution with few zeros is only a few sweeps from it.
 *
 * A problem that is solved alone pays for it too. So its sweeps, with no choice to make between
 * them, go four at a time and on half of the matrix. */
#pragma once

#include "base/arena.h"
#include "kernels/vector.h"

typedef struct {
    int64_t n, stride;
    bool prepared, regular;
    int64_t vertex; /* the variable that the row was solved for; -1 without one */
    double *rows;   /* the tableau plus the Hessian's diagonal: each is its variable's next sweep */
    double *curvatures; /* the tableau's diagonal */
    double *centre;     /* the Hessian times the simplex's centre, for a total of 1 */
    const double *diagonal;
    double *scales;           /* -1 / the Hessian's diagonal, and 0 at the vertex */
    double *sweeps, *weights; /* four of each; a weight is -1 / pivot times its sweep */
} pg_interior;

pg_interior *pg_interior_create(int64_t n, pg_arena *arena);

/* Neither the Hessian nor its positive `diagonal`, which is padded with ones, may ever change.
 * Returns false unless every variable would have a clear pivot even if freed last. */
bool pg_interior_prepare(pg_interior *interior, const double *hessian, const double *diagonal,
                         bool has_row);

/* Turns the slopes at zero into the tableau's values, in place. They are padded with zeros. */
void pg_interior_apply(const pg_interior *interior, double total, double *values);
