#include "kernels/cholesky.h"

#include "kernels/tile.h"

/* Below this length, a vector load waits longer for the entries just stored than it saves. */
enum { SHORT = 2 * PG_LANES };

PG_INLINE double dot(int64_t n, const double *x, const double *y) {
    if (n >= SHORT)
        return pg_dot(n, x, y);
    double sum = 0;
    for (int64_t i = 0; i < SHORT && i < n; i++)
        sum += x[i] * y[i];
    return sum;
}

/* The rows are found this many at a time. */
enum { ROWS = PG_LANES };

PG_INLINE void solve_tile(int64_t stride, double *matrix, int64_t first, int64_t column,
                          int vectors, const double *inverses) {
    pg_vec sums[ROWS][PG_TILE_VECTORS];
    pg_sum_tile(first, stride, matrix, first, column, vectors, sums);
    double *rows = matrix + first * stride;
    for (int r = 0; r < ROWS; r++)
        for (int v = 0; v < vectors; v++) {
            double *entries = rows + r * stride + column + v * PG_LANES;
            pg_vec solved = v_mul(v_sub(v_load(entries), sums[r][v]), v_splat(inverses[r]));
            v_store(entries, solved);
            for (int below = r + 1; below < ROWS; below++)
                sums[below][v] =
                    v_fma(v_splat(rows[r * stride + first + below]), solved, sums[below][v]);
        }
}

/* Factors `count` rows as far as `columns`, and keeps the inverses of their diagonal. */
PG_INLINE bool factor_corner(int64_t count, int64_t columns, int64_t stride, double *corner,
                             double *inverses) {
    for (int64_t r = 0; r < count; r++) {
        double *row = corner + r * stride;
        for (int64_t j = r; j < columns; j++)
            for (int64_t above = 0; above < r; above++)
                row[j] -= corner[above * stride + r] * corner[above * stride + j];
        if (!(row[r] > 0))
            return false;
        inverses[r] = 1 / (row[r] = sqrt(row[r]));
        for (int64_t j = r + 1; j < columns; j++)
            row[j] *= inverses[r];
    }
    return true;
}

bool pg_cholesky(int64_t n, int64_t stride, double *matrix) {
    double inverses[ROWS];
    int64_t first = n % ROWS; /* the odd rows go first, which leaves whole vectors to the rest */
    if (!factor_corner(first, n, stride, matrix, inverses))
        return false;
    for (; first < n; first += ROWS) {
        double *corner = matrix + first * stride + first, taken[PG_LANES];
        pg_vec sums[ROWS][PG_TILE_VECTORS];
        pg_sum_tile(first, stride, matrix, first, first, 1, sums);
        for (int r = 0; r < ROWS; r++) {
            v_store(taken, sums[r][0]);
            for (int j = r; j < ROWS; j++)
                corner[r * stride + j] -= taken[j];
        }
        if (!factor_corner(ROWS, ROWS, stride, corner, inverses))
            return false;
        int64_t column = first + ROWS;
        for (; column + PG_TILE <= n; column += PG_TILE)
            solve_tile(stride, matrix, first, column, PG_TILE_VECTORS, inverses);
        if (n - column == 2 * PG_LANES)
            solve_tile(stride, matrix, first, column, 2, inverses);
        else if (column < n)
            solve_tile(stride, matrix, first, column, 1, inverses);
    }
    return true;
}

void pg_invert_factor(int64_t n, double *factor) {
    for (int64_t j = 0; j < n; j++)
        factor[j * n + j] = 1 / factor[j * n + j];
    for (int64_t j = 0; j < n; j++) {
        double *row = factor + j * n;
        for (int64_t i = j + 1; i < n; i++)
            row[i] = -dot(i - j, factor + i * n + j, row + j) * factor[i * n + i];
        pg_fill(j, 0, row);
    }
}
