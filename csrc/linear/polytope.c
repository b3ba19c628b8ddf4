#include "linear/polytope.h"

double pg_l1_change(int64_t n, const pg_l1 *term, const double *from, const double *to) {
    pg_vec sum = v_zero();
    PG_EACH(n, {
        pg_vec center = V_GET(term->center), start = V_GET(from), end = V_GET(to);
        pg_vec above = v_sub(v_max(end, center), v_max(start, center));
        pg_vec below = v_sub(v_min(start, center), v_min(end, center));
        sum = v_fma(V_GET(term->weight), v_add(above, below), sum);
    });
    return v_sum(sum);
}

static void measure_sparse_row(const pg_matrix *rows, int64_t row, const double *x, double *level,
                               double *terms) {
    /* Kahan's sum, since one long chain of additions would gather more rounding than is allowed. */
    double sum = 0, lost = 0, size = 0;
    for (int64_t k = rows->starts[row]; k < rows->starts[row + 1]; k++) {
        double term = rows->values[k] * x[rows->indices[k]], added = term - lost, before = sum;
        sum += added;
        lost = (sum - before) - added;
        size += fabs(term);
    }
    *level = sum;
    *terms = size;
}

void pg_polytope_excess(const pg_polytope *polytope, const double *x, double *excess,
                        double *terms) {
    int64_t rows = polytope->rows.rows;
    if (polytope->rows.layout == PG_BY_ROWS)
        pg_row_levels(rows, polytope->n, polytope->rows.values, x, excess, terms);
    else
        for (int64_t row = 0; row < rows; row++)
            measure_sparse_row(&polytope->rows, row, x, &excess[row], &terms[row]);
    PG_EACH(rows, {
        V_PUT(excess, v_sub(V_GET(excess), V_GET(polytope->offsets)));
        V_PUT(terms, v_add(V_GET(terms), v_abs(V_GET(polytope->offsets))));
    });
    for (int64_t k = 0; k < polytope->ball_count; k++) {
        const pg_l1 *ball = &polytope->terms[k];
        double value = pg_l1_value(polytope->n, ball, x);
        excess[rows + k] = value - ball->radius;
        terms[rows + k] = value + ball->radius + pg_dot_magnitude(polytope->n, ball->weight, x);
    }
}

void pg_polytope_combine(const pg_polytope *polytope, const double *normals, const double *weights,
                         double *out) {
    int64_t n = polytope->n;
    pg_matrix_apply_transposed(&polytope->rows, weights, out);
    if (polytope->ball_count > 0)
        pg_row_combination(polytope->ball_count, n, n, normals, weights + polytope->rows.rows, out,
                           out);
}

void pg_polytope_rates(const pg_polytope *polytope, const double *normals, const double *v,
                       double *out) {
    pg_matrix_apply(&polytope->rows, v, out);
    pg_row_dots(polytope->ball_count, polytope->n, polytope->n, normals, v,
                out + polytope->rows.rows);
}
