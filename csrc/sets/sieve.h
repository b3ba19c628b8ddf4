/* The pass that sorts like entries by a bracket for the multiplier. Those that are free all across
 * it are summed, those that stay on a bound are counted, and the few that are in doubt are listed.
 *
 * It is bound by its arithmetic, so each operation on a vector shows in the time. */
#pragma once

#include "sets/blocks.h"

/* Vectors with a lane in doubt are set aside until there are this many, and then dealt with. To
 * pack every vector is slower, and a branch on each would be mispredicted. */
enum { PG_PILE = 64, PG_PILE_ROOM = PG_PILE + PG_BLOCK / PG_LANES };

typedef struct {
    pg_bracket free;  /* the values that are summed, with these ends */
    pg_bracket doubt; /* of the others, those strictly between these are listed */
    int64_t n;        /* entries, for all of which the list has room */
    double *list;
    pg_vec *pile; /* with PG_PILE_ROOM; apart, so that the rest can stay in registers */
    int64_t listed, piled, lanes_seen;
    pg_vec block_sum, sizes;
    pg_tally sum;
    pg_vec held, uncapped; /* ticks */
} pg_sieve;

/* Without a cap the high ends are not read, and the sum is measured from `free.low`. */
typedef enum { PG_SUM_ONLY, PG_UNCAPPED, PG_CAPPED } pg_sieving;

typedef struct {
    pg_vec held, uncapped, in_doubt;
} pg_sorted;

/* Minus infinity is never free, and NaN always is. */
PG_INLINE pg_sorted pg_sieve_sort(const pg_sieve *sieve, pg_sieving mode, pg_vec x) {
    pg_vec held = v_less(x, v_splat(sieve->free.low)), near = v_less(v_splat(sieve->doubt.low), x);
    pg_vec uncapped = v_less(x, v_splat(sieve->doubt.high));
    if (mode == PG_CAPPED) {
        held = v_either(held, v_less(v_splat(sieve->free.high), x));
        near = v_both(near, uncapped);
    }
    return (pg_sorted){held, uncapped, v_both(held, near)};
}

/* Inside PG_EACH_OF_BLOCK. */
PG_INLINE void pg_sieve_take(pg_sieve *sieve, pg_sieving mode, pg_vec x, int64_t lanes) {
    x = V_PADDED(x, -INFINITY);
    pg_sorted is = pg_sieve_sort(sieve, mode, x);
    pg_vec term = v_drop(is.held, mode == PG_CAPPED ? x : v_sub(x, v_splat(sieve->free.low)));
    sieve->block_sum = v_add(term, sieve->block_sum);
    sieve->held = v_tick(sieve->held, is.held);
    if (mode == PG_CAPPED) {
        sieve->uncapped = v_tick(sieve->uncapped, is.uncapped);
        sieve->sizes = v_add(v_abs(term), sieve->sizes);
    }
    if (mode != PG_SUM_ONLY) {
        sieve->pile[sieve->piled] = x;
        sieve->piled += v_bits(is.in_doubt) != 0;
    }
}

/* Brings the list up to date. */
PG_INLINE void pg_sieve_empty_pile(pg_sieve *sieve, pg_sieving mode) {
    for (int64_t k = 0; k < sieve->piled; k++)
        sieve->listed =
            pg_append(sieve->list, sieve->listed, sieve->n - sieve->listed,
                      pg_sieve_sort(sieve, mode, sieve->pile[k]).in_doubt, sieve->pile[k]);
    sieve->piled = 0;
}

PG_INLINE void pg_sieve_end_block(pg_sieve *sieve, pg_sieving mode, int64_t length) {
    pg_tally_add(&sieve->sum, sieve->block_sum);
    sieve->block_sum = v_zero();
    sieve->lanes_seen += pg_padded(length);
    if (sieve->piled >= PG_PILE)
        pg_sieve_empty_pile(sieve, mode);
}

PG_INLINE double pg_sieve_free_count(const pg_sieve *sieve) {
    return (double)(sieve->lanes_seen - v_ticks(sieve->held));
}

PG_INLINE double pg_sieve_capped_count(const pg_sieve *sieve) {
    return (double)(sieve->lanes_seen - v_ticks(sieve->uncapped));
}
