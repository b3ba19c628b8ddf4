#include "objectives/shared_start.h"

#include "kernels/abreast.h"

pg_shared_start *pg_shared_start_create(const pg_matrix *matrix, const double *gram,
                                        pg_arena *arena) {
    pg_shared_start *self = pg_allocate_struct(arena, sizeof *self);
    if (self)
        *self = (pg_shared_start){matrix,
                                  gram,
                                  .x = pg_doubles(arena, matrix->columns),
                                  .fit = pg_doubles(arena, matrix->rows),
                                  .pull = pg_doubles(arena, matrix->columns),
                                  .residuals = pg_doubles(arena, PG_ABREAST * matrix->rows),
                                  .gradients = pg_doubles(arena, PG_ABREAST * matrix->columns)};
    return self;
}

double pg_shared_start_evaluate(pg_shared_start *self, const pg_array *targets, int64_t row,
                                int64_t end, const double *x, double *gradient, double *at_zero) {
    int64_t n = self->matrix->columns, rows = self->matrix->rows;
    bool same = self->known && memcmp(x, self->x, (size_t)n * sizeof *x) == 0;
    if (!same) {
        pg_copy(n, x, self->x);
        pg_matrix_apply(self->matrix, x, self->fit);
        pg_symmetric_product(n, self->gram, x, self->pull);
        self->known = true;
    }
    if (!same || row < self->first || row >= self->end) {
        int64_t count = same && row + PG_ABREAST <= end ? PG_ABREAST : 1;
        for (int64_t k = 0; k < count; k++)
            pg_subtract(rows, self->fit, pg_array_row(targets, row + k),
                        self->residuals + k * rows);
        pg_row_dots_abreast(n, rows, self->matrix->values, count, self->residuals, self->gradients);
        self->first = row;
        self->end = row + count;
    }
    const double *residual = self->residuals + (row - self->first) * rows;
    pg_copy(n, self->gradients + (row - self->first) * n, gradient);
    pg_subtract(n, gradient, self->pull, at_zero);
    return 0.5 * pg_dot(rows, residual, residual);
}
