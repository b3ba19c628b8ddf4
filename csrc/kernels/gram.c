#include "kernels/gram.h"

/* With four rows, this many vectors of sums nearly fill the registers. */
enum { WIDEST = 3 };

PG_INLINE void add_block(int64_t rows, int64_t width, const double *panel, int64_t i, int64_t j,
                         int vectors, double *sum) {
    pg_vec block[PG_LANES][WIDEST];
    sum += i * width + j;
    for (int a = 0; a < PG_LANES; a++)
        for (int b = 0; b < vectors; b++)
            block[a][b] = v_zero();
    for (const double *row = panel; row < panel + rows * width; row += width) {
        pg_vec entries[WIDEST];
        for (int b = 0; b < vectors; b++)
            entries[b] = v_load(row + j + b * PG_LANES);
        for (int a = 0; a < PG_LANES; a++)
            for (int b = 0; b < vectors; b++)
                block[a][b] = v_fma(v_splat(row[i + a]), entries[b], block[a][b]);
    }
    for (int a = 0; a < PG_LANES; a++)
        for (int b = 0; b < vectors; b++) {
            double *entry = sum + a * width + b * PG_LANES;
            v_store(entry, v_add(v_load(entry), block[a][b]));
        }
}

void pg_add_outer_products(int64_t rows, int64_t width, const double *panel, double *sum) {
    for (int64_t i = 0; i < width; i += PG_LANES) {
        int64_t j = 0, end = i + PG_LANES;
        for (; j + WIDEST * PG_LANES <= end; j += WIDEST * PG_LANES)
            add_block(rows, width, panel, i, j, WIDEST, sum);
        if (end - j == 2 * PG_LANES)
            add_block(rows, width, panel, i, j, 2, sum);
        else if (end > j)
            add_block(rows, width, panel, i, j, 1, sum);
    }
}
