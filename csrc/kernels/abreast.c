#include "kernels/abreast.h"

/* With a sum for each vector, this many rows fill the registers. */
enum { ROWS = 3 };

/* `count` is a constant. A short last group repeats its last row. */
PG_INLINE void multiply(int64_t rows, int64_t columns, const double *matrix, int count,
                        const double *x, double *out) {
    for (int64_t first = 0; first < rows; first += ROWS) {
        int64_t places[ROWS];
        pg_vec sums[ROWS][PG_ABREAST];
        for (int j = 0; j < ROWS; j++) {
            places[j] = pg_min_count(first + j, rows - 1);
            for (int k = 0; k < count; k++)
                sums[j][k] = v_zero();
        }
        PG_EACH(columns, {
            pg_vec entries[ROWS];
            for (int j = 0; j < ROWS; j++)
                entries[j] = V_GET(matrix + places[j] * columns);
            for (int k = 0; k < count; k++) {
                pg_vec factor = V_GET(x + k * columns);
                for (int j = 0; j < ROWS; j++)
                    sums[j][k] = v_fma(entries[j], factor, sums[j][k]);
            }
        });
        for (int j = 0; j < ROWS; j++)
            for (int k = 0; k < count; k++)
                out[k * rows + places[j]] = v_sum(sums[j][k]);
    }
}

void pg_row_dots_abreast(int64_t rows, int64_t columns, const double *matrix, int64_t count,
                         const double *x, double *out) {
    if (count == 1)
        multiply(rows, columns, matrix, 1, x, out);
    else
        multiply(rows, columns, matrix, PG_ABREAST, x, out);
}
