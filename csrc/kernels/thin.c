#include "kernels/thin.h"

/* As many sums as the registers hold, and the rows of a panel that they cover. */
enum { MOST_SUMS = 12, PANEL = MOST_SUMS * PG_LANES, LINE = 2 * PG_LANES };

/* The columns of one pass, which with a sum for each target fill the registers. */
enum { BLOCK = MOST_SUMS / PG_THIN_TARGETS };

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

/* A constant shape, so that the sums stay in registers. One that is not full of columns has the
 * squares after them. */
typedef struct {
    int targets, columns;
} block;

PG_INLINE void add_products(block shape, const double *entries, const double *b, int64_t stride,
                            int64_t lanes, pg_vec sums[PG_THIN_TARGETS][PG_LANES]) {
    pg_vec columns[BLOCK];
    for (int j = 0; j < shape.columns; j++)
        columns[j] = v_load(entries + j * PANEL);
    for (int k = 0; k < shape.targets; k++) {
        pg_vec factor = v_load_some(b + k * stride, lanes);
        for (int j = 0; j < shape.columns; j++)
            sums[k][j] = v_fma(columns[j], factor, sums[k][j]);
        if (shape.columns < BLOCK)
            sums[k][shape.columns] = v_fma(factor, factor, sums[k][shape.columns]);
    }
}

/* Returns how far the requests to the cache have got, each `pace` bytes after the last. */
PG_INLINE uintptr_t multiply(const pg_thin *thin, block shape, int64_t column, const double *b,
                             int64_t stride, uintptr_t ahead, uintptr_t pace, double *out) {
    pg_vec sums[PG_THIN_TARGETS][PG_LANES];
    for (int k = 0; k < shape.targets; k++)
        for (int j = 0; j < PG_LANES; j++)
            sums[k][j] = v_zero();
    const double *panel = thin->panels + column * PANEL;
    int64_t left = thin->rows, done = 0;
    for (; left >= PG_LANES; left -= done, b += done, panel += PANEL * thin->columns) {
        int64_t whole = pg_min_count(left, PANEL) / PG_LANES * PG_LANES;
        for (done = 0; done < whole; done += PG_LANES, ahead += pace) {
            PG_PREFETCH((const void *)ahead);
            add_products(shape, panel + done, b + done, stride, PG_LANES, sums);
        }
    }
    if (left > 0) {
        int64_t row = thin->rows - left;
        add_products(shape,
                     thin->panels + row / PANEL * PANEL * thin->columns + column * PANEL +
                         row % PANEL,
                     b, stride, left, sums);
    }
    for (int k = 0; k < shape.targets; k++)
        v_store(out + k * pg_thin_width(thin) + column, v_sub(v_zero(), v_sums(sums[k])));
    return ahead;
}

PG_INLINE void slopes_of(const pg_thin *thin, int targets, const double *b, int64_t stride,
                         double *out) {
    /* The passes share the requests for as many targets again, since a burst would stall. */
    uintptr_t bytes = (uintptr_t)targets * PG_LANES * sizeof *b;
    uintptr_t passes = (uintptr_t)(thin->columns / BLOCK + 1);
    uintptr_t pace = (bytes + passes - 1) / passes;
    uintptr_t ahead = (uintptr_t)b + (uintptr_t)(targets * stride) * sizeof *b;
    int64_t j = 0;
    for (; j + BLOCK <= thin->columns; j += BLOCK)
        ahead = multiply(thin, (block){targets, BLOCK}, j, b, stride, ahead, pace, out);
    if (thin->columns - j == 2)
        multiply(thin, (block){targets, 2}, j, b, stride, ahead, pace, out);
    else if (thin->columns - j == 1)
        multiply(thin, (block){targets, 1}, j, b, stride, ahead, pace, out);
    else
        multiply(thin, (block){targets, 0}, j, b, stride, ahead, pace, out);
}

void pg_thin_slopes(const pg_thin *thin, int64_t count, const double *b, int64_t stride,
                    double *out) {
    if (count == 1)
        slopes_of(thin, 1, b, stride, out);
    else
        slopes_of(thin, PG_THIN_TARGETS, b, stride, out);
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
