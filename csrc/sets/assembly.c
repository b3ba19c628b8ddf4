#include "sets/assembly.h"

/* Faces need compressed rows dense as well, and are given up beyond this many entries. */
enum { MOST_DENSE = 1 << 22 };

static pg_linear_part part_at(const pg_assembly *self, int64_t k) {
    return self->parts[k]->type->linear(self->parts[k]);
}

static int64_t row_start(const pg_matrix *rows, int64_t row) {
    return rows->layout == PG_COMPRESSED ? rows->starts[row] : row * rows->columns;
}

static int64_t column_of(const pg_matrix *rows, int64_t row, int64_t entry) {
    return rows->layout == PG_COMPRESSED ? rows->indices[entry] : entry - row * rows->columns;
}

static void compress(pg_assembly *self, int64_t stored, pg_arena *arena) {
    pg_matrix *all = &self->polytope.rows;
    int64_t *starts = pg_allocate(arena, all->rows + 1, sizeof *starts), used = 0;
    int64_t *indices = pg_allocate(arena, stored, sizeof *indices);
    self->values = pg_doubles(arena, stored);
    if (arena->failed)
        return;
    *all = (pg_matrix){PG_COMPRESSED, all->rows, all->columns,      stored,
                       self->values,  starts,    .indices = indices};
    *starts = 0;
    for (int64_t k = 0; k < self->part_count; k++) {
        pg_matrix rows = part_at(self, k).rows;
        for (int64_t row = 0; row < rows.rows; row++) {
            for (int64_t entry = row_start(&rows, row); entry < row_start(&rows, row + 1); entry++)
                indices[used++] = self->starts[k] + column_of(&rows, row, entry);
            *++starts = used;
        }
    }
}

static void lay_out(pg_assembly *self, int64_t n, bool has_penalty, pg_arena *arena) {
    int64_t rows = 0, stored = 0, balls = 0;
    for (int64_t k = 0; k < self->part_count; k++) {
        pg_linear_part part = part_at(self, k);
        rows += part.rows.rows;
        stored += part.rows.stored;
        balls += part.is_ball;
    }
    int64_t entries = pg_entries(rows, n);
    bool sparse = pg_is_worth_compressing(stored, entries);
    bool *equality = pg_allocate(arena, rows + balls, sizeof *equality);
    double **bounds[] = {&self->lower, &self->upper};
    pg_vectors(arena, n, bounds, PG_COUNT(bounds));
    self->offsets = pg_doubles(arena, rows);
    self->terms = pg_allocate(arena, balls + has_penalty, sizeof *self->terms);
    self->ball_data = pg_allocate(arena, 2 * balls, (size_t)n * sizeof(double));
    self->dense =
        sparse && entries > MOST_DENSE && !self->needs_dense ? NULL : pg_doubles(arena, entries);
    if (arena->failed)
        return;
    self->polytope = (pg_polytope){
        n,           self->lower,        self->upper, pg_dense_rows(rows, n, self->dense),
        self->dense, self->offsets,      equality,    self->terms,
        balls,       balls + has_penalty};
    memset(equality, 0, (size_t)(rows + balls) * sizeof *equality);
    for (int64_t k = 0; k < self->part_count; k++) {
        pg_linear_part part = part_at(self, k);
        for (int64_t row = 0; row < part.rows.rows; row++)
            *equality++ = part.equality;
    }
    pg_fill(2 * balls * n, 0, self->ball_data);
    pg_fill(self->dense ? entries : 0, 0, self->dense);
    if (sparse)
        compress(self, stored, arena);
}

void pg_assembly_create(pg_assembly *self, const pg_set *owner, int64_t count,
                        const int64_t *starts, bool has_penalty) {
    pg_workspace *workspace = owner->workspace;
    pg_arena *arena = &workspace->arena;
    *self =
        (pg_assembly){self->needs_dense, .parts = pg_allocate(arena, count, sizeof *self->parts),
                      .starts = starts, .part_count = count};
    bool solving = workspace->solving;
    workspace->solving = true; /* so that the parts spell out their bounds and rows */
    for (int64_t k = 0; k < count && !arena->failed; k++)
        self->parts[k] = pg_set_create(&owner->spec->children[k], workspace);
    workspace->solving = solving;
    if (!arena->failed)
        lay_out(self, owner->n, has_penalty, arena);
}

/* Rows are scaled by a power of two, which leaves the set exactly as it was. */
static pg_reason add_row(pg_assembly *self, const pg_linear_part *part, int64_t start, int64_t row,
                         int64_t place) {
    const pg_matrix *rows = &part->rows, *all = &self->polytope.rows;
    int64_t first = row_start(rows, row), length = row_start(rows, row + 1) - first;
    const double *values = rows->values + first;
    double largest = pg_norm_max(length, values), scale = 2 * pg_unit_scale(largest);
    double offset = scale * part->offsets[row];
    if (offset == -INFINITY || (offset == INFINITY && part->equality))
        return PG_EMPTY_POLYHEDRON;
    bool limits = offset < INFINITY;
    self->offsets[place] = limits ? offset : 1;
    self->size = pg_max(self->size, limits && largest > 0 ? fabs(offset) : 0);
    scale = limits ? scale : 0;
    if (self->values)
        pg_scale(length, scale, values, self->values + all->starts[place]);
    if (!self->dense)
        return PG_OK;
    double *dense = self->dense + place * all->columns + start;
    if (rows->layout == PG_BY_ROWS)
        pg_scale(length, scale, values, dense);
    else
        for (int64_t k = 0; k < length; k++)
            dense[rows->indices[first + k]] = scale * values[k];
    return PG_OK;
}

static void add_ball(pg_assembly *self, const pg_linear_part *part, int64_t start, int64_t length,
                     int64_t place) {
    double *weight = self->ball_data + 2 * place * self->polytope.n;
    double *center = weight + self->polytope.n;
    pg_fill(length, 1, weight + start);
    pg_copy(length, part->center, center + start);
    self->terms[place] = (pg_l1){weight, center, part->radius};
}

static pg_reason add_bounds(pg_assembly *self, const pg_set *part, int64_t start) {
    double *lower = self->lower + start, *upper = self->upper + start;
    pg_vec crossed = v_zero();
    PG_EACH(part->lower ? part->n : 0, {
        pg_vec low = v_max(V_GET(lower), V_GET(part->lower));
        pg_vec high = v_min(V_GET(upper), V_GET(part->upper));
        crossed = v_either(crossed, v_less(high, low));
        V_PUT(lower, low);
        V_PUT(upper, high);
    });
    return v_bits(crossed) ? PG_EMPTY_POLYHEDRON : PG_OK;
}

pg_reason pg_assembly_load(pg_assembly *self, int64_t row) {
    pg_fill(self->polytope.n, -INFINITY, self->lower);
    pg_fill(self->polytope.n, INFINITY, self->upper);
    self->size = 0;
    for (int64_t k = 0, rows = 0, balls = 0; k < self->part_count; k++) {
        pg_set *set = self->parts[k];
        PG_TRY(pg_set_load(set, row));
        PG_TRY(add_bounds(self, set, self->starts[k]));
        self->size = pg_max(self->size, set->size);
        pg_linear_part part = part_at(self, k);
        if (part.is_ball)
            add_ball(self, &part, self->starts[k], set->n, balls++);
        for (int64_t own = 0; own < part.rows.rows; own++)
            PG_TRY(add_row(self, &part, self->starts[k], own, rows++));
    }
    return PG_OK;
}
