/* A section as its data was given, for projecting long points in a few passes. */
#pragma once

#include "sets/blocks.h"
#include "sets/section.h"

/* With fewer entries, a sample says too little to repay its cost. */
enum { PG_LONG_SECTION = 1024 };

typedef struct {
    int64_t n;
    pg_strand lower, upper, normal;
    double scale;  /* a power of two, which brings the normal's largest entry near 1 */
    double offset; /* already scaled */
    bool equality, any_bound;
} pg_long_section;

static inline bool pg_is_alike(const pg_long_section *section) {
    return !(section->lower.step || section->upper.step || section->normal.step);
}

/* True if `out` has become the projection, and has been checked against the row. Otherwise the
 * point is left to pg_section_project. `z` may hold anything, and does not overlap `out`.
 * `*work` grows by the entries that are read. */
bool pg_long_section_project(const pg_long_section *section, const double *z, double *out,
                             double *work);
