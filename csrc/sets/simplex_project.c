/* The projection is max(z - threshold, 0). Michelot's iteration raises the threshold to the level
 * at which the entries still above it sum to the total. A pass that drops few entries needs gaps
 * that grow geometrically, which doubles can hold only a few dozen times: the time is linear.
 *
 * Everything is measured from the largest entry, so that huge entries lose nothing. */
#include "sets/simplex.h"

/* Masks rather than compaction: for a few vectors, branches cost more than the wasted lanes. */
pg_reason pg_simplex_project_short(int64_t n, double total, const double *z, double *below,
                                   double *out) {
    pg_vec top = v_splat(-INFINITY), deficit = v_zero(), sum = v_zero(), bad = v_zero();
    PG_EACH(n, {
        pg_vec entry = V_GET(z);
        bad = v_either(bad, v_differ(entry, entry));
        sum = v_add(sum, entry);
        deficit = v_max(v_sub(v_zero(), entry), deficit);
        if (lanes < PG_LANES)
            entry = v_select(v_first(lanes), entry, v_splat(-INFINITY));
        top = v_max(entry, top);
        v_store(below + i, entry);
    });
    double largest = v_largest(top);
    if (v_bits(bad) || !isfinite(largest))
        return PG_BAD_POINT;
    if (pg_is_in_simplex(-v_largest(deficit), v_sum(sum), total)) {
        pg_copy(n, z, out);
        return PG_OK;
    }

    top = v_splat(largest);
    double threshold = -total;
    for (double previous = -1; total > 0;) {
        pg_vec level = v_splat(threshold), above = v_zero(), count = v_zero();
        for (int64_t i = 0; i < n; i += PG_LANES) {
            pg_vec entry = v_sub(v_load(below + i), top), kept = v_less(level, entry);
            above = v_add(above, v_keep(kept, entry));
            count = v_add(count, v_keep(kept, v_splat(1)));
        }
        double kept = v_sum(count);
        if (kept == previous)
            break;
        previous = kept;
        threshold = pg_max((v_sum(above) - total) / kept, threshold);
    }
    PG_EACH(n,
            V_PUT(out, v_max(v_sub(v_sub(v_load(below + i), top), v_splat(threshold)), v_zero())););
    return PG_OK;
}
