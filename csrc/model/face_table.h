/* Newton steps for problems that share a tiny Hessian, as the pixels of an image do.
 *
 * With so few variables there are few faces, so each face's Newton system is inverted when first
 * met and kept. Trying a face then costs one small product. An entry depends on its face alone,
 * which keeps a problem's result independent of those solved before it. */
#pragma once

#include "sets/section.h"

enum { PG_TABLE_VARIABLES = 12 };

typedef struct pg_face_table pg_face_table;

typedef struct {
    double multiplier; /* of the row */
    double softness;   /* a bound on how far an error of 1 in the gradient moves the solution */
} pg_table_solution;

/* The number of `problems` decides only how many faces are kept. */
pg_face_table *pg_face_table_create(int64_t n, int64_t problems, pg_arena *arena);

/* Minimises the quadratic with gradient g at the feasible x over a section that has no inequality
 * row, into `target`. The search starts from x's face if `warm`, or else from the interior. Returns
 * false on a nearly singular face or a cycle. The Hessian and the normal must never change. */
bool pg_face_table_solve(pg_face_table *table, const double *hessian, const pg_section *section,
                         const double *x, const double *g, bool warm, double *target,
                         pg_table_solution *solution);
