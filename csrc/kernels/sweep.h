/* A sweep takes one vector after another out of a running one, each by a share that a dot product
 * with the last result decides. */
#pragma once

#include "kernels/vector.h"

/* x += factor * d, and returns next . x: pg_add_scaled and pg_dot to the bit, in one pass. */
PG_INLINE double pg_add_scaled_then_dot(int64_t n, double *x, double factor, const double *d,
                                        const double *next) {
    enum { CHAINS = 4, BLOCK = CHAINS * PG_LANES };
    pg_vec share = v_splat(factor), sum = v_zero();
    if (n >= 2 * BLOCK) {
        pg_vec sums[CHAINS] = {sum, sum, sum, sum};
        for (; n >= BLOCK; n -= BLOCK, x += BLOCK, d += BLOCK, next += BLOCK) {
            for (int k = 0; k < CHAINS; k++) {
                pg_vec moved = v_fma(share, v_load(d + k * PG_LANES), v_load(x + k * PG_LANES));
                sums[k] = v_fma(v_load(next + k * PG_LANES), moved, sums[k]);
                v_store(x + k * PG_LANES, moved);
            }
        }
        sum = v_add(v_add(sums[0], sums[1]), v_add(sums[2], sums[3]));
    }
    PG_EACH(n, {
        pg_vec moved = v_fma(share, V_GET(d), V_GET(x));
        sum = v_fma(V_GET(next), moved, sum);
        V_PUT(x, moved);
    });
    return v_sum(sum);
}
