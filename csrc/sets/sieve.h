/* The pass that sorts like entries by a bracket for the multiplier. Those that are free all across
 * it are summed, those that stay on a bound are counted, and the few that are in doubt are listed.
 *
 * It is bound by its arithmetic, so each operation on a vector shows in the time. */
#pragma once

#include "sets/blocks.h"

/* Without a cap the high ends are not read, and the sum is measured from `free.low`. */
typedef enum { PG_SUM_ONLY, PG_UNCAPPED, PG_CAPPED } pg_sieving;

/* With a cap there is no time to pack every vector, and a branch on each would be mispredicted.
 * Those with a lane in doubt are set aside until there are this many. */
enum { PG_PILE = 64, PG_PILE_ROOM = PG_PILE + PG_BLOCK / PG_LANES };

typedef struct {
    pg_bracket free;  /* the values that are summed, with these ends */
    pg_bracket doubt; /* of the others, those strictly between these are listed */
    double *list;
    pg_vec *pile; /* apart, so that the rest can stay in registers */
    int64_t listed, piled, lanes_seen;
    pg_vec block_sum;
    pg_tally sum;
    pg_vec held, uncapped; /* ticks */
} pg_sieve;

typedef struct {
    pg_vec held, uncapped, in_doubt;
} pg_sieve_masks;

/* Minus infinity is never free, and NaN always is. */
PG_INLINE pg_sieve_masks pg_sieve_sort(const pg_sieve *sieve, pg_sieving mode, pg_vec x) {
    pg_vec held = v_less(x, v_splat(sieve->free.low));
    pg_vec within = v_less(v_splat(sieve->doubt.low), x);
    pg_vec uncapped = v_less(x, v_splat(sieve->doubt.high));
    if (mode == PG_CAPPED) {
        held = v_either(held, v_less(v_splat(sieve->free.high), x));
        within = v_both(within, uncapped);
    }
    return (pg_sieve_masks){held, uncapped, v_both(held, within)};
}

/* Inside PG_EACH_OF_BLOCK. Returns what it adds to the sum. */
PG_INLINE pg_vec pg_sieve_take(pg_sieve *sieve, pg_sieving mode, pg_vec x, int64_t lanes) {
    x = V_PADDED(x, -INFINITY);
    pg_sieve_masks is = pg_sieve_sort(sieve, mode, x);
    pg_vec term = v_drop(is.held, mode == PG_CAPPED ? x : v_sub(x, v_splat(sieve->free.low)));
    sieve->block_sum = v_add(term, sieve->block_sum);
    sieve->held = v_tick(sieve->held, is.held);
    if (mode == PG_UNCAPPED) {
        sieve->listed = pg_append(sieve->list, sieve->listed, lanes, is.in_doubt, x);
    } else if (mode == PG_CAPPED) {
        sieve->uncapped = v_tick(sieve->uncapped, is.uncapped);
        sieve->pile[sieve->piled] = x;
        sieve->piled += v_bits(is.in_doubt) != 0;
    }
    return term;
}

PG_INLINE void pg_sieve_end_block(pg_sieve *sieve, int64_t length) {
    pg_tally_add(&sieve->sum, sieve->block_sum);
    sieve->block_sum = v_zero();
    sieve->lanes_seen += pg_padded(length);
}

/* Brings the list up to date, and may spoil PG_LANES places after it. */
PG_INLINE void pg_sieve_clear_pile(pg_sieve *sieve) {
    for (int64_t k = 0; k < sieve->piled; k++) {
        pg_vec x = sieve->pile[k], in_doubt = pg_sieve_sort(sieve, PG_CAPPED, x).in_doubt;
        sieve->listed = pg_append(sieve->list, sieve->listed, PG_LANES, in_doubt, x);
    }
    sieve->piled = 0;
}

PG_INLINE double pg_sieve_free_count(const pg_sieve *sieve) {
    return (double)(sieve->lanes_seen - v_ticks(sieve->held));
}

PG_INLINE double pg_sieve_capped_count(const pg_sieve *sieve) {
    return (double)(sieve->lanes_seen - v_ticks(sieve->uncapped));
}
