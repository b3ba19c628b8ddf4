/* Bounds and at most one linear row: the geometry of boxes, simplices, halfspaces and their kin. */
#pragma once

#include "sets/set.h"

struct pg_section {
    int64_t n;
    const double *lower, *upper;
    const double *normal; /* NULL for no row; its largest entry is near 1 */
    double offset;
    bool equality; /* normal.x = offset, rather than <= */
    bool varies;   /* the normal differs between problems */
    bool simplex;  /* x >= 0 and sum(x) = offset, with no other constraint */

    double *shifted, *breakpoints; /* scratch for pg_section_project */
};

/* Makes it the section of `set`, which fills in the geometry. */
void pg_section_create(pg_section *section, pg_set *set, bool has_row);

/* The row at x = clamp(z - lambda * normal). */
typedef struct {
    double excess;    /* normal.x - offset */
    double slope;     /* minus its derivative in lambda */
    double magnitude; /* of the terms in the excess */
} pg_row_state;

pg_row_state pg_section_evaluate(const pg_section *section, const double *z, double lambda);

/* Rounds that may stop once the excess is within lambda's rounding. From far enough out that can
 * be on the wrong piece, and the next round would leap back. */
enum { PG_HASTY_ROUNDS = 2 };

/* Enough to come down from the largest double to the smallest. */
enum { PG_SECTION_ROUNDS = 48 };

/* The root of the excess between `low` and `high`, sought from `lambda`; `state` is there, and
 * moves with it. `*work` grows by the entries that are read. */
double pg_section_multiplier(const pg_section *section, const double *z, double lambda, double low,
                             double high, bool hasty, pg_row_state *state, double *work);

/* For a non-empty section with a row, and a finite z. Each round gains sixteen digits on a far
 * point. `out` may be `z`. */
void pg_section_project(const pg_section *section, const double *z, int rounds, double *out);

/* The `describe` of a set that has a section. */
bool pg_section_describe(const pg_set *set, const double *x, const double *g, int64_t at,
                         pg_walls *walls);

/* Likewise, its `linear`. */
pg_linear_part pg_section_linear(const pg_set *set);

/* Makes `section` describe x >= 0 with the row sum(x); the owner sets offset and equality. */
void pg_section_create_orthant(pg_section *section, pg_set *set);
