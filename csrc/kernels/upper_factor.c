#include "kernels/upper_factor.h"

#include "base/lapack.h"
#include "kernels/cholesky.h"
#include "kernels/dense.h"

/* LAPACK gets this many rows at a time, so that a limit or an interrupt is soon noticed. */
enum { PANEL = 1024 };

/* Up to this order, pg_cholesky is quicker than LAPACK. */
enum { MOST_BY_OWN_KERNEL = 2 * PG_MOST_WITHOUT_LAPACK };

/* Rows that are solved together, so that each pass over the vector serves them all. */
enum { BLOCK = PG_LANES };

/* Factors `width` rows from `first`, and takes them from the rest. */
static bool factor_panel(const pg_routines *lapack, pg_upper_factor *factor, int64_t first,
                         int width) {
    int stride = (int)factor->stride, rest = (int)(factor->size - first) - width, failed;
    double *corner = pg_factor_row(factor, first) + first, *beside = corner + width;
    double one = 1, minus_one = -1;
    lapack->dpotrf("L", &width, corner, &stride, &failed);
    if (failed || !isfinite(corner[(int64_t)(width - 1) * (stride + 1)]))
        return false;
    if (rest > 0) {
        lapack->dtrsm("R", "L", "T", "N", &rest, &width, &one, corner, &stride, beside, &stride);
        lapack->dsyrk("L", "N", &rest, &width, &minus_one, beside, &stride, &one,
                      beside + (int64_t)width * stride, &stride);
    }
    return true;
}

pg_reason pg_factor_upper(pg_upper_factor *factor, pg_watch *watch) {
    int64_t size = factor->size;
    if (size <= MOST_BY_OWN_KERNEL) {
        watch->work += (double)(size * size * size) / 6;
        return pg_cholesky(size, factor->stride, factor->entries) ? PG_OK : PG_DECLINED;
    }
    for (int64_t first = 0; first < size; first += PANEL) {
        int64_t width = pg_min_count(PANEL, size - first), rest = size - first - width;
        const pg_routines *lapack = pg_enter_lapack(watch, size * size);
        if (!lapack)
            return PG_RAISED;
        bool definite = factor_panel(lapack, factor, first, (int)width);
        pg_leave_lapack(watch, size * size);
        PG_TRY(pg_spend(watch, (double)(width * (width * width + 3 * rest * (rest + width))) / 6));
        if (!definite)
            return PG_DECLINED;
    }
    return PG_OK;
}

void pg_solve_forward(const pg_upper_factor *factor, double *v) {
    int64_t size = factor->size, first = 0;
    for (; first + BLOCK <= size; first += BLOCK) {
        const double *rows[BLOCK];
        pg_vec shares[BLOCK];
        double left[BLOCK];
        memcpy(left, v + first, sizeof left);
        for (int k = 0; k < BLOCK; k++) {
            rows[k] = pg_factor_row(factor, first + k) + first;
            double share = v[first + k] = left[k] * (1 / rows[k][k]); /* which need not wait */
            for (int j = k + 1; j < BLOCK; j++)
                left[j] -= share * rows[k][j];
            shares[k] = v_splat(-share);
        }
        double *rest = v + first + BLOCK;
        PG_EACH(size - first - BLOCK, {
            pg_vec sum = V_GET(rest);
            for (int k = 0; k < BLOCK; k++)
                sum = v_fma(shares[k], V_GET(rows[k] + BLOCK), sum);
            V_PUT(rest, sum);
        });
    }
    for (; first < size; first++) {
        const double *row = pg_factor_row(factor, first);
        v[first] /= row[first];
        for (int64_t j = first + 1; j < size; j++)
            v[j] -= v[first] * row[j];
    }
}

pg_reason pg_solve_rows_forward(const pg_upper_factor *factor, int64_t count, double *rows,
                                pg_watch *watch) {
    int size = (int)factor->size, stride = (int)factor->stride;
    double one = 1;
    for (int64_t first = 0; first < count; first += PANEL) {
        int taken = (int)pg_min_count(PANEL, count - first);
        double *panel = rows + first * size;
        if (size <= PG_MOST_WITHOUT_LAPACK) {
            for (int64_t k = 0; k < taken; k++)
                pg_solve_forward(factor, panel + k * size);
        } else if (pg_enter_lapack(watch, factor->size * size)) {
            watch->routines->dtrsm("L", "L", "N", "N", &size, &taken, &one, factor->entries,
                                   &stride, panel, &size);
            pg_leave_lapack(watch, factor->size * size);
        }
        PG_TRY(pg_spend(watch, 0.5 * taken * size * size));
    }
    return PG_OK;
}

void pg_solve_backward(const pg_upper_factor *factor, double *v) {
    int64_t size = factor->size, end = size;
    for (; end >= BLOCK; end -= BLOCK) {
        const double *rows[BLOCK];
        pg_vec sums[BLOCK];
        for (int k = 0; k < BLOCK; k++) {
            rows[k] = pg_factor_row(factor, end - BLOCK + k);
            sums[k] = v_zero();
        }
        /* From the far end, so that the entries just found are needed last. */
        for (int64_t i = size - PG_LANES; i >= end; i -= PG_LANES)
            for (int k = 0; k < BLOCK; k++)
                sums[k] = v_fma(v_load(rows[k] + i), v_load(v + i), sums[k]);
        int64_t first = end - BLOCK;
        double left[BLOCK];
        v_store(left, v_sub(v_load(v + first), v_sums(sums)));
        for (int k = BLOCK - 1; k >= 0; k--) {
            v[first + k] = left[k] *= 1 / rows[k][first + k];
            for (int j = 0; j < k; j++)
                left[j] -= left[k] * rows[j][first + k];
        }
    }
    for (int64_t i = end - 1; i >= 0; i--) {
        const double *row = pg_factor_row(factor, i);
        v[i] = (v[i] - pg_dot(size - i - 1, row + i + 1, v + i + 1)) / row[i];
    }
}

bool pg_factor_append(pg_upper_factor *factor, double *column) {
    int64_t last = factor->size;
    pg_solve_forward(factor, column);
    double pivot = column[last] - pg_dot(last, column, column);
    if (!(pivot > 0))
        return false;
    column[last] = sqrt(pivot);
    for (int64_t i = 0; i <= last; i++)
        pg_factor_row(factor, i)[last] = column[i];
    factor->size++;
    return true;
}

/* The variable's row is rotated into each later one, which moves up and left as it is written. */
void pg_factor_remove(pg_upper_factor *factor, int64_t place, int64_t count, double *vectors,
                      double *scratch) {
    int64_t last = --factor->size;
    for (int64_t i = 0; i < place; i++) {
        double *row = pg_factor_row(factor, i) + place;
        memmove(row, row + 1, (size_t)(last - place) * sizeof *row);
    }
    pg_copy(last - place, pg_factor_row(factor, place) + place + 1, scratch + place);
    for (int64_t row = place; row < last; row++) {
        const double *from = pg_factor_row(factor, row + 1) + row + 1;
        double *to = pg_factor_row(factor, row) + row, *carried = scratch + row;
        double inverse = 1 / sqrt(from[0] * from[0] + carried[0] * carried[0]);
        double cosine = from[0] * inverse, sine = carried[0] * inverse;
        pg_vec c = v_splat(cosine), s = v_splat(sine), minus_s = v_splat(-sine);
        PG_EACH(last - row, {
            pg_vec entry = V_GET(from), spare = V_GET(carried);
            V_PUT(to, v_fma(c, entry, v_mul(s, spare)));
            V_PUT(carried, v_fma(c, spare, v_mul(minus_s, entry)));
        });
        for (int64_t k = 0; k < count; k++) {
            double *v = vectors + k * factor->stride + row, spare = v[0];
            v[0] = cosine * v[1] + sine * spare;
            v[1] = cosine * spare - sine * v[1];
        }
    }
}
