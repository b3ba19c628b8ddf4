/* Operations on vectors of n doubles, inlined because n is often tiny. An output may be one of
 * the inputs, but may not overlap one in part. */
#pragma once

#include <float.h>
#include <stdbool.h>
#include <string.h>

#include "kernels/simd.h"

#define PG_EPSILON DBL_EPSILON

/* The roundings that a short calculation can gather. */
#define PG_FEW_ROUNDINGS 64

/* The ends of the range, with room left for a few products. */
#define PG_TINY 1e-300
#define PG_HUGE 1e300

/* Unlike fmin and fmax these are one instruction; they give b when either is NaN. */
PG_INLINE double pg_min(double a, double b) {
    return a < b ? a : b;
}
PG_INLINE double pg_max(double a, double b) {
    return a > b ? a : b;
}
PG_INLINE double pg_clamp(double x, double lower, double upper) {
    return pg_min(upper, pg_max(lower, x));
}

/* A fixed sequence in [0, 1) with no structure that a problem is likely to share. */
PG_INLINE double pg_scatter(int64_t index) {
    uint64_t bits = ((uint64_t)index + 1) * 0x9E3779B97F4A7C15u;
    bits = (bits ^ bits >> 31) * 0xBF58476D1CE4E5B9u;
    return (double)(bits >> 11) / 9007199254740992.0;
}

/* The same with either sign, and a size between 0.5 and 1. */
PG_INLINE double pg_scattered_sign(int64_t index) {
    double draw = pg_scatter(index);
    return draw < 0.5 ? draw - 1 : draw;
}

PG_INLINE int64_t pg_min_count(int64_t a, int64_t b) {
    return a < b ? a : b;
}

/* The binary exponent of a positive, normal number. */
PG_INLINE int pg_exponent(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return (int)(bits >> (DBL_MANT_DIG - 1)) - (DBL_MAX_EXP - 1);
}

/* Halves the count of doubles between two positive ones, so that 64 such guesses end any search. */
PG_INLINE double pg_midway(double low, double high) {
    uint64_t first, last;
    memcpy(&first, &low, sizeof first);
    memcpy(&last, &high, sizeof last);
    first += (last - first) / 2;
    memcpy(&low, &first, sizeof low);
    return low;
}

PG_INLINE void pg_copy(int64_t n, const double *x, double *out) {
    PG_EACH(n, V_PUT(out, V_GET(x)););
}

static inline void pg_fill(int64_t n, double value, double *out) {
    PG_EACH(n, V_PUT(out, v_splat(value)););
}

static inline void pg_scale(int64_t n, double factor, const double *x, double *out) {
    PG_EACH(n, V_PUT(out, v_mul(v_splat(factor), V_GET(x))););
}

static inline void pg_multiply(int64_t n, const double *x, const double *y, double *out) {
    PG_EACH(n, V_PUT(out, v_mul(V_GET(x), V_GET(y))););
}

PG_INLINE void pg_subtract(int64_t n, const double *x, const double *y, double *out) {
    PG_EACH(n, V_PUT(out, v_sub(V_GET(x), V_GET(y))););
}

/* out = x + factor * d */
static inline void pg_add_scaled(int64_t n, const double *x, double factor, const double *d,
                                 double *out) {
    PG_EACH(n, V_PUT(out, v_fma(v_splat(factor), V_GET(d), V_GET(x))););
}

static inline void pg_clamp_all(int64_t n, const double *x, const double *lower,
                                const double *upper, double *out) {
    PG_EACH(n, V_PUT(out, v_clamp(V_GET(x), V_GET(lower), V_GET(upper))););
}

PG_INLINE double pg_dot(int64_t n, const double *x, const double *y) {
    pg_vec sum = v_zero();
    if (n >= 32) {
        pg_vec b = sum, c = sum, d = sum;
        for (; n >= 16; n -= 16, x += 16, y += 16) {
            sum = v_fma(v_load(x), v_load(y), sum);
            b = v_fma(v_load(x + 4), v_load(y + 4), b);
            c = v_fma(v_load(x + 8), v_load(y + 8), c);
            d = v_fma(v_load(x + 12), v_load(y + 12), d);
        }
        sum = v_add(v_add(sum, b), v_add(c, d));
    }
    PG_EACH(n, sum = v_fma(V_GET(x), V_GET(y), sum););
    return v_sum(sum);
}

/* The sum of |x_i y_i|: rounding in the dot product is relative to this. */
static inline double pg_dot_magnitude(int64_t n, const double *x, const double *y) {
    pg_vec sum = v_zero();
    PG_EACH(n, sum = v_add(v_abs(v_mul(V_GET(x), V_GET(y))), sum););
    return v_sum(sum);
}

static inline double pg_sum(int64_t n, const double *x) {
    pg_vec sum = v_zero();
    PG_EACH(n, sum = v_add(V_GET(x), sum););
    return v_sum(sum);
}

static inline bool pg_all_finite(int64_t n, const double *x) {
    pg_vec bad = v_zero();
    PG_EACH(n, bad = v_either(bad, v_differ(v_mul(V_GET(x), v_zero()), v_zero())););
    return !v_bits(bad);
}

/* Ignores NaN. */
static inline double pg_norm_max(int64_t n, const double *x) {
    pg_vec largest = v_zero();
    PG_EACH(n, largest = v_max(v_abs(V_GET(x)), largest););
    return v_largest(largest);
}

static inline double pg_distance_max(int64_t n, const double *x, const double *y) {
    pg_vec largest = v_zero();
    PG_EACH(n, largest = v_max(v_abs(v_sub(V_GET(x), V_GET(y))), largest););
    return v_largest(largest);
}

/* A power of two that brings a finite `magnitude` near 1, so that scaling by it is exact. */
static inline double pg_unit_scale(double magnitude) {
    int exponent = magnitude > 0 && magnitude < INFINITY ? pg_exponent(magnitude) + 1 : 0;
    uint64_t bits = (uint64_t)(DBL_MAX_EXP - 1 -
                               (exponent < -1000  ? -1000
                                : exponent > 1000 ? 1000
                                                  : exponent))
                    << (DBL_MANT_DIG - 1);
    double scale;
    memcpy(&scale, &bits, sizeof scale);
    return scale;
}

/* Whether a sum of squares may have overflowed, or lost terms that matter to underflow. */
PG_INLINE bool pg_is_extreme(double squares) {
    return squares < 1e-280 || squares > PG_HUGE;
}

static inline double pg_scaled_norm(int64_t n, const double *x) {
    double largest = pg_norm_max(n, x);
    if (largest == 0 || largest == INFINITY)
        return largest;
    double scale = pg_unit_scale(largest);
    pg_vec sum = v_zero();
    PG_EACH(n, pg_vec v = v_mul(V_GET(x), v_splat(scale)); sum = v_fma(v, v, sum););
    return sqrt(v_sum(sum)) / scale;
}

/* The Euclidean norm, from the sum of the squares if that is in range. */
PG_INLINE double pg_norm_from(int64_t n, const double *x, double squares) {
    return pg_is_extreme(squares) ? pg_scaled_norm(n, x) : sqrt(squares);
}

PG_INLINE double pg_norm(int64_t n, const double *x) {
    return pg_norm_from(n, x, pg_dot(n, x, x));
}

/* The Euclidean norm of the products x_i y_i. */
static inline double pg_product_norm(int64_t n, const double *x, const double *y) {
    pg_vec largest = v_zero(), sum = v_zero();
    PG_EACH(n, pg_vec v = v_mul(V_GET(x), V_GET(y)); sum = v_fma(v, v, sum););
    if (!pg_is_extreme(v_sum(sum)))
        return sqrt(v_sum(sum));
    sum = v_zero();
    PG_EACH(n, largest = v_max(v_abs(v_mul(V_GET(x), V_GET(y))), largest););
    double scale = pg_unit_scale(v_largest(largest));
    PG_EACH(n, pg_vec v = v_mul(v_mul(V_GET(x), V_GET(y)), v_splat(scale));
            sum = v_fma(v, v, sum););
    return sqrt(v_sum(sum)) / scale;
}

/* The largest |x_i| / unit_i, and the Euclidean norm of those; the units are positive. */
static inline double pg_ratio_max(int64_t n, const double *x, const double *unit) {
    pg_vec largest = v_zero();
    PG_EACH(n, largest = v_max(v_div(v_abs(V_GET(x)), V_GET(unit)), largest););
    return v_largest(largest);
}

static inline double pg_ratio_norm(int64_t n, const double *x, const double *unit) {
    double scale = pg_unit_scale(pg_ratio_max(n, x, unit));
    pg_vec sum = v_zero();
    PG_EACH(n, {
        pg_vec v = v_keep(v_first(lanes), v_mul(v_div(V_GET(x), V_GET(unit)), v_splat(scale)));
        sum = v_fma(v, v, sum);
    });
    return sqrt(v_sum(sum)) / scale;
}

/* The first index at which x equals `value`; 0 when there is none. */
static inline int64_t pg_index_of(int64_t n, const double *x, double value) {
    /* Short vectors take no branch that depends on the data. */
    for (int64_t first = 0; first < n; first += 64) {
        int64_t count = n - first < 64 ? n - first : 64;
        uint64_t found = 0;
        PG_EACH(count, found |= (uint64_t)v_bits(v_equal(V_GET(x + first), v_splat(value))) << i;);
        if (found && pg_lowest_bit(found) < count)
            return first + pg_lowest_bit(found);
    }
    return 0;
}

static inline int64_t pg_index_of_least(int64_t n, const double *x) {
    pg_vec least = v_splat(INFINITY);
    PG_EACH(n,
            least = v_min(lanes < PG_LANES ? v_select(v_first(lanes), V_GET(x), least) : V_GET(x),
                          least););
    return pg_index_of(n, x, v_smallest(least));
}
