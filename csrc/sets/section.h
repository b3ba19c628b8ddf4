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

    /* The selected face. */
    double *free;      /* 1 where a variable may move, else 0 */
    double row_weight; /* 1 / |normal on the free variables|^2 when the row holds, else 0 */
    double *cone_lower, *cone_upper;
};

/* Takes the scratch memory; the owner fills in the geometry. */
void pg_section_create(pg_section *section, int64_t n, bool has_row, pg_workspace *workspace);

/* For a non-empty section with a row, and a finite z. Each round gains sixteen digits on a far
 * point. `out` may be `z`. */
void pg_section_project(const pg_section *section, const double *z, int rounds, double *out);

/* The hooks of pg_set_type, on a bare section. */
void pg_section_select(pg_section *section, const double *x, const double *g, bool release,
                       double *reduced, pg_face *face);
void pg_section_restrict(const pg_section *section, double *v);
double pg_section_row_room(const pg_section *section, const double *x, const double *d);

/* The same on set->section. */
bool pg_section_face(pg_set *set, const double *x, const double *g, bool release, double *reduced,
                     pg_face *face);
void pg_section_tangent(pg_set *set, double *v);
double pg_section_room(pg_set *set, const double *x, const double *d);

/* Makes `section` describe x >= 0 with the row sum(x); the owner sets offset and equality. */
void pg_section_create_orthant(pg_section *section, int64_t n, pg_workspace *workspace);
