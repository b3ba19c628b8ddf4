#include "quadratic/factor_model.h"

/* Each factor's row has all of x, and then its own exposure. */
static pg_matrix lift_pattern(pg_factor_model *self, pg_arena *arena) {
    const pg_matrix *rows = &self->polytope->rows;
    int64_t n = self->n, factors = self->factors, first = factors * (n + 1);
    int64_t *starts = pg_allocate(arena, factors + rows->rows + 1, sizeof *starts);
    int64_t *indices = pg_allocate(arena, first + rows->stored, sizeof *indices);
    self->rows = pg_doubles(arena, first + rows->stored);
    if (arena->failed)
        return *rows;
    for (int64_t j = 0; j < factors; j++) {
        starts[j] = j * self->row_length;
        for (int64_t i = 0; i <= n; i++)
            indices[starts[j] + i] = i < n ? i : n + j;
        self->rows[starts[j] + n] = -1;
    }
    for (int64_t row = 0; row <= rows->rows; row++)
        starts[factors + row] = first + rows->starts[row];
    memcpy(indices + first, rows->indices, (size_t)rows->stored * sizeof *indices);
    return (pg_matrix){PG_COMPRESSED,        factors + rows->rows, n + factors,
                       first + rows->stored, self->rows,           starts,
                       .indices = indices};
}

static pg_matrix lift_dense(pg_factor_model *self, pg_arena *arena) {
    int64_t width = self->row_length, rows = self->polytope->rows.rows + self->factors;
    if ((self->rows = pg_doubles(arena, rows * width))) {
        pg_fill(rows * width, 0, self->rows);
        for (int64_t j = 0; j < self->factors; j++)
            self->rows[j * width + self->n + j] = -1;
    }
    return pg_dense_rows(rows, width, self->rows);
}

static void lift_shape(pg_factor_model *self, pg_arena *arena) {
    const pg_polytope *polytope = self->polytope;
    int64_t width = self->n + self->factors, rows = polytope->rows.rows + self->factors;
    bool *equality = pg_allocate(arena, rows + polytope->ball_count, sizeof *equality);
    double **bounds[] = {&self->lower, &self->upper};
    pg_vectors(arena, width, bounds, PG_COUNT(bounds));
    int64_t stored = polytope->rows.stored + self->factors * (self->n + 1);
    bool sparse = !polytope->dense || (polytope->rows.layout == PG_COMPRESSED &&
                                       pg_is_worth_compressing(stored, rows * width));
    self->row_length = sparse ? self->n + 1 : width;
    pg_matrix matrix = (sparse ? lift_pattern : lift_dense)(self, arena);
    self->offsets = pg_doubles(arena, rows);
    self->terms = pg_allocate(arena, polytope->term_count, sizeof *self->terms);
    self->term_data = pg_doubles(arena, 2 * polytope->term_count * width);
    if (arena->failed)
        return;
    self->lifted = (pg_polytope){width,
                                 self->lower,
                                 self->upper,
                                 matrix,
                                 sparse ? NULL : self->rows,
                                 self->offsets,
                                 equality,
                                 self->terms,
                                 polytope->ball_count,
                                 polytope->term_count};
    pg_fill(width, -INFINITY, self->lower);
    pg_fill(width, INFINITY, self->upper);
    pg_fill(2 * polytope->term_count * width, 0, self->term_data);
    for (int64_t j = 0; j < rows + polytope->ball_count; j++)
        equality[j] = j < self->factors || polytope->equality[j - self->factors];
}

pg_factor_model *pg_factor_model_create(const pg_polytope *polytope, const pg_matrix *matrix,
                                        pg_watch *watch, pg_arena *arena) {
    int64_t factors = pg_factors_of(matrix);
    if (!pg_is_factor_model(matrix) || factors > PG_MOST_FACTORS)
        return NULL;
    pg_factor_model *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    *self = (pg_factor_model){polytope, matrix, polytope->n, factors, .lifted = *polytope};
    double **vectors[] = {&self->x, &self->blurred, &self->scale, &self->aim, &self->work};
    pg_vectors(arena, self->n + factors, vectors, PG_COUNT(vectors));
    if (factors > 0)
        lift_shape(self, arena);
    if (!arena->failed)
        pg_dual_create(&self->dual, &self->lifted, watch, arena);
    return self;
}

static void lift_values(pg_factor_model *self) {
    const pg_polytope *polytope = self->polytope;
    int64_t n = self->n, factors = self->factors, width = n + factors;
    pg_copy(n, polytope->lower, self->lower);
    pg_copy(n, polytope->upper, self->upper);
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j < factors; j++)
            self->rows[j * self->row_length + i] = self->matrix->values[i * factors + j];
    if (!self->lifted.dense)
        pg_copy(polytope->rows.stored, polytope->rows.values,
                self->rows + factors * self->row_length);
    for (int64_t row = 0; row < polytope->rows.rows && self->lifted.dense; row++)
        pg_copy(n, polytope->dense + row * n, self->rows + (factors + row) * width);
    pg_copy(polytope->rows.rows, polytope->offsets, self->offsets + factors);
    for (int64_t k = 0; k < polytope->term_count; k++) {
        double *weight = self->term_data + 2 * k * width, *center = weight + width;
        pg_copy(n, polytope->terms[k].weight, weight);
        pg_copy(n, polytope->terms[k].center, center);
        self->terms[k] = (pg_l1){weight, center, polytope->terms[k].radius};
    }
}

bool pg_factor_model_load(pg_factor_model *self, double least_diagonal) {
    const pg_matrix *matrix = self->matrix;
    const double *diagonal = pg_specific_part(matrix);
    pg_matrix_diagonal(matrix, self->work);
    pg_fill(self->n + self->factors, 1, self->scale);
    for (int64_t i = 0; i < self->n; i++) {
        if (!(diagonal[i] > least_diagonal * self->work[i] && diagonal[i] > PG_TINY))
            return false;
        self->scale[i] = 1 / sqrt(diagonal[i]);
    }
    if (self->factors > 0)
        lift_values(self);
    pg_pieces_cut(&self->dual.pieces, self->lifted.lower, self->lifted.upper);
    pg_dual_forget(&self->dual);
    return true;
}

pg_reason pg_factor_model_solve(pg_factor_model *self, const double *from, const double *g,
                                double charge) {
    int64_t n = self->n, factors = self->factors;
    const pg_pieces *pieces = &self->dual.pieces;
    PG_EACH(n, {
        pg_vec softness = v_mul(V_GET(self->scale), V_GET(self->scale));
        V_PUT(self->aim, v_sub(V_GET(from), v_mul(softness, V_GET(g))));
    });
    pg_fill(factors, 0, self->aim + n);
    pg_row_dots(factors, n, self->row_length, self->rows, from, self->offsets);
    pg_reason reason = pg_dual_solve(&self->dual, self->aim, self->scale, charge, self->x);
    if (reason != PG_OK) {
        pg_dual_forget(&self->dual);
        return reason == PG_RAISED || reason == PG_MAX_TIME ? reason : PG_DECLINED;
    }
    PG_EACH(n, {
        pg_vec softness = v_mul(V_GET(pieces->open), V_GET(pieces->open));
        V_PUT(self->blurred, v_mul(softness, v_abs(V_GET(g))));
    });
    return PG_OK;
}

static const double *with_zero_exposures(pg_factor_model *self, const double *v) {
    pg_copy(self->n, v, self->work);
    pg_fill(self->factors, 0, self->work + self->n);
    return self->work;
}

pg_reason pg_factor_model_response(pg_factor_model *self, const double *v, double *response) {
    return pg_dual_response(&self->dual, with_zero_exposures(self, v), response);
}

pg_reason pg_factor_model_motion(pg_factor_model *self, const double *v, double *motion) {
    return pg_dual_motion(&self->dual, with_zero_exposures(self, v), motion);
}
