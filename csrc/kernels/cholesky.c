#include "kernels/cholesky.h"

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

bool pg_cholesky(int64_t n, double *matrix) {
    for (int64_t j = 0; j < n; j++) {
        double *row = matrix + j * n, pivot = row[j] - dot(j, row, row);
        if (!(pivot > 0))
            return false;
        double inverse = 1 / (row[j] = sqrt(pivot)), sums[PG_LANES];
        for (int64_t i = j + 1; i < n && j < SHORT; i++)
            matrix[i * n + j] = (matrix[i * n + j] - dot(j, matrix + i * n, row)) * inverse;
        for (int64_t first = j + 1; first < n && j >= SHORT; first += PG_LANES) {
            int64_t count = pg_min_count(PG_LANES, n - first);
            double *below = matrix + first * n;
            pg_row_dots(count, j, n, below, row, sums);
            for (int64_t k = 0; k < count; k++)
                below[k * n + j] = (below[k * n + j] - sums[k]) * inverse;
        }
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

void pg_cholesky_solve(int64_t n, const double *factor, double *v) {
    for (int64_t k = 0; k < n; k++)
        v[k] = (v[k] - pg_dot(k, factor + k * n, v)) / factor[k * n + k];
    for (int64_t k = n - 1; k >= 0; k--) {
        v[k] /= factor[k * n + k];
        pg_add_scaled(k, v, -v[k], factor + k * n, v);
    }
}
