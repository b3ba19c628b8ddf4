/* Each number is split in two, so that the products of the leading halves are exact (Dekker, Numer.
 * Math. 18, 1971), and their sum keeps its own rounding errors (Knuth's two-sum). */
#include "kernels/sharp.h"

#define SPLITTER (0x1p27 + 1)

PG_INLINE pg_vec leading_half(pg_vec v) {
    pg_vec stretched = v_mul(v, v_splat(SPLITTER));
    return v_sub(stretched, v_sub(stretched, v));
}

PG_INLINE void add_exactly(pg_vec term, pg_vec *sum, pg_vec *errors) {
    pg_vec total = v_add(*sum, term), taken = v_sub(total, *sum);
    *errors = v_add(*errors, v_add(v_sub(*sum, v_sub(total, taken)), v_sub(term, taken)));
    *sum = total;
}

PG_INLINE void add_product(pg_vec entry, pg_vec factor, pg_vec *sum, pg_vec *errors) {
    pg_vec lead = leading_half(entry), factor_lead = leading_half(factor);
    add_exactly(v_mul(lead, factor_lead), sum, errors);
    *errors =
        v_add(*errors, v_fma(lead, v_sub(factor, factor_lead), v_mul(v_sub(entry, lead), factor)));
}

/* Writes `start` plus all the lanes of both. */
PG_INLINE void add_up(double start, pg_vec sum, pg_vec errors, double *out) {
    double sums[PG_LANES];
    v_store(sums, sum);
    sum = v_splat(start);
    errors = v_splat(v_sum(errors));
    for (int lane = 0; lane < PG_LANES; lane++)
        add_exactly(v_splat(sums[lane]), &sum, &errors);
    v_store_some(out, 1, v_add(sum, errors));
}

static void by_rows(const pg_matrix *matrix, const double *x, const double *start, double *out) {
    for (int64_t row = 0; row < matrix->rows; row++) {
        const double *entries = matrix->values + row * matrix->columns;
        pg_vec sum = v_zero(), errors = v_zero();
        PG_EACH(matrix->columns, add_product(V_GET(entries), V_GET(x), &sum, &errors););
        add_up(start[row], sum, errors, out + row);
    }
}

static void by_columns(const pg_matrix *matrix, const double *x, const double *start,
                       double *errors, double *out) {
    int64_t rows = matrix->rows;
    pg_copy(rows, start, out);
    pg_fill(rows, 0, errors);
    for (int64_t column = 0; column < matrix->columns; column++) {
        const double *entries = matrix->values + column * rows;
        pg_vec factor = v_splat(x[column]);
        PG_EACH(x[column] != 0 ? rows : 0, {
            pg_vec sum = V_GET(out), error = V_GET(errors);
            add_product(V_GET(entries), factor, &sum, &error);
            V_PUT(out, sum);
            V_PUT(errors, error);
        });
    }
    pg_add_scaled(rows, out, 1, errors, out);
}

/* Every lane does the same. */
static void compressed(const pg_matrix *matrix, const double *x, const double *start, double *out) {
    for (int64_t row = 0; row < matrix->rows; row++) {
        pg_vec sum = v_splat(start[row]), errors = v_zero();
        for (int64_t k = matrix->starts[row]; k < matrix->starts[row + 1]; k++)
            add_product(v_splat(matrix->values[k]), v_splat(x[matrix->indices[k]]), &sum, &errors);
        v_store_some(out + row, 1, v_add(sum, errors));
    }
}

void pg_sharp_product(const pg_matrix *matrix, const double *x, const double *start,
                      double *scratch, double *out) {
    if (matrix->layout == PG_BY_ROWS)
        by_rows(matrix, x, start, out);
    else if (matrix->layout == PG_BY_COLUMNS)
        by_columns(matrix, x, start, scratch, out);
    else
        compressed(matrix, x, start, out);
}
