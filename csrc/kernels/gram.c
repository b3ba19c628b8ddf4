#include "kernels/gram.h"

#include "kernels/tile.h"

PG_INLINE void add_block(int64_t rows, int64_t width, const double *panel, int64_t i, int64_t j,
                         int vectors, double *sum) {
    pg_vec block[PG_LANES][PG_TILE_VECTORS];
    sum += i * width + j;
    pg_sum_tile(rows, width, panel, i, j, vectors, block);
    for (int a = 0; a < PG_LANES; a++)
        for (int b = 0; b < vectors; b++) {
            double *entry = sum + a * width + b * PG_LANES;
            v_store(entry, v_add(v_load(entry), block[a][b]));
        }
}

void pg_add_outer_products(int64_t rows, int64_t width, const double *panel, double *sum) {
    for (int64_t i = 0; i < width; i += PG_LANES) {
        int64_t j = 0, end = i + PG_LANES;
        for (; j + PG_TILE <= end; j += PG_TILE)
            add_block(rows, width, panel, i, j, PG_TILE_VECTORS, sum);
        if (end - j == 2 * PG_LANES)
            add_block(rows, width, panel, i, j, 2, sum);
        else if (end > j)
            add_block(rows, width, panel, i, j, 1, sum);
    }
}
