/* A tile of A'A whose sums stay in registers. */
#pragma once

#include "kernels/vector.h"

/* With PG_LANES rows, this many vectors of sums nearly fill the registers. */
enum { PG_TILE_VECTORS = 3, PG_TILE = PG_TILE_VECTORS * PG_LANES };

/* For the first `rows` rows of A, and the tile that starts at entry (i, j). `vectors` is constant.
 */
PG_INLINE void pg_sum_tile(int64_t rows, int64_t stride, const double *matrix, int64_t i, int64_t j,
                           int vectors, pg_vec sums[PG_LANES][PG_TILE_VECTORS]) {
    for (int r = 0; r < PG_LANES; r++)
        for (int v = 0; v < vectors; v++)
            sums[r][v] = v_zero();
    for (const double *row = matrix; row < matrix + rows * stride; row += stride) {
        pg_vec entries[PG_TILE_VECTORS];
        for (int v = 0; v < vectors; v++)
            entries[v] = v_load(row + j + v * PG_LANES);
        for (int r = 0; r < PG_LANES; r++)
            for (int v = 0; v < vectors; v++)
                sums[r][v] = v_fma(v_splat(row[i + r]), entries[v], sums[r][v]);
    }
}
