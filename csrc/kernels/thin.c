#include "kernels/thin.h"

/* As many sums as the registers hold, and the rows of a panel that they cover. */
enum { MOST_SUMS = 12, PANEL = MOST_SUMS * PG_LANES, LINE = 2 * PG_LANES };

/* Beyond the second level of the cache, the layout no longer matters. */
enum { MOST_COLUMNS = 64, MOST_ENTRIES = 1 << 14 };

pg_thin pg_thin_create(int64_t rows, int64_t columns, const double *matrix, pg_arena *arena) {
    pg_thin thin = {rows, columns, NULL};
    if (columns > MOST_COLUMNS || rows * columns > MOST_ENTRIES)
        return thin;
    thin.panels = pg_doubles(arena, (rows + PANEL - 1) / PANEL * PANEL * columns);
    for (int64_t first = 0; thin.panels && first < rows; first += PANEL)
        for (int64_t j = 0; j < columns; j++)
            PG_EACH(pg_min_count(PANEL, rows - first),
                    v_store(thin.panels + first * columns + j * PANEL + i,
                            V_GET(matrix + j * rows + first)););
    return thin;
}

PG_INLINE void add_products(int count, const double *entries, pg_vec factor, pg_vec *sums) {
    for (int k = 0; k < count; k++)
        sums[k] = v_fma(v_load(entries + k * PANEL), factor, sums[k]);
}

/* `count` is a constant, so that the sums stay in registers. A few columns get two sums each, to
 * keep the multiplier busy. */
PG_INLINE void slopes_of(const pg_thin *thin, int count, const double *panel, const double *b,
                         uintptr_t ahead, double *out) {
    pg_vec sums[MOST_SUMS];
    int second = 2 * count <= MOST_SUMS ? count : 0;
    for (int k = 0; k < MOST_SUMS; k++)
        sums[k] = v_zero();
    for (int64_t first = 0; first < thin->rows; first += PANEL) {
        const double *entries = panel + first * thin->columns;
        const double *end = entries + pg_min_count(thin->rows - first, PANEL);
        for (; end - entries >= LINE; entries += LINE, b += LINE, ahead += LINE * sizeof *b) {
            PG_PREFETCH((const void *)ahead);
            add_products(count, entries, v_load(b), sums);
            add_products(count, entries + PG_LANES, v_load(b + PG_LANES), sums + second);
        }
        PG_EACH(end - entries, add_products(count, entries + i, V_GET(b), sums););
    }
    for (int k = 0; k < second; k++)
        sums[k] = v_add(sums[k], sums[second + k]);
    for (int k = 0; k < count; k += PG_LANES)
        v_store_some(out + k, count - k, v_sub(v_zero(), v_sums(sums + k)));
}

void pg_thin_slopes(const pg_thin *thin, const double *b, uintptr_t ahead, double *out) {
    for (int64_t first = 0, count; first < thin->columns; first += count) {
        count = thin->columns - first <= MOST_SUMS ? thin->columns - first : 2 * PG_LANES;
        switch (count) {
#define SIZE(size)                                                                                 \
    case size:                                                                                     \
        slopes_of(thin, size, thin->panels + first * PANEL, b, ahead, out + first);                \
        break;
            SIZE(1)
            SIZE(2)
            SIZE(3) SIZE(4) SIZE(5) SIZE(6) SIZE(7) SIZE(8) SIZE(9) SIZE(10) SIZE(11) SIZE(12)
#undef SIZE
        }
    }
}

/* The squares of the residual in a constant number of vectors, the last with `lanes` entries.
 * `used` has a bit for each column that counts. */
PG_INLINE pg_vec squares_of(int vectors, int64_t lanes, const double *panel, const double *b,
                            uint64_t used, const double *x) {
    pg_vec residual[MOST_SUMS], squares[2] = {v_zero(), v_zero()};
    for (int v = 0; v < vectors; v++)
        residual[v] = v_load_some(b + v * PG_LANES, v < vectors - 1 ? PG_LANES : lanes);
    for (; used; used &= used - 1) {
        int j = pg_lowest_bit(used);
        pg_vec weight = v_sub(v_zero(), v_splat(x[j]));
        for (int v = 0; v < vectors; v++)
            residual[v] = v_fma(weight, v_load(panel + j * PANEL + v * PG_LANES), residual[v]);
    }
    for (int v = 0; v < vectors; v++)
        squares[v % 2] = v_fma(residual[v], residual[v], squares[v % 2]);
    return v_add(squares[0], squares[1]);
}

double pg_thin_misfit(const pg_thin *thin, const double *b, const double *x) {
    uint64_t used = 0;
    PG_EACH(thin->columns, used |= (uint64_t)v_bits(v_differ(V_GET(x), v_zero())) << i;);
    const double *panel = thin->panels;
    int64_t left = thin->rows;
    pg_vec sum = v_zero();
    for (; left >= PANEL; left -= PANEL, b += PANEL, panel += PANEL * thin->columns)
        sum = v_add(squares_of(MOST_SUMS, PG_LANES, panel, b, used, x), sum);
    int64_t done = 0;
    for (; left - done > PG_LANES; done += LINE)
        sum = v_add(squares_of(2, left - done - PG_LANES, panel + done, b + done, used, x), sum);
    if (done < left)
        sum = v_add(squares_of(1, left - done, panel + done, b + done, used, x), sum);
    return v_sum(sum);
}
