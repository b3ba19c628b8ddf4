/* Newton steps for problems that share a tiny Hessian, as the pixels of an image do.
 *
 * With so few variables there are few faces, so each face's Newton system is inverted when first
 * met and kept. Trying a face then costs one small product. An entry depends on its face alone,
 * which keeps a problem's result independent of those solved before it or beside it. */
#pragma once

#include "sets/section.h"

/* The width has room for the multiplier too. A larger group gains nothing. */
enum { PG_TABLE_VARIABLES = 12, PG_TABLE_WIDTH = 16, PG_GROUP = 32 };

/* Runs `call` with a constant `n`, so that its vectors stay in registers. The sanitizer would take
 * minutes over so many copies. */
#ifdef __SANITIZE_ADDRESS__
#define PG_WITH_TABLE_SIZE(variables, call)                                                        \
    do {                                                                                           \
        const int64_t n = variables;                                                               \
        call;                                                                                      \
    } while (0)
#else
#define PG_TABLE_SIZE(count, call)                                                                 \
    case count: {                                                                                  \
        const int64_t n = count;                                                                   \
        call;                                                                                      \
    } break;
#define PG_WITH_TABLE_SIZE(variables, call)                                                        \
    switch (variables) {                                                                           \
        PG_TABLE_SIZE(1, call)                                                                     \
        PG_TABLE_SIZE(2, call)                                                                     \
        PG_TABLE_SIZE(3, call)                                                                     \
        PG_TABLE_SIZE(4, call)                                                                     \
        PG_TABLE_SIZE(5, call)                                                                     \
        PG_TABLE_SIZE(6, call)                                                                     \
        PG_TABLE_SIZE(7, call)                                                                     \
        PG_TABLE_SIZE(8, call)                                                                     \
        PG_TABLE_SIZE(9, call)                                                                     \
        PG_TABLE_SIZE(10, call) PG_TABLE_SIZE(11, call) PG_TABLE_SIZE(12, call)                    \
    }
#endif

typedef struct pg_tableaus pg_tableaus;

/* The quadratic with gradient g at the feasible x. Vectors are zero past the variables. */
typedef struct {
    _Alignas(pg_vec) double x[PG_TABLE_WIDTH], g[PG_TABLE_WIDTH], target[PG_TABLE_WIDTH];
    double multiplier; /* of the row */
    double softness;   /* a bound on how far an error of 1 in the gradient moves the target */
    bool live;         /* it is to be solved; on return, it was */
} pg_tiny_model;

/* The number of `problems` decides only how many faces are kept. */
pg_tableaus *pg_tableaus_create(int64_t n, int64_t problems, pg_arena *arena);

/* Minimises up to PG_GROUP models over a section that has no inequality row, each into its target.
 * A search starts from x's face if `warm`, or else from the interior, and gives up on a nearly
 * singular face or a cycle. The Hessian and the normal must never change. */
void pg_tableaus_solve(pg_tableaus *table, const double *hessian, const pg_section *section,
                       bool warm, int count, pg_tiny_model *models);

/* The same for one, from vectors of n entries. NULL if it gave up. */
const pg_tiny_model *pg_tableaus_solve_one(pg_tableaus *table, const double *hessian,
                                           const pg_section *section, bool warm, const double *x,
                                           const double *g);
