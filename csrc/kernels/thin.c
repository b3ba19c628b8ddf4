#include "kernels/thin.h"

/* As many sums as the registers hold. */
enum { MOST_SUMS = 12, LINE = 2 * PG_LANES };

/* `count` is a constant, so that the sums stay in registers. A few columns get two sums each, to
 * keep the multiplier busy. */
PG_INLINE void slopes_of(int count, int64_t rows, const double *matrix, const double *b,
                         uintptr_t ahead, double *out) {
    pg_vec sums[MOST_SUMS + PG_LANES];
    int second = 2 * count <= MOST_SUMS ? count : 0;
    for (int k = 0; k < MOST_SUMS + PG_LANES; k++)
        sums[k] = v_zero();
    int64_t done = 0;
    for (; done + LINE <= rows; done += LINE) {
        PG_PREFETCH((const void *)(ahead + (uintptr_t)done * sizeof(double)));
        pg_vec low = v_load(b + done), high = v_load(b + done + PG_LANES);
        for (int k = 0; k < count; k++)
            sums[k] = v_fma(v_load(matrix + k * rows + done), low, sums[k]);
        for (int k = 0; k < count; k++)
            sums[second + k] =
                v_fma(v_load(matrix + k * rows + done + PG_LANES), high, sums[second + k]);
    }
    PG_EACH(rows - done, {
        for (int k = 0; k < count; k++)
            sums[k] = v_fma(V_GET(matrix + k * rows + done), V_GET(b + done), sums[k]);
    });
    for (int k = 0; k < second; k++)
        sums[k] = v_add(sums[k], sums[second + k]);
    for (int k = 0; k < count; k += PG_LANES)
        v_store_some(out + k, count - k, v_sub(v_zero(), v_sums(sums + k)));
}

void pg_thin_slopes(int64_t rows, int64_t columns, const double *matrix, const double *b,
                    uintptr_t ahead, double *out) {
    for (int64_t first = 0, count; first < columns; first += count) {
        count = columns - first <= MOST_SUMS ? columns - first : 2 * PG_LANES;
        switch (count) {
#define COLUMNS(size)                                                                              \
    case size:                                                                                     \
        slopes_of(size, rows, matrix + first * rows, b, ahead, out + first);                       \
        break;
            COLUMNS(1)
            COLUMNS(2)
            COLUMNS(3)
            COLUMNS(4)
            COLUMNS(5)
            COLUMNS(6) COLUMNS(7) COLUMNS(8) COLUMNS(9) COLUMNS(10) COLUMNS(11) COLUMNS(12)
#undef COLUMNS
        }
    }
}

typedef struct {
    int64_t count;
    const double *columns[PG_THIN_COLUMNS];
    double weights[PG_THIN_COLUMNS];
} terms;

/* The squares of the residual in a constant number of vectors from row `first` on, each of which
 * has `lanes` entries. */
PG_INLINE pg_vec squares_of(int vectors, int64_t lanes, const terms *used, const double *b,
                            int64_t first) {
    pg_vec residual[MOST_SUMS], squares[2] = {v_zero(), v_zero()};
    for (int v = 0; v < vectors; v++)
        residual[v] = v_load_some(b + first + v * PG_LANES, lanes);
    for (int64_t j = 0; j < used->count; j++) {
        pg_vec weight = v_splat(used->weights[j]);
        const double *column = used->columns[j] + first;
        for (int v = 0; v < vectors; v++)
            residual[v] = v_fma(weight, v_load_some(column + v * PG_LANES, lanes), residual[v]);
    }
    for (int v = 0; v < vectors; v++)
        squares[v % 2] = v_fma(residual[v], residual[v], squares[v % 2]);
    return v_add(squares[0], squares[1]);
}

double pg_thin_misfit(int64_t rows, int64_t columns, const double *matrix, const double *b,
                      const double *x) {
    terms used;
    int64_t count = 0, done = 0;
    for (int64_t j = 0; j < columns; j++) {
        used.columns[count] = matrix + j * rows;
        used.weights[count] = -x[j];
        count += x[j] != 0;
    }
    used.count = count;
    pg_vec sum = v_zero();
    for (; done + MOST_SUMS * PG_LANES <= rows; done += MOST_SUMS * PG_LANES)
        sum = v_add(squares_of(MOST_SUMS, PG_LANES, &used, b, done), sum);
    for (; done + LINE <= rows; done += LINE)
        sum = v_add(squares_of(2, PG_LANES, &used, b, done), sum);
    for (; done < rows; done += PG_LANES)
        sum = v_add(squares_of(1, rows - done, &used, b, done), sum);
    return v_sum(sum);
}
