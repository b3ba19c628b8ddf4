/* Michelot's iteration on four short points at once, one in each lane. Sums are grouped as in
 * simplex_project.c, so the results are the same to the bit. */
#include "sets/simplex.h"

PG_INLINE pg_vec combine(const pg_vec parts[PG_LANES]) {
    return v_add(v_add(parts[0], parts[2]), v_add(parts[1], parts[3]));
}

bool pg_simplex_project_group(int64_t n, double total, const double *z, double *out) {
    if (n > PG_SHORT_SIMPLEX || !(total > 0))
        return false;
    int64_t padded = pg_padded(n);
    pg_vec entries[PG_SHORT_SIMPLEX], sums[PG_LANES], counts[PG_LANES];
    pg_vec top = v_splat(-INFINITY), least = v_splat(INFINITY);
    for (int k = 0; k < PG_LANES; k++)
        sums[k] = v_zero();
    PG_EACH(n, {
        pg_vec block[PG_LANES];
        for (int k = 0; k < PG_LANES; k++)
            block[k] = V_GET(z + k * n);
        v_transpose(block);
        for (int k = 0; k < PG_LANES; k++) {
            sums[k] = v_add(sums[k], block[k]);
            entries[i + k] = k < lanes ? block[k] : v_splat(-INFINITY);
        }
        top = v_max(
            top, v_max(v_max(entries[i], entries[i + 1]), v_max(entries[i + 2], entries[i + 3])));
        least = v_min(least, v_min(v_min(block[0], block[1]), v_min(block[2], block[3])));
    });
    /* Points with infinite or NaN entries, and those already inside, go one at a time. */
    pg_vec sum = combine(sums), miss = v_abs(v_sub(sum, v_splat(total)));
    pg_vec outside =
        v_either(v_less(least, v_zero()), v_less(v_splat(4 * PG_EPSILON * total), miss));
    if (v_bits(v_both(outside, v_less(miss, v_splat(INFINITY)))) != (1 << PG_LANES) - 1)
        return false;

    for (int64_t i = 0; i < padded; i++)
        entries[i] = v_sub(entries[i], top);
    pg_vec threshold = v_splat(-total), previous = v_splat(-1);
    for (;;) {
        for (int k = 0; k < PG_LANES; k++)
            sums[k] = counts[k] = v_zero();
        for (int64_t i = 0; i < padded; i += PG_LANES)
            for (int k = 0; k < PG_LANES; k++) {
                pg_vec kept = v_less(threshold, entries[i + k]);
                sums[k] = v_add(sums[k], v_keep(kept, entries[i + k]));
                counts[k] = v_add(counts[k], v_keep(kept, v_splat(1)));
            }
        pg_vec count = combine(counts);
        if (!v_bits(v_differ(count, previous)))
            break;
        previous = count;
        threshold = v_max(v_div(v_sub(combine(sums), v_splat(total)), count), threshold);
    }
    PG_EACH(n, {
        pg_vec block[PG_LANES];
        for (int k = 0; k < PG_LANES; k++)
            block[k] = v_max(v_sub(entries[i + k], threshold), v_zero());
        v_transpose(block);
        for (int k = 0; k < PG_LANES; k++)
            V_PUT(out + k * n, block[k]);
    });
    return true;
}
