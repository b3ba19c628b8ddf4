/* What the projections of long points share: passes a block at a time. */
#pragma once

#include "kernels/prefetch.h"
#include "kernels/vector.h"

/* A bit for each entry fits in a word, and a plain sum of so few is good to a rounding or two. */
enum { PG_BLOCK = 64 };

/* Runs the body on the `length` entries from each `first`. Given a constant length, GCC would
 * unroll a whole block and spill its terms. */
#define PG_EACH_BLOCK(n, ...)                                                                      \
    do {                                                                                           \
        for (int64_t first = 0; first < (n); first += PG_BLOCK) {                                  \
            const int64_t length = pg_min_count((n) - first, PG_BLOCK);                            \
            __VA_ARGS__                                                                            \
        }                                                                                          \
    } while (0)

#ifdef _MSC_VER
#define PG_UNROLL_BY_4
#else
#define PG_UNROLL_BY_4 _Pragma("GCC unroll 4")
#endif

/* PG_EACH for the entries of such a block, with less counting in a full one. */
#define PG_EACH_OF_BLOCK(...)                                                                      \
    do {                                                                                           \
        if (length == PG_BLOCK) {                                                                  \
            PG_UNROLL_BY_4 for (int64_t i = 0; i < PG_BLOCK; i += PG_LANES) {                      \
                const int64_t lanes = PG_LANES;                                                    \
                __VA_ARGS__                                                                        \
            }                                                                                      \
        } else {                                                                                   \
            PG_EACH(length, __VA_ARGS__);                                                          \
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

/* A pass is too busy to keep enough loads in flight, so each block asks for a later one. */
PG_INLINE void pg_look_ahead(const double *block) {
    enum { LEAD = 2048 }; /* bytes */
    for (size_t bytes = 0; bytes < PG_BLOCK * sizeof *block; bytes += PG_CACHE_LINE)
        PG_PREFETCH((const void *)((uintptr_t)block + LEAD + bytes));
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
