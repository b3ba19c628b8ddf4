#include "kernels/dense.h"

void pg_row_dots(int64_t rows, int64_t columns, int64_t stride, const double *matrix,
                 const double *x, double *out) {
    for (int64_t j = 0; j < rows; j += PG_LANES) {
        /* A short last group repeats its last row rather than branch in the inner loop. */
        const double *row[PG_LANES];
        pg_vec sum[PG_LANES], other[PG_LANES];
        for (int k = 0; k < PG_LANES; k++) {
            row[k] = matrix + (j + k < rows ? j + k : rows - 1) * stride;
            sum[k] = other[k] = v_zero();
        }
        int64_t done = 0;
        for (; done + 2 * PG_LANES <= columns; done += 2 * PG_LANES) {
            pg_vec low = v_load(x + done), high = v_load(x + done + PG_LANES);
            for (int k = 0; k < PG_LANES; k++) {
                sum[k] = v_fma(v_load(row[k] + done), low, sum[k]);
                other[k] = v_fma(v_load(row[k] + done + PG_LANES), high, other[k]);
            }
        }
        PG_EACH(columns - done, {
            pg_vec entries = V_GET(x + done);
            for (int k = 0; k < PG_LANES; k++)
                sum[k] = v_fma(V_GET(row[k] + done), entries, sum[k]);
        });
        for (int k = 0; k < PG_LANES; k++)
            sum[k] = v_add(sum[k], other[k]);
        v_store_some(out + j, rows - j, v_sums(sum));
    }
}

/* A block on the diagonal, whose `count` is a constant so that its sums stay in registers. */
PG_INLINE void products_within(int count, int64_t columns, const double *rows, int64_t stride,
                               double *out) {
    pg_vec sums[PG_LANES][PG_LANES];
    for (int a = 0; a < PG_LANES; a++)
        for (int b = 0; b < PG_LANES; b++)
            sums[a][b] = v_zero();
    PG_EACH(columns, {
        for (int a = 0; a < count; a++)
            for (int b = 0; b <= a; b++)
                sums[a][b] =
                    v_fma(V_GET(rows + a * columns), V_GET(rows + b * columns), sums[a][b]);
    });
    for (int a = 0; a < count; a++) {
        pg_vec row[PG_LANES];
        for (int b = 0; b < PG_LANES; b++)
            row[b] = b <= a ? sums[a][b] : sums[b][a];
        v_store_some(out + a * stride, count, v_sums(row));
    }
}

void pg_row_products(int64_t rows, int64_t columns, const double *matrix, double *out) {
    for (int64_t first = 0; first < rows; first += PG_LANES) {
        int64_t count = pg_min_count(PG_LANES, rows - first);
        const double *block = matrix + first * columns;
        switch (count) {
#define BLOCK_OF(size)                                                                             \
    case size:                                                                                     \
        products_within(size, columns, block, rows, out + first * rows + first);                   \
        break;
            BLOCK_OF(1) BLOCK_OF(2) BLOCK_OF(3) BLOCK_OF(4)
#undef BLOCK_OF
        }
        for (int64_t j = first; j < first + count && first > 0; j++) {
            pg_row_dots(first, columns, columns, matrix, matrix + j * columns, out + j * rows);
            for (int64_t k = 0; k < first; k++)
                out[k * rows + j] = out[j * rows + k];
        }
    }
}

void pg_row_levels(int64_t rows, int64_t columns, const double *matrix, const double *x,
                   double *levels, double *terms) {
    enum { STRIP = 256 }; /* one long chain of additions would gather too much rounding */
    for (int64_t j = 0; j < rows; j += PG_LANES) {
        pg_vec level = v_zero(), total = v_zero();
        for (int64_t first = 0; first < columns; first += STRIP) {
            const double *row[PG_LANES];
            pg_vec sum[PG_LANES], size[PG_LANES];
            for (int k = 0; k < PG_LANES; k++) {
                row[k] = matrix + pg_min_count(j + k, rows - 1) * columns + first;
                sum[k] = size[k] = v_zero();
            }
            PG_EACH(pg_min_count(STRIP, columns - first), {
                for (int k = 0; k < PG_LANES; k++) {
                    pg_vec product = v_mul(V_GET(row[k]), V_GET(x + first));
                    sum[k] = v_add(product, sum[k]);
                    size[k] = v_add(v_abs(product), size[k]);
                }
            });
            level = v_add(v_sums(sum), level);
            total = v_add(v_sums(size), total);
        }
        v_store_some(levels + j, rows - j, level);
        v_store_some(terms + j, rows - j, total);
    }
}

enum { GROUP = 16, BLOCK = 8 };

/* Either some listed rows, or with `listed` NULL all of them. */
typedef struct {
    int64_t count, stride;
    const double *matrix, *const *listed, *weights;
} row_group;

/* `vectors` is a constant, so the sums stay in registers; the last vector has `last` lanes. */
PG_INLINE void combine_block(row_group group, int64_t offset, int vectors, int64_t last,
                             const double *start, double *out) {
    pg_vec sum[BLOCK];
    for (int k = 0; k < vectors; k++)
        sum[k] =
            start ? v_load_some(start + offset + k * PG_LANES, k == vectors - 1 ? last : PG_LANES)
                  : v_zero();
    for (int64_t j = 0; j < group.count; j++) {
        pg_vec weight = v_splat(group.weights[j]);
        const double *row =
            (group.listed ? group.listed[j] : group.matrix + j * group.stride) + offset;
        for (int k = 0; k < vectors; k++)
            sum[k] =
                v_fma(weight, v_load_some(row + k * PG_LANES, k == vectors - 1 ? last : PG_LANES),
                      sum[k]);
    }
    for (int k = 0; k < vectors; k++)
        v_store_some(out + offset + k * PG_LANES, k == vectors - 1 ? last : PG_LANES, sum[k]);
}

/* For the columns from `offset` on, which fit in one block. */
PG_INLINE void combine_tail(row_group group, int64_t offset, int64_t columns, const double *start,
                            double *out) {
    int64_t vectors = pg_padded(columns - offset) / PG_LANES;
    int64_t last = columns - offset - (vectors - 1) * PG_LANES;
    switch (vectors) {
#define TAIL(count)                                                                                \
    case count:                                                                                    \
        combine_block(group, offset, count, last, start, out);                                     \
        break;
        TAIL(1) TAIL(2) TAIL(3) TAIL(4) TAIL(5) TAIL(6) TAIL(7) TAIL(8)
#undef TAIL
    }
}

PG_APART void combine_long_rows(int64_t rows, int64_t columns, int64_t stride, const double *matrix,
                                const double *weights, const double *start, double *out) {
    /* Rows that come from memory: the prefetcher follows only so many streams. */
    int limit = columns > 256 ? GROUP / 2 : GROUP;
    int64_t j = 0;
    do {
        const double *listed[GROUP];
        double used[GROUP];
        row_group group = {.listed = listed, .weights = used};
        for (; j < rows && group.count < limit; j++) {
            listed[group.count] = matrix + j * stride;
            used[group.count] = weights[j];
            group.count += weights[j] != 0;
        }
        int64_t offset = 0;
        for (; offset + BLOCK * PG_LANES <= columns; offset += BLOCK * PG_LANES)
            combine_block(group, offset, BLOCK, PG_LANES, start, out);
        combine_tail(group, offset, columns, start, out);
        start = out;
    } while (j < rows);
}

/* The same for all of a row of at least one whole vector. The last overlaps the one before, and is
 * stored first, so that each later load finds its lanes in a single store. */
PG_INLINE void combine_overlapping(row_group group, int vectors, int64_t columns,
                                   const double *start, double *out) {
    pg_vec sum[BLOCK];
    int64_t offsets[BLOCK];
    for (int k = 0; k < vectors; k++) {
        offsets[k] = k < vectors - 1 ? k * PG_LANES : columns - PG_LANES;
        sum[k] = start ? v_load(start + offsets[k]) : v_zero();
    }
    for (int64_t j = 0; j < group.count; j++)
        for (int k = 0; k < vectors; k++)
            sum[k] = v_fma(v_splat(group.weights[j]),
                           v_load(group.matrix + j * group.stride + offsets[k]), sum[k]);
    for (int k = vectors - 1; k >= 0; k--)
        v_store(out + offsets[k], sum[k]);
}

/* A short row costs less to add than to skip. */
PG_INLINE void combine_short_rows(row_group group, int64_t columns, const double *start,
                                  double *out) {
    switch (pg_padded(columns) / PG_LANES) {
#define WHOLE(count)                                                                               \
    case count:                                                                                    \
        combine_overlapping(group, count, columns, start, out);                                    \
        break;
        WHOLE(2)
        WHOLE(3)
        WHOLE(4)
        WHOLE(5)
        WHOLE(6)
        WHOLE(7)
        WHOLE(8)
#undef WHOLE
    case 1:
        combine_block(group, 0, 1, columns, start, out);
    }
}

void pg_row_combination(int64_t rows, int64_t columns, int64_t stride, const double *matrix,
                        const double *weights, const double *start, double *out) {
    if (columns > BLOCK * PG_LANES)
        combine_long_rows(rows, columns, stride, matrix, weights, start, out);
    else
        combine_short_rows((row_group){rows, stride, matrix, NULL, weights}, columns, start, out);
}

/* Each entry below the diagonal serves its mirror image too. */
PG_APART void lower_triangle_product(int64_t n, const double *matrix, const double *x,
                                     double *out) {
    int64_t first = 0;
    for (; first + PG_LANES <= n; first += PG_LANES) {
        const double *rows = matrix + first * n;
        pg_vec dots[PG_LANES], weights[PG_LANES];
        for (int k = 0; k < PG_LANES; k++) {
            dots[k] = v_mul(v_load(rows + k * n + first), v_load(x + first));
            weights[k] = v_splat(x[first + k]);
        }
        for (int64_t i = 0; i < first; i += PG_LANES) {
            pg_vec entries = v_load(x + i), sum = v_load(out + i);
            for (int k = 0; k < PG_LANES; k++) {
                pg_vec values = v_load(rows + k * n + i);
                dots[k] = v_fma(values, entries, dots[k]);
                sum = v_fma(values, weights[k], sum);
            }
            v_store(out + i, sum);
        }
        v_store(out + first, v_sums(dots));
    }
    for (; first < n; first++) {
        pg_add_scaled(first, out, x[first], matrix + first * n, out);
        out[first] = pg_dot(first + 1, matrix + first * n, x);
    }
}

void pg_symmetric_product(int64_t n, const double *matrix, const double *x, double *out) {
    enum { FITS_IN_CACHE = 128 };
    int64_t used = 0;
    for (int64_t i = 0; n > FITS_IN_CACHE && i < n; i++)
        used += x[i] != 0;
    if (2 * used > n)
        lower_triangle_product(n, matrix, x, out);
    else
        pg_row_combination(n, n, n, matrix, x, NULL, out);
}

PG_INLINE void add_rows_block(int64_t rows, int64_t stride, int vectors, const double *matrix,
                              const double *weights, double *out) {
    pg_vec sum[12];
    for (int k = 0; k < vectors; k++)
        sum[k] = v_load(out + k * PG_LANES);
    for (int64_t j = 0; j < rows; j++, matrix += stride)
        for (int k = 0; k < vectors; k++)
            sum[k] = v_fma(v_splat(weights[j]), v_load(matrix + k * PG_LANES), sum[k]);
    for (int k = 0; k < vectors; k++)
        v_store(out + k * PG_LANES, sum[k]);
}

void pg_add_rows(int64_t rows, int64_t columns, const double *matrix, const double *weights,
                 double *out) {
    int64_t offset = 0;
    for (; columns - offset > 12 * PG_LANES; offset += 8 * PG_LANES)
        add_rows_block(rows, columns, 8, matrix + offset, weights, out + offset);
    switch ((columns - offset) / PG_LANES) {
#define TAIL(count)                                                                                \
    case count:                                                                                    \
        add_rows_block(rows, columns, count, matrix + offset, weights, out + offset);              \
        break;
        TAIL(2) TAIL(4) TAIL(6) TAIL(8) TAIL(10) TAIL(12)
#undef TAIL
    }
}

/* Compares the block at (i, j) with its mirror image; infinity and NaN count as different. */
PG_INLINE pg_vec block_differs(int64_t n, const double *matrix, int64_t i, int64_t j) {
    pg_vec mirror[PG_LANES], differs = v_zero();
    for (int k = 0; k < PG_LANES; k++)
        mirror[k] = v_load(matrix + (j + k) * n + i);
    v_transpose(mirror);
    for (int k = 0; k < PG_LANES; k++) {
        pg_vec difference = v_sub(v_load(matrix + (i + k) * n + j), mirror[k]);
        differs = v_either(differs, v_differ(difference, v_zero()));
    }
    return differs;
}

static bool blocks_are_symmetric(int64_t n, const double *matrix) {
    pg_vec differs = v_zero();
    int64_t last = n - PG_LANES; /* the last block overlaps the one before */
    for (int64_t i = 0; i < n; i += PG_LANES)
        for (int64_t j = 0; j <= i; j += PG_LANES)
            differs = v_either(differs,
                               block_differs(n, matrix, i < last ? i : last, j < last ? j : last));
    return !v_bits(differs);
}

bool pg_is_finite_and_symmetric(int64_t n, const double *matrix) {
    if (n >= PG_LANES)
        return blocks_are_symmetric(n, matrix);
    bool same = true;
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++)
            same &= matrix[i * n + j] - matrix[j * n + i] == 0;
    return same;
}

bool pg_entries_are_finite(int64_t n, const double *x) {
    return pg_all_finite(n, x);
}

const double *pg_symmetric_part(int64_t n, const double *matrix, double *spare) {
    if (spare && n >= PG_LANES && blocks_are_symmetric(n, matrix))
        return matrix;
    if (!pg_all_finite(n * n, matrix))
        return NULL;
    if (!spare)
        return matrix;
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j <= i; j++)
            spare[i * n + j] = spare[j * n + i] = 0.5 * matrix[i * n + j] + 0.5 * matrix[j * n + i];
    return spare;
}

double pg_orthogonalise(int64_t rows, int64_t columns, const double *basis, double *scratch,
                        double *v, double *coordinates) {
    pg_fill(rows, 0, coordinates);
    /* Twice, since one pass of Gram-Schmidt leaves the rounding of what it removed. */
    for (int pass = 0; pass < 2 && rows > 0; pass++) {
        pg_row_dots(rows, columns, columns, basis, v, scratch);
        pg_add_scaled(rows, coordinates, 1, scratch, coordinates);
        pg_scale(rows, -1, scratch, scratch);
        pg_row_combination(rows, columns, columns, basis, scratch, v, v);
    }
    return pg_norm(columns, v);
}
