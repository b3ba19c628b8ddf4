/* What the projections of long points share: passes a block at a time, and a sample. */
#pragma once

#include "kernels/vector.h"

/* A bit for each entry fits in a word, and a plain sum of so few is good to a rounding or two. */
enum { PG_BLOCK = 64 };

/* Runs the body on the `length` entries from each `first`. As with PG_EACH, it is expanded twice.
 */
#define PG_EACH_BLOCK(n, ...)                                                                      \
    do {                                                                                           \
        int64_t first = 0;                                                                         \
        for (; first + PG_BLOCK <= (n); first += PG_BLOCK) {                                       \
            const int64_t length = PG_BLOCK;                                                       \
            __VA_ARGS__                                                                            \
        }                                                                                          \
        for (; first < (n); first = (n)) {                                                         \
            const int64_t length = (n) - first;                                                    \
            __VA_ARGS__                                                                            \
        }                                                                                          \
    } while (0)

/* Inside PG_EACH: `value`, with `padding` in the lanes past the end. */
#define V_PADDED(value, padding)                                                                   \
    (lanes < PG_LANES ? v_select(v_first(lanes), value, v_splat(padding)) : (value))

PG_INLINE pg_vec v_between(double low, pg_vec x, double high) {
    return v_both(v_less(v_splat(low), x), v_less(x, v_splat(high)));
}

/* Adds the lanes in `mask` to the `count` in `list`, and may spoil `lanes` places after those. */
PG_INLINE int64_t pg_append(double *list, int64_t count, int64_t lanes, pg_vec mask,
                            pg_vec values) {
    int bits = v_bits(mask);
    v_store_some(list + count, lanes, v_pack(bits, values));
    return count + pg_lane_count(bits);
}

/* A value for each entry. One that all share is spread over a single block, and has step 0. */
typedef struct {
    const double *values;
    int64_t step;
} pg_strand;

static inline const double *pg_strand_at(pg_strand strand, int64_t index) {
    return strand.values + strand.step * index;
}

/* Kahan's sum, for the blocks' sums. A plain one of a million like terms loses five digits. */
typedef struct {
    pg_vec sum, lost;
} pg_tally;

PG_INLINE void pg_tally_add(pg_tally *tally, pg_vec terms) {
    terms = v_add(terms, tally->lost);
    pg_vec sum = v_add(tally->sum, terms);
    tally->lost = v_sub(terms, v_sub(sum, tally->sum));
    tally->sum = sum;
}

typedef struct {
    double low, high;
} pg_bracket;

/* A guess from a sample is trusted to this many standard errors. A miss costs only a pass. */
#define PG_SAMPLE_ERRORS 3.0

/* Keeping more than one entry in this many costs more than another pass to narrow the guess. */
enum { PG_CROWD = 8 };

/* Between 1/2 and 1 times n^(2/3), which balances the work on the sample with that on the entries
 * that it leaves in doubt. */
static inline int64_t pg_sample_size(int64_t n) {
    return n >> (pg_exponent((double)n) + 3) / 3;
}

/* Somewhere in the k-th run of `stride` entries, so that neither order nor period misleads. */
PG_INLINE int64_t pg_sample_index(int64_t k, int64_t stride) {
    uint64_t bits = ((uint64_t)k + 1) * 0x9E3779B97F4A7C15u;
    bits = (bits ^ bits >> 31) * 0xBF58476D1CE4E5B9u;
    return k * stride + (int64_t)((bits >> 32) * (uint64_t)stride >> 32);
}
