#include "kernels/outer.h"

/* out += factor (a b' + c d'), by rows. */
static void add_outer_pair(int64_t rows, int64_t columns, double factor, const double *a,
                           const double *b, const double *c, const double *d, double *out) {
    for (int64_t row = 0; row < rows; row++, out += columns) {
        if (a[row] == 0 && c[row] == 0)
            continue;
        pg_vec first = v_splat(factor * a[row]), second = v_splat(factor * c[row]);
        PG_EACH(columns, V_PUT(out, v_fma(first, V_GET(b), v_fma(second, V_GET(d), V_GET(out)))););
    }
}

void pg_add_form_gradients(const pg_matrix *matrix, const double *a, const double *b,
                           const double *c, const double *d, double *values) {
    if (matrix->layout == PG_BY_ROWS)
        add_outer_pair(matrix->rows, matrix->columns, 1, a, b, c, d, values);
    else
        add_outer_pair(matrix->columns, matrix->rows, 1, b, a, d, c, values);
}

/* out += left (right' F) */
static void add_through_factors(const pg_matrix *matrix, const double *left, const double *right,
                                double *out) {
    int64_t n = matrix->rows, factors = pg_factor_count(matrix);
    pg_row_combination(n, factors, factors, matrix->values, right, NULL, matrix->scratch);
    for (int64_t row = 0; row < n; row++, out += factors)
        pg_add_scaled(factors, out, left[row], matrix->scratch, out);
}

void pg_add_symmetric_form_gradient(const pg_matrix *matrix, const double *p, const double *x,
                                    double *values, double *diagonal) {
    int64_t n = matrix->rows;
    if (values && matrix->layout == PG_LOW_RANK) {
        add_through_factors(matrix, p, x, values);
        add_through_factors(matrix, x, p, values);
    } else if (values) {
        add_outer_pair(n, n, 0.5, p, x, x, p, values);
    }
    if (diagonal)
        PG_EACH(n, V_PUT(diagonal, v_fma(V_GET(p), V_GET(x), V_GET(diagonal))););
}
