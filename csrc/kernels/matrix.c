#include "kernels/matrix.h"

static void apply_compressed(const pg_matrix *matrix, const double *x, double *out) {
    for (int64_t i = 0; i < matrix->rows; i++) {
        double sum = 0;
        for (int64_t k = matrix->starts[i]; k < matrix->starts[i + 1]; k++)
            sum += matrix->values[k] * x[matrix->indices[k]];
        out[i] = sum;
    }
}

static void accumulate(int64_t n, const double *values, const double *x, double *out) {
    PG_EACH(n, V_PUT(out, v_fma(V_GET(values), V_GET(x), V_GET(out))););
}

static void apply_banded(const pg_matrix *matrix, const double *x, double *out) {
    enum { STRIP = 512 }; /* of `out`, which stays in the first-level cache across diagonals */
    int64_t n = matrix->rows, diagonals = matrix->stored / n;
    for (int64_t first = 0; first < n; first += STRIP) {
        int64_t end = first + STRIP < n ? first + STRIP : n;
        pg_multiply(end - first, matrix->values + first, x + first, out + first);
        for (int64_t k = 1; k < diagonals; k++) {
            const double *values = matrix->values + k * n;
            int64_t offset = matrix->indices[k];
            int64_t upper_end = end < n - offset ? end : n - offset;
            int64_t lower_first = first > offset ? first : offset;
            if (first < upper_end)
                accumulate(upper_end - first, values + first, x + first + offset, out + first);
            if (lower_first < end)
                accumulate(end - lower_first, values + lower_first - offset,
                           x + lower_first - offset, out + lower_first);
        }
    }
}

static void apply_low_rank(const pg_matrix *matrix, const double *x, double *out) {
    int64_t n = matrix->rows, factors = pg_factor_count(matrix);
    pg_row_combination(n, factors, factors, matrix->values, x, NULL, matrix->scratch);
    pg_row_dots(n, factors, factors, matrix->values, matrix->scratch, out);
    accumulate(n, matrix->diagonal, x, out);
}

void pg_matrix_apply(const pg_matrix *matrix, const double *x, double *out) {
    int64_t rows = matrix->rows, columns = matrix->columns;
    switch (matrix->layout) {
    case PG_BY_COLUMNS:
        pg_row_combination(columns, rows, rows, matrix->values, x, NULL, out);
        break;
    case PG_BY_ROWS:
        pg_row_dots(rows, columns, columns, matrix->values, x, out);
        break;
    case PG_COMPRESSED:
        apply_compressed(matrix, x, out);
        break;
    case PG_BANDED:
        apply_banded(matrix, x, out);
        break;
    case PG_LOW_RANK:
        apply_low_rank(matrix, x, out);
        break;
    }
}

static void add_compressed_row(const pg_matrix *matrix, int64_t row, double factor, double *out) {
    for (int64_t k = matrix->starts[row]; k < matrix->starts[row + 1]; k++)
        out[matrix->indices[k]] += factor * matrix->values[k];
}

void pg_matrix_apply_transposed(const pg_matrix *matrix, const double *y, double *out) {
    int64_t rows = matrix->rows, columns = matrix->columns;
    if (matrix->layout == PG_BY_COLUMNS) {
        pg_row_dots(columns, rows, rows, matrix->values, y, out);
    } else if (matrix->layout == PG_BY_ROWS) {
        pg_row_combination(rows, columns, columns, matrix->values, y, NULL, out);
    } else {
        pg_fill(columns, 0, out);
        for (int64_t i = 0; i < rows; i++)
            add_compressed_row(matrix, i, y[i], out);
    }
}

void pg_matrix_apply_magnitudes(const pg_matrix *matrix, const double *x, double *out) {
    int64_t rows = matrix->rows, columns = matrix->columns;
    pg_fill(rows, 0, out);
    if (matrix->layout == PG_BY_COLUMNS) {
        for (int64_t j = 0; j < columns; j++) {
            const double *column = matrix->values + j * rows;
            PG_EACH(x[j] != 0 ? rows : 0,
                    V_PUT(out, v_fma(v_splat(fabs(x[j])), v_abs(V_GET(column)), V_GET(out))););
        }
    } else if (matrix->layout == PG_BY_ROWS) {
        for (int64_t i = 0; i < rows; i++)
            out[i] = pg_dot_magnitude(columns, matrix->values + i * columns, x);
    } else {
        for (int64_t i = 0; i < rows; i++)
            for (int64_t k = matrix->starts[i]; k < matrix->starts[i + 1]; k++)
                out[i] += fabs(matrix->values[k] * x[matrix->indices[k]]);
    }
}

static double weighted_squares(int64_t n, const double *values, const double *weights) {
    if (!weights)
        return pg_dot(n, values, values);
    pg_vec sum = v_zero();
    PG_EACH(n, sum = v_fma(v_mul(V_GET(weights), V_GET(values)), V_GET(values), sum););
    return v_sum(sum);
}

void pg_matrix_column_squares(const pg_matrix *matrix, const double *weights, double *out) {
    int64_t rows = matrix->rows, columns = matrix->columns;
    const double *values = matrix->values;
    if (matrix->layout == PG_BY_COLUMNS) {
        for (int64_t j = 0; j < columns; j++)
            out[j] = weighted_squares(rows, values + j * rows, weights);
        return;
    }
    pg_fill(columns, 0, out);
    for (int64_t row = 0; row < rows; row++) {
        double weight = weights ? weights[row] : 1;
        if (matrix->layout == PG_BY_ROWS) {
            const double *entries = values + row * columns;
            PG_EACH(columns, V_PUT(out, v_fma(v_mul(v_splat(weight), V_GET(entries)),
                                              V_GET(entries), V_GET(out))););
        } else {
            for (int64_t k = matrix->starts[row]; k < matrix->starts[row + 1]; k++)
                out[matrix->indices[k]] += weight * values[k] * values[k];
        }
    }
}

void pg_matrix_add_column(const pg_matrix *matrix, int64_t index, double factor, double *out) {
    int64_t n = matrix->rows;
    if (matrix->layout == PG_COMPRESSED) {
        add_compressed_row(matrix, index, factor, out);
    } else if (matrix->layout == PG_BANDED) {
        out[index] += factor * matrix->values[index];
        for (int64_t k = 1; k < matrix->stored / n; k++) {
            int64_t offset = matrix->indices[k];
            if (index + offset < n)
                out[index + offset] += factor * matrix->values[k * n + index];
            if (index >= offset)
                out[index - offset] += factor * matrix->values[k * n + index - offset];
        }
    } else {
        pg_add_scaled(n, out, factor, matrix->values + index * n, out);
    }
}

void pg_matrix_diagonal(const pg_matrix *matrix, double *out) {
    int64_t n = matrix->rows;
    for (int64_t i = 0; i < n; i++) {
        if (matrix->layout == PG_LOW_RANK) {
            const double *row = matrix->values + i * pg_factor_count(matrix);
            out[i] = matrix->diagonal[i] + pg_dot(pg_factor_count(matrix), row, row);
            continue;
        }
        if (matrix->layout != PG_COMPRESSED) {
            out[i] = matrix->values[matrix->layout == PG_BANDED ? i : i * n + i];
            continue;
        }
        out[i] = 0;
        for (int64_t k = matrix->starts[i]; k < matrix->starts[i + 1]; k++)
            if (matrix->indices[k] == i)
                out[i] += matrix->values[k];
    }
}

bool pg_weighted_gram(const pg_matrix *matrix, const double *weights, pg_watch *watch,
                      double *scratch, double *out) {
    int64_t rows = matrix->rows, n = matrix->columns;
    for (int64_t j = 0; j < n; j++) {
        double *entries = out + j * n;
        if (matrix->layout == PG_BY_ROWS) {
            for (int64_t i = 0; i < rows; i++)
                scratch[i] = matrix->values[i * n + j];
        } else {
            pg_fill(n, 0, entries);
            entries[j] = 1;
            pg_matrix_apply(matrix, entries, scratch);
        }
        if (weights)
            pg_multiply(rows, scratch, weights, scratch);
        pg_matrix_apply_transposed(matrix, scratch, entries);
        for (int64_t k = 0; k < j; k++)
            out[k * n + j] = entries[k];
        if (pg_spend(watch, (double)matrix->stored) != PG_OK)
            return false;
    }
    return true;
}
