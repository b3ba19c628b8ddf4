/* The Cholesky factor of the Gram matrix of some of a polytope's constraints, on the free
 * variables.
 *
 * It comes from the Gram matrix itself, within the envelope of a sparse one (George and Liu,
 * Computer Solution of Large Sparse Positive Definite Systems, 1981, chapter 4). That squares the
 * angles between rows, so where one is narrow the rows are orthogonalised instead. While the free
 * variables stay the same, a dense one is updated as rows come and go. */
#pragma once

#include "base/arena.h"
#include "linear/polytope.h"

/* A constraint's coordinates along the independent ones from `start` up to `end`. */
typedef struct {
    int64_t constraint, start, end;
    double *coordinates;
    double pivot; /* 0 if it depends on those */
} pg_triangle_row;

typedef struct {
    const pg_polytope *polytope;
    const double *normals; /* of the balls */
    const double *scale;   /* of each free variable, and 0 for the others */
    bool orthogonal;       /* the caller may set this if `can_orthogonalise` */
    bool can_orthogonalise;
    bool reusable; /* the caller clears this when the scales or the normals change */

    int64_t count, rank, width; /* the last is the number of free variables */
    pg_triangle_row *rows, **independent;
    int64_t *order, *reach, *rank_before, *free;
    bool *waiting;
    double *memory, *basis, *spread, *largest, *along, *scratch;
} pg_triangle;

/* The polytope's shape and pattern must be final; its values may change. */
void pg_triangle_create(pg_triangle *triangle, const pg_polytope *polytope, const double *normals,
                        const double *scale, pg_arena *arena);

pg_reason pg_triangle_factor(pg_triangle *triangle, const bool *used, pg_watch *watch);

/* Writes the change in the multipliers that removes each used constraint's `excess`. If some that
 * depend on others contradict them by more than their `tolerance`, if given, it returns true and
 * writes instead a change that has no effect on the free variables. */
bool pg_triangle_solve(pg_triangle *triangle, const double *excess, const double *tolerance,
                       double *change);

/* After a solve with `orthogonal`: that change's push on the free variables, without the
 * cancellation between large multipliers. Other entries are left alone. */
void pg_triangle_push(pg_triangle *triangle, double *push);

/* The squared length of a scaled vector's part across the face, from its rates along each row. */
double pg_triangle_across(pg_triangle *triangle, const double *rates);
