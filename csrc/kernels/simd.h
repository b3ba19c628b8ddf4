/* Four doubles at a time. The whole core is compiled once per implementation of these.
 *
 * v_load_some and v_store_some touch only the first `count` lanes when it is below four; the other
 * lanes load as zero. v_min and v_max give their second argument when either is NaN. A mask from a
 * comparison means something only to v_keep, v_drop, v_select, v_both, v_either and v_bits. v_pack
 * moves the lanes that such bits name to the front, in order, and leaves anything in the rest.
 * v_tick counts a mask's lanes in a vector that began as zero, and that only v_ticks can read.
 * v_load_spaced is v_load_some for entries that are `step` apart.
 *
 * v_rank orders -negative / sqrt(positive) to within a tenth, with no division: a double's bits are
 * nearly its logarithm. Each rank is positive and carries its place, `first` plus its lane, so the
 * largest tells where it came from. Of equal ones, the first is the largest. */
#pragma once

#include <math.h>
#include <stdint.h>
#include <string.h>

#ifdef _MSC_VER
#include <intrin.h>
#define PG_INLINE static __forceinline
#define PG_APART static __declspec(noinline)
#define PG_PREFETCH(address) ((void)(address))
#else
#define PG_INLINE static inline __attribute__((always_inline))
#define PG_APART static __attribute__((noinline)) /* keeps its stack out of a quick caller */
#define PG_PREFETCH(address) __builtin_prefetch(address, 0, 2)
#endif

enum { PG_LANES = 4 };

#ifdef PG_AVX2
#include "kernels/simd_avx2.h"
#else
#include "kernels/simd_portable.h"
#endif

/* Run the body for i = 0, 4, ... below n, with `lanes` entries each. The body is expanded twice so
 * that full vectors pay nothing for the tail. */
#define PG_EACH(n, ...)                                                                            \
    do {                                                                                           \
        int64_t i = 0;                                                                             \
        for (; i + PG_LANES <= (n); i += PG_LANES) {                                               \
            const int64_t lanes = PG_LANES;                                                        \
            __VA_ARGS__                                                                            \
        }                                                                                          \
        if (i < (n)) {                                                                             \
            const int64_t lanes = (n) - i;                                                         \
            __VA_ARGS__                                                                            \
        }                                                                                          \
    } while (0)

/* Inside PG_EACH: the current entries of an array. */
#define V_GET(array) v_load_some((array) + i, lanes)
#define V_PUT(array, value) v_store_some((array) + i, lanes, value)

PG_INLINE pg_vec v_zero(void) {
    return v_splat(0.0);
}

PG_INLINE pg_vec v_clamp(pg_vec x, pg_vec lower, pg_vec upper) {
    return v_min(upper, v_max(lower, x));
}

PG_INLINE pg_vec v_lane_numbers(void) {
    static const double numbers[PG_LANES] = {0, 1, 2, 3};
    return v_load(numbers);
}

/* The mask of the first `count` lanes. */
PG_INLINE pg_vec v_first(int64_t count) {
    return v_less(v_lane_numbers(), v_splat((double)count));
}

PG_INLINE double v_smallest(pg_vec v) {
    return -v_largest(v_sub(v_zero(), v));
}

/* Lane k is the sum of vector k. The vectors are overwritten. */
PG_INLINE pg_vec v_sums(pg_vec vectors[PG_LANES]) {
    v_transpose(vectors);
    return v_add(v_add(vectors[0], vectors[1]), v_add(vectors[2], vectors[3]));
}

/* How many lanes a result of v_bits names. */
PG_INLINE int pg_lane_count(int bits) {
    static const uint8_t counts[1 << PG_LANES] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
    return counts[bits];
}

/* The position of the lowest set bit; `bits` is not zero. */
PG_INLINE int pg_lowest_bit(uint64_t bits) {
#ifdef _MSC_VER
    unsigned long position;
    _BitScanForward64(&position, bits);
    return (int)position;
#else
    return __builtin_ctzll(bits);
#endif
}

/* The place that a lane of v_rank names. */
PG_INLINE int64_t pg_place_of(double rank) {
    uint64_t bits;
    memcpy(&bits, &rank, sizeof bits);
    return (uint32_t)~bits;
}

PG_INLINE int64_t pg_padded(int64_t n) {
    return (n + PG_LANES - 1) / PG_LANES * PG_LANES;
}
