/* What the data of a section shows, before any point is projected. */
#pragma once

#include "sets/section_long.h"

typedef struct {
    double least, most, least_terms, most_terms; /* of the row within the bounds */
    double size;
    bool valid;     /* of the bounds */
    bool any_bound; /* is finite */
    bool flat_ray;  /* a variable outside the row is unbounded */
} pg_outline;

/* The offset is not read. */
pg_outline pg_trace_outline(const pg_long_section *given);

/* The same, after setting the scale from the normal's `*largest` magnitude. That is infinite if the
 * normal has a NaN. */
pg_outline pg_scale_and_trace(pg_long_section *given, double *largest);

bool pg_is_empty_section(const pg_long_section *given, const pg_outline *shape);

/* The largest magnitude, or infinity if there is a NaN. */
PG_INLINE double pg_checked_norm_max(int64_t n, const double *x) {
    pg_vec largest = v_zero(), bad = v_zero();
    PG_EACH(n, {
        pg_vec entry = V_GET(x);
        largest = v_max(v_abs(entry), largest);
        bad = v_either(v_differ(entry, entry), bad);
    });
    return v_bits(bad) ? INFINITY : v_largest(largest);
}
