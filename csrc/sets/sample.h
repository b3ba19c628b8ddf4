/* Where the multiplier of a long section probably is, judging by a sample of its entries. A
 * simplex is one such section.
 *
 * Each `work` grows by the number of entries that are read. */
#pragma once

#include "sets/blocks.h"

/* An open end of a bracket. It is finite, so that a zero in the normal cancels it. */
#define PG_FAR 0x1p1020

/* Keeping more than one entry in this many costs more than another pass to narrow the guess. */
enum { PG_CROWD = 8 };

/* Some of the entries, written out. If they are `alike`, only the first has its bounds and normal,
 * and n is a multiple of PG_LANES. */
typedef struct {
    int64_t n;
    double *z, *lower, *upper, *normal;
    bool alike;
} pg_excerpt;

typedef struct {
    pg_vec normal, lower, upper;
} pg_entry_data;

/* Inside PG_EACH. */
PG_INLINE pg_entry_data pg_excerpt_at(const pg_excerpt *part, int64_t i, int64_t lanes) {
    if (part->alike)
        return (pg_entry_data){v_splat(*part->normal), v_splat(*part->lower),
                               v_splat(*part->upper)};
    return (pg_entry_data){V_GET(part->normal), V_GET(part->lower), V_GET(part->upper)};
}

PG_INLINE pg_vec v_moved(pg_vec z, pg_entry_data data, double lambda) {
    return v_fma(v_splat(-lambda), data.normal, z);
}

PG_INLINE pg_vec v_nearest(pg_vec z, pg_entry_data data, double lambda) {
    return v_clamp(v_moved(z, data, lambda), data.lower, data.upper);
}

/* The entries that, between these two values, are neither always free nor always on one bound.
 * `*held` becomes those that are not always free. */
PG_INLINE pg_vec v_bends(pg_vec least, pg_vec most, pg_entry_data data, pg_vec *held) {
    *held = v_either(v_less(least, data.lower), v_less(data.upper, most));
    return v_both(*held, v_both(v_less(data.lower, most), v_less(least, data.upper)));
}

/* The same for the values that z is moved to within `span`. */
PG_INLINE pg_vec v_bends_within(pg_vec z, pg_entry_data data, pg_bracket span, pg_vec *held) {
    pg_vec one = v_moved(z, data, span.low), other = v_moved(z, data, span.high);
    return v_bends(v_min(one, other), v_max(one, other), data, held);
}

/* Between 1/2 and 1 times n^(2/3), which balances the work on the sample with that on the entries
 * that it leaves in doubt. */
static inline int64_t pg_sample_size(int64_t n) {
    return (n >> (pg_exponent((double)n) + 3) / 3) / PG_LANES * PG_LANES;
}

/* Somewhere in the k-th run of `stride` entries, so that neither order nor period misleads. */
PG_INLINE int64_t pg_sample_index(int64_t k, int64_t stride) {
    uint64_t bits = ((uint64_t)k + 1) * 0x9E3779B97F4A7C15u;
    bits = (bits ^ bits >> 31) * 0xBF58476D1CE4E5B9u;
    return k * stride + (int64_t)((bits >> 32) * (uint64_t)stride >> 32);
}

/* The root is within `sure`, and is sought from `at`. If `measured`, the excess there is known. */
typedef struct {
    pg_bracket sure;
    bool measured;
    double at, excess;
    int lessons;
} pg_knowledge;

static inline void pg_learn(pg_knowledge *known, double lambda, double excess) {
    *(excess >= 0 ? &known->sure.low : &known->sure.high) = known->at = lambda;
    known->excess = excess;
    known->measured = true;
    known->lessons++;
}

typedef struct {
    pg_bracket span; /* within the sure one */
    bool crowded;    /* with entries that bend */
    bool seems_over; /* the row seems to exceed its offset where the search began */
} pg_guess;

/* `sample` stands for n entries, whose row must equal `offset`. */
pg_guess pg_guess_root(const pg_excerpt *sample, int64_t n, double offset,
                       const pg_knowledge *known, double *work);

/* About the median of the multipliers in `span` at which an entry meets a bound, or NaN if there is
 * none. Rounding may put it on an end. */
double pg_middle_breakpoint(const pg_excerpt *part, pg_bracket span, double *work);

/* The nearest number strictly inside `span`, or an end if there is none. */
static inline double pg_inside(double x, pg_bracket span) {
    return x <= span.low    ? nextafter(span.low, span.high)
           : x >= span.high ? nextafter(span.high, span.low)
                            : x;
}

static inline bool pg_is_inside(double x, pg_bracket span) {
    return span.low < x && x < span.high;
}
