/* The projection is max(z - threshold, 0). Michelot's iteration raises the threshold to the level
 * at which the entries still above it sum to the total. A pass that drops few entries needs gaps
 * that grow geometrically, which doubles can hold only a few dozen times: the time is linear.
 *
 * Everything is measured from the largest entry, so that huge entries lose nothing. */
#include "sets/simplex.h"

enum { BLOCK = 4 * PG_LANES };

/* Such a point is returned as it is, since shifting it would lift its zeros by a rounding. */
static bool is_inside(double least, double sum, double total) {
    return least >= 0 && fabs(sum - total) <= 4 * PG_EPSILON * total;
}

/* Masks rather than compaction: for a few vectors, branches cost more than the wasted lanes. */
static pg_reason project_short(int64_t n, double total, const double *z, double *below,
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
    if (is_inside(-v_largest(deficit), v_sum(sum), total)) {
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

/* Copies the entries within `total` of the largest so far, the only ones that can stay positive.
 * Blocks without one are finished at once; `open_blocks` lists where the others start, then -1.
 * Returns the count of candidates, or 0 for NaN. */
static int64_t gather_candidates(int64_t n, double total, const double *z, double *candidates,
                                 double *open_blocks, double *largest, double *out) {
    double top = -DBL_MAX;
    int64_t count = 0;
    for (int64_t first = 0; first < n; first += BLOCK) {
        int64_t end = first + BLOCK < n ? first + BLOCK : n;
        if (end - first == BLOCK) {
            pg_vec cutoff = v_splat(top - total), low = v_less(v_load(z + first), cutoff);
            for (int k = PG_LANES; k < BLOCK; k += PG_LANES)
                low = v_both(low, v_less(v_load(z + first + k), cutoff));
            if (v_bits(low) == (1 << PG_LANES) - 1) {
                for (int k = 0; k < BLOCK; k += PG_LANES)
                    v_store(out + first + k, v_zero());
                continue;
            }
        }
        *open_blocks++ = (double)first;
        for (int64_t i = first; i < end; i++) {
            if (isnan(z[i]))
                return 0;
            top = pg_max(z[i], top);
            candidates[count] = z[i];
            count += z[i] >= top - total && z[i] > -INFINITY;
        }
    }
    *open_blocks = -1;
    *largest = top;
    return count;
}

static pg_reason project_long(int64_t n, double total, const double *z, double *candidates,
                              double *out) {
    double top = 0, *open_blocks = candidates + n;
    int64_t count = gather_candidates(n, total, z, candidates, open_blocks, &top, out);
    if (count == 0 || top == INFINITY)
        return PG_BAD_POINT;
    if (count == n) {
        pg_vec deficit = v_zero();
        PG_EACH(n, deficit = v_max(v_sub(v_zero(), V_GET(z)), deficit););
        if (is_inside(-v_largest(deficit), pg_sum(n, z), total)) {
            pg_copy(n, z, out);
            return PG_OK;
        }
    }

    /* The last pass's correction is applied on its own: added to the threshold it would be
     * rounded away, and that rounding counts n times in the sum. */
    double threshold = -total, correction = 0;
    for (int pass = 0; total > 0; pass++) {
        int64_t kept = 0;
        for (int64_t k = 0; k < count; k++) {
            double entry = candidates[k];
            candidates[kept] = entry;
            kept += entry - top > threshold;
        }
        pg_vec excess = v_zero();
        PG_EACH(kept, {
            pg_vec entry = v_sub(v_sub(V_GET(candidates), v_splat(top)), v_splat(threshold));
            excess = v_add(excess, lanes < PG_LANES ? v_keep(v_first(lanes), entry) : entry);
        });
        correction = (v_sum(excess) - total) / (double)kept;
        if (kept == count && pass > 0)
            break;
        threshold += correction;
        count = kept;
    }
    for (; *open_blocks >= 0; open_blocks++) {
        int64_t first = (int64_t)*open_blocks, length = n - first < BLOCK ? n - first : BLOCK;
        PG_EACH(length, {
            pg_vec entry = v_sub(v_sub(V_GET(z + first), v_splat(top)), v_splat(threshold));
            pg_vec corrected = v_max(v_sub(entry, v_splat(correction)), v_zero());
            V_PUT(out + first, v_keep(v_less(v_zero(), entry), corrected));
        });
    }
    return PG_OK;
}

pg_reason pg_simplex_project(int64_t n, double total, const double *z, double *scratch,
                             double *out) {
    return n <= PG_SHORT_SIMPLEX ? project_short(n, total, z, scratch, out)
                                 : project_long(n, total, z, scratch, out);
}
