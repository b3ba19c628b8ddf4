/* The two passes over all of a long section's entries, for section_long.c. */
#pragma once

#include "sets/sample.h"
#include "sets/section_long.h"

enum {
    PG_EXCERPT_ARRAYS = 6, /* of an excerpt: z, the bounds, the normal, and two for breakpoints */
    PG_MOST_GUESSES = 12,  /* nearly all points need one or two */
    PG_USUAL_SHIFTS = 3,   /* the bracket's end, the root, and its rounding */
};

/* The point, less the normal times each of `shifts` in turn. Each frees digits for the next. */
typedef struct {
    pg_long_section whole;
    const double *z;
    double *out; /* until the result is written, its memory holds the excerpts */
    double *work;
    int shift_count;
    double shifts[PG_MOST_GUESSES + PG_SECTION_ROUNDS + PG_USUAL_SHIFTS];
} pg_long_point;

/* A section that has the whole one's excess across `span`. */
typedef struct {
    pg_excerpt entries;
    double offset;
    pg_bracket span;
} pg_reduction;

/* The most entries that a reduction can have. */
static inline int64_t pg_reduction_room(const pg_long_point *p) {
    return p->whole.n / PG_EXCERPT_ARRAYS;
}

PG_INLINE void pg_set_entry_data(pg_excerpt *part, int64_t k, const pg_long_section *whole,
                                 int64_t i) {
    part->lower[k] = *pg_strand_at(whole->lower, i);
    part->upper[k] = *pg_strand_at(whole->upper, i);
    part->normal[k] = whole->scale * *pg_strand_at(whole->normal, i);
}

static inline void pg_shift_excerpt(pg_excerpt part, double lambda) {
    PG_EACH(part.n, V_PUT(part.z, v_moved(V_GET(part.z), pg_excerpt_at(&part, i, lanes), lambda)););
}

/* Fills `rest` for its span, if n doubles can hold it. Its multiplier is measured from `anchor`.
 * `*magnitude` is that of the terms left out. */
bool pg_sift_section(const pg_long_point *p, double anchor, pg_reduction *rest, double *magnitude);
/* The nearest point within the bounds, after one more shift by `lambda` that is not kept. */
pg_row_state pg_write_section(pg_long_point *p, double lambda);
