#include "linear/triangle.h"

#include <stdlib.h>

/* Shares of a row's squared length that are left beside the earlier rows. Above the first, each
 * refinement gains eight digits. Below the second is the rounding of the Gram matrix. */
#define CLEAR_SQUARE 1e-8
#define LOST_SQUARE 1e-13

/* An orthogonalised row depends on the others if this share of each column's size is left. */
#define DEPENDENT 1e-13

/* A contradiction below this share of the excesses beside it may be their rounding, and waits until
 * they are gone. */
#define STANDS_OUT 1e-6

/* A row with this many times the mean number of entries comes last, where it fills in least. */
enum { LONG_ROW = 4 };

typedef struct {
    int64_t key, row;
} keyed_row;

static int compare_keys(const void *first, const void *second) {
    const keyed_row *a = first, *b = second;
    return a->key != b->key ? (a->key > b->key) - (a->key < b->key) : a->row > b->row ? 1 : -1;
}

/* Sorts sparse rows by their first column, and finds the earliest that each one overlaps. */
static void find_envelope(pg_triangle *self, pg_arena *arena) {
    const pg_matrix *matrix = &self->polytope->rows;
    int64_t n = matrix->columns, rows = matrix->rows, *first_user = self->free;
    const int64_t *starts = matrix->starts;
    keyed_row *keyed = pg_allocate(arena, rows, sizeof *keyed);
    if (!keyed)
        return;
    for (int64_t row = 0; row < rows; row++) {
        int64_t length = starts[row + 1] - starts[row];
        bool last = length == 0 || length > LONG_ROW * (matrix->stored / rows + 1);
        keyed[row] = (keyed_row){last ? n : matrix->indices[starts[row]], row};
    }
    qsort(keyed, (size_t)rows, sizeof *keyed, compare_keys);
    for (int64_t i = 0; i < n; i++)
        first_user[i] = rows;
    for (int64_t place = 0; place < rows; place++) {
        int64_t row = self->order[place] = keyed[place].row;
        self->reach[place] = place;
        for (int64_t k = starts[row]; k < starts[row + 1]; k++) {
            int64_t *user = &first_user[matrix->indices[k]];
            *user = pg_min_count(*user, place);
            self->reach[place] = pg_min_count(*user, self->reach[place]);
        }
    }
}

void pg_triangle_create(pg_triangle *self, const pg_polytope *polytope, const double *normals,
                        const double *scale, pg_arena *arena) {
    int64_t n = polytope->n, count = pg_constraint_count(polytope), most = pg_min_count(count, n);
    *self = (pg_triangle){polytope,
                          normals,
                          scale,
                          .can_orthogonalise = polytope->dense != NULL,
                          .rows = pg_allocate(arena, count, sizeof *self->rows),
                          .independent = pg_allocate(arena, most, sizeof *self->independent),
                          .order = pg_allocate(arena, count, 3 * sizeof(int64_t)),
                          .free = pg_allocate(arena, n, sizeof(int64_t)),
                          .waiting = pg_allocate(arena, count, sizeof(bool))};
    double **long_vectors[] = {&self->spread, &self->largest};
    double **short_vectors[] = {&self->along, &self->scratch};
    pg_vectors(arena, n, long_vectors, PG_COUNT(long_vectors));
    pg_vectors(arena, most, short_vectors, PG_COUNT(short_vectors));
    if (arena->failed)
        return;
    self->reach = self->order + count;
    self->rank_before = self->reach + count;
    for (int64_t place = 0; place < count; place++) {
        self->order[place] = place;
        self->reach[place] = 0;
    }
    if (polytope->rows.layout == PG_COMPRESSED)
        find_envelope(self, arena);
    int64_t entries = 0;
    for (int64_t place = 0; place < count; place++)
        entries += pg_min_count(place - (self->can_orthogonalise ? 0 : self->reach[place]), n);
    self->memory = pg_doubles(arena, entries);
    if (self->can_orthogonalise)
        self->basis = pg_allocate(arena, most + 1, (size_t)n * sizeof(double));
}

static const double *dense_row(const pg_triangle *self, int64_t constraint) {
    const pg_polytope *polytope = self->polytope;
    int64_t ball = constraint - polytope->rows.rows;
    return ball < 0 ? polytope->dense + constraint * polytope->n
                    : self->normals + ball * polytope->n;
}

/* Puts a row's scaled free entries after the independent ones. */
static double *gather(pg_triangle *self, int64_t constraint) {
    const double *row = dense_row(self, constraint);
    double *out = self->basis + self->rank * self->width;
    if (self->width == self->polytope->n)
        pg_multiply(self->width, row, self->scale, out);
    else
        for (int64_t k = 0; k < self->width; k++)
            out[k] = row[self->free[k]] * self->scale[self->free[k]];
    return out;
}

static double sparse_dot(const pg_triangle *self, int64_t constraint, const double *v) {
    const pg_matrix *matrix = &self->polytope->rows;
    if (constraint >= matrix->rows)
        return pg_dot(matrix->columns, dense_row(self, constraint), v);
    double sum = 0;
    for (int64_t k = matrix->starts[constraint]; k < matrix->starts[constraint + 1]; k++)
        sum += matrix->values[k] * v[matrix->indices[k]];
    return sum;
}

/* `spread` is zero between calls. */
static void spread_row(pg_triangle *self, int64_t constraint, double factor) {
    const pg_matrix *matrix = &self->polytope->rows;
    const double *scale = self->scale;
    if (constraint >= matrix->rows) {
        const double *normal = dense_row(self, constraint);
        for (int64_t i = 0; i < matrix->columns; i++)
            self->spread[i] = factor * normal[i] * scale[i] * scale[i];
        return;
    }
    for (int64_t k = matrix->starts[constraint]; k < matrix->starts[constraint + 1]; k++) {
        int64_t i = matrix->indices[k];
        self->spread[i] = factor * matrix->values[k] * scale[i] * scale[i];
    }
}

/* Fills a row's coordinates with its products with the earlier ones, and returns its own. */
static double find_products(pg_triangle *self, const pg_triangle_row *row) {
    if (self->polytope->rows.layout == PG_BY_ROWS) {
        const double *vector = gather(self, row->constraint);
        pg_row_dots(self->rank, self->width, self->width, self->basis, vector, row->coordinates);
        return pg_dot(self->width, vector, vector);
    }
    spread_row(self, row->constraint, 1);
    for (int64_t k = row->start; k < row->end; k++)
        row->coordinates[k - row->start] =
            sparse_dot(self, self->independent[k]->constraint, self->spread);
    double square = sparse_dot(self, row->constraint, self->spread);
    spread_row(self, row->constraint, 0);
    return square;
}

/* The next row, which counts only once it is kept. */
static pg_triangle_row *begin_row(pg_triangle *self, int64_t constraint, int64_t start) {
    pg_triangle_row *row = &self->rows[self->count];
    double *memory =
        self->count > 0 ? row[-1].coordinates + (row[-1].end - row[-1].start) : self->memory;
    *row = (pg_triangle_row){constraint, start, self->rank, memory, 0};
    return row;
}

static void keep_row(pg_triangle *self, pg_triangle_row *row, double pivot) {
    self->count++;
    row->pivot = pivot;
    if (pivot > 0)
        self->independent[self->rank++] = row;
}

/* Rotates the coordinates along a row that is leaving into those of the later ones, as in Gill,
 * Golub, Murray and Saunders (Math. Comp. 28, 1974). */
static void rotate_out(pg_triangle *self, int64_t gone) {
    double *cosines = self->along, *sines = self->scratch;
    self->independent[gone]->pivot = 0;
    for (int64_t k = gone + 1; k < self->rank; k++) {
        pg_triangle_row *row = self->independent[k];
        double *own = row->coordinates, left = own[gone], pivot = row->pivot;
        cosines[k] = 1;
        sines[k] = 0;
        if (pivot == 0)
            continue;
        for (int64_t j = gone + 1; j < k; j++) {
            double entry = own[j];
            own[j] = cosines[j] * entry + sines[j] * left;
            left = cosines[j] * left - sines[j] * entry;
        }
        row->pivot = sqrt(pivot * pivot + left * left);
        cosines[k] = pivot / row->pivot;
        sines[k] = left / row->pivot;
    }
}

/* Keeps the independent rows that are still waiting to be used, and marks them as done. */
static void reuse_rows(pg_triangle *self) {
    int64_t rank = self->rank, width = self->width, *was = self->rank_before;
    for (int64_t k = rank - 1; k >= 0; k--)
        if (!self->waiting[self->independent[k]->constraint])
            rotate_out(self, k);
    self->count = self->rank = 0;
    for (int64_t k = 0; k < rank; k++) {
        pg_triangle_row old = *self->independent[k];
        if (old.pivot == 0)
            continue;
        pg_triangle_row *row = begin_row(self, old.constraint, 0);
        was[self->rank] = k;
        for (int64_t j = 0; j < self->rank && row->coordinates != old.coordinates; j++)
            row->coordinates[j] = old.coordinates[was[j]];
        if (self->rank < k)
            pg_copy(width, self->basis + k * width, self->basis + self->rank * width);
        self->waiting[old.constraint] = false;
        keep_row(self, row, old.pivot);
    }
}

/* Adds the waiting rows. PG_DECLINED at an angle too narrow for it. */
static pg_reason factor_gram(pg_triangle *self, pg_watch *watch) {
    for (int64_t place = 0; place < pg_constraint_count(self->polytope); place++) {
        self->rank_before[place] = place > 0 ? self->rank : 0;
        if (!self->waiting[self->order[place]])
            continue;
        pg_triangle_row *row =
            begin_row(self, self->order[place], self->rank_before[self->reach[place]]);
        double whole = find_products(self, row), *own = row->coordinates;
        int64_t length = row->end - row->start;
        for (int64_t k = row->start; k < row->end; k++) {
            const pg_triangle_row *other = self->independent[k];
            int64_t from = other->start > row->start ? other->start : row->start;
            own[k - row->start] -= pg_dot(k - from, own + (from - row->start),
                                          other->coordinates + (from - other->start));
            own[k - row->start] /= other->pivot;
        }
        double left = whole - pg_dot(length, own, own);
        bool dependent = !(left > LOST_SQUARE * whole) || self->rank == self->width;
        if (!dependent && left < CLEAR_SQUARE * whole && self->can_orthogonalise)
            return PG_DECLINED;
        keep_row(self, row, dependent ? 0 : sqrt(left));
        PG_TRY(pg_spend(watch, (double)length * (double)self->width));
    }
    return PG_OK;
}

/* Each column is judged in its own unit, so a row may be independent at any angle. */
static bool is_rounding(const pg_triangle *self, const double *left, double whole) {
    pg_vec clear = v_zero(), share = v_splat(DEPENDENT * whole);
    PG_EACH(self->width, clear = v_either(clear, v_less(v_mul(share, V_GET(self->largest)),
                                                        v_abs(V_GET(left)))););
    return !v_bits(clear);
}

/* Keeps a row unless less than the share `least` of it is new. */
static bool orthogonalise_row(pg_triangle *self, int64_t constraint, double least) {
    int64_t width = self->width;
    pg_triangle_row *row = begin_row(self, constraint, 0);
    double *vector = gather(self, constraint), whole = pg_norm(width, vector);
    if (whole > DBL_MIN)
        PG_EACH(width, V_PUT(self->largest, v_max(v_div(v_abs(V_GET(vector)), v_splat(whole)),
                                                  V_GET(self->largest))););
    double left =
        pg_orthogonalise(self->rank, width, self->basis, self->scratch, vector, row->coordinates);
    if (!(left > DBL_MIN) || self->rank == width || is_rounding(self, vector, whole)) {
        keep_row(self, row, 0);
        return true;
    }
    if (left < least * whole)
        return false;
    if (left < DEPENDENT * whole) /* the large columns' rounding may still outweigh it */
        left = pg_orthogonalise(self->rank, width, self->basis, self->scratch, vector, self->along);
    if (left > DBL_MIN)
        pg_scale(width, 1 / left, vector, vector);
    keep_row(self, row, left > DBL_MIN ? left : 0);
    return true;
}

/* Rows at wide angles go first, since one at a narrow angle blurs which of the rest depend on it.
 */
static pg_reason factor_rows(pg_triangle *self, const bool *used, pg_watch *watch) {
    static const double least_angles[] = {1e-2, 1e-5, 1e-9, 0};
    int64_t count = pg_constraint_count(self->polytope);
    memcpy(self->waiting, used, (size_t)count * sizeof *used);
    pg_fill(self->width, 0, self->largest);
    for (size_t pass = 0; pass < PG_COUNT(least_angles); pass++) {
        for (int64_t constraint = 0; constraint < count; constraint++) {
            if (!self->waiting[constraint])
                continue;
            self->waiting[constraint] = !orthogonalise_row(self, constraint, least_angles[pass]);
            PG_TRY(pg_spend(watch, 4 * (double)self->rank * (double)self->width));
        }
    }
    return PG_OK;
}

static void start_afresh(pg_triangle *self) {
    self->count = self->rank = self->width = 0;
    for (int64_t i = 0; i < self->polytope->n; i++) {
        self->free[self->width] = i;
        self->width += self->scale[i] != 0;
    }
    if (self->polytope->rows.layout == PG_COMPRESSED)
        pg_fill(self->polytope->n, 0, self->spread);
}

pg_reason pg_triangle_factor(pg_triangle *self, const bool *used, pg_watch *watch) {
    memcpy(self->waiting, used, (size_t)pg_constraint_count(self->polytope) * sizeof *used);
    (self->reusable ? reuse_rows : start_afresh)(self);
    pg_reason reason = self->orthogonal ? PG_DECLINED : factor_gram(self, watch);
    self->reusable = reason == PG_OK && self->polytope->rows.layout == PG_BY_ROWS;
    if (reason != PG_DECLINED)
        return reason;
    self->orthogonal = true;
    self->count = self->rank = 0;
    return factor_rows(self, used, watch);
}

static double left_over(const pg_triangle *self, const pg_triangle_row *row, double excess) {
    return excess - pg_dot(row->end - row->start, row->coordinates, self->along + row->start);
}

static void solve_forward(pg_triangle *self, const double *excess) {
    for (int64_t k = 0; k < self->rank; k++) {
        const pg_triangle_row *row = self->independent[k];
        self->along[k] = left_over(self, row, excess[row->constraint]) / row->pivot;
    }
}

bool pg_triangle_solve(pg_triangle *self, const double *excess, const double *tolerance,
                       double *change) {
    bool contradicted = false;
    pg_fill(pg_constraint_count(self->polytope), 0, change);
    solve_forward(self, excess);
    for (const pg_triangle_row *row = self->rows; row < self->rows + self->count; row++) {
        if (row->pivot > 0 || !tolerance)
            continue;
        double left = left_over(self, row, excess[row->constraint]);
        int64_t length = row->end - row->start;
        double terms =
            pg_norm(length, row->coordinates) * pg_norm(length, self->along + row->start);
        if (fabs(left) > STANDS_OUT * terms + tolerance[row->constraint]) {
            change[row->constraint] = left;
            contradicted = true;
        }
    }
    if (contradicted)
        pg_fill(self->rank, 0, self->along);
    double *rest = self->scratch;
    pg_copy(self->rank, self->along, rest);
    for (int64_t k = self->count - 1; k >= 0; k--) {
        const pg_triangle_row *row = &self->rows[k];
        if (row->pivot > 0)
            change[row->constraint] = rest[row->end] / row->pivot;
        pg_add_scaled(row->end - row->start, rest + row->start, -change[row->constraint],
                      row->coordinates, rest + row->start);
    }
    return contradicted;
}

void pg_triangle_push(pg_triangle *self, double *push) {
    double *scaled = self->basis + self->rank * self->width;
    pg_row_combination(self->rank, self->width, self->width, self->basis, self->along, NULL,
                       scaled);
    for (int64_t k = 0; k < self->width; k++)
        push[self->free[k]] = scaled[k] / self->scale[self->free[k]];
}

double pg_triangle_across(pg_triangle *self, const double *rates) {
    solve_forward(self, rates);
    return pg_dot(self->rank, self->along, self->along);
}
