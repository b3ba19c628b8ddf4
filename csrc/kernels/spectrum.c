#include "kernels/spectrum.h"

#include <limits.h>

#include "base/lapack.h"
#include "kernels/rotations.h"

/* Beyond the work of a square with this side, LAPACK's blocks and divide and conquer are faster. */
enum { LARGEST_SYMMETRIC_SIDE = 160, LARGEST_SIDE = 256 };

/* No less than the columns that LAPACK takes at a time, each of which needs room. */
enum { LAPACK_BLOCK = 64 };

/* What dgesdd needs, which is more than dstedc does. */
enum { INTEGERS_PER_VALUE = 8 };

/* A rotation waits for a root and a division, which take as long as this many multiply-adds. */
enum { WORK_PER_ROTATION = 100, PASSES_PER_VALUE = 5 };

/* What dstedc and dgesdd document as their least, and room for blocks. */
static double lapack_scratch(double count, double length, bool symmetric) {
    double least = symmetric ? count * count + 4 * count + 1 : 4 * count * count + 7 * count;
    return least + length + 3 * LAPACK_BLOCK * (count + LAPACK_BLOCK);
}

bool pg_spectrum_create(pg_spectrum *self, int64_t rows, int64_t columns, bool symmetric,
                        pg_workspace *workspace) {
    pg_arena *arena = &workspace->arena;
    int64_t count = pg_min_count(rows, columns), length = rows > columns ? rows : columns;
    double scratch = lapack_scratch((double)count, (double)length, symmetric);
    if (scratch > INT_MAX || count * pg_padded(length) > INT_MAX)
        return false;
    int64_t side = symmetric ? LARGEST_SYMMETRIC_SIDE : LARGEST_SIDE;
    bool large = count * count * length > side * side * side;
    *self = (pg_spectrum){
        .count = count,
        .length = length,
        .cost = (double)(count * count * (WORK_PER_ROTATION + PASSES_PER_VALUE * length)),
        .scratch_size = large ? (int64_t)scratch : pg_rotations_scratch(count, length),
        .symmetric = symmetric,
        .tall = rows > columns,
        .large = large,
        .watch = &workspace->watch};
    self->values = pg_doubles(arena, count);
    self->matrix = pg_doubles(arena, count * pg_padded(length));
    self->scratch = pg_doubles(arena, self->scratch_size);
    self->left = pg_doubles(arena, count * pg_padded(count));
    self->right = symmetric ? self->left
                  : large   ? pg_doubles(arena, count * pg_padded(length))
                            : self->matrix;
    if (large) {
        double **vectors[] = {&self->beside, &self->factors};
        pg_vectors(arena, count, vectors, PG_COUNT(vectors));
        self->integers = pg_allocate(arena, INTEGERS_PER_VALUE * count, sizeof(int));
    }
    return true;
}

static void copy_scaled(pg_spectrum *self) {
    int64_t count = self->count, length = self->length, stride = pg_padded(length);
    const double *given = self->given;
    double scale = self->scale;
    for (int64_t j = 0; j < count; j++) {
        double *row = self->matrix + j * stride;
        v_store(row + stride - PG_LANES, v_zero());
        if (self->symmetric)
            for (int64_t i = 0; i < count; i++)
                row[i] = 0.5 * (scale * given[j * count + i] + scale * given[i * count + j]);
        else if (self->tall)
            for (int64_t i = 0; i < length; i++)
                row[i] = scale * given[i * count + j];
        else
            pg_scale(length, scale, given + j * length, row);
    }
}

/* The eigenvectors are still those of a tridiagonal matrix: most will never be needed. */
static bool find_large_eigenvalues(pg_spectrum *self, const pg_routines *lapack) {
    int n = (int)self->count, width = (int)pg_padded(n), room = (int)self->scratch_size;
    int integer_room = INTEGERS_PER_VALUE * n, info;
    lapack->dsytrd("L", &n, self->matrix, &width, self->values, self->beside, self->factors,
                   self->scratch, &room, &info);
    if (info == 0)
        lapack->dstedc("I", &n, self->values, self->beside, self->left, &width, self->scratch,
                       &room, self->integers, &integer_room, &info);
    return info == 0;
}

static bool find_large_singular_values(pg_spectrum *self, const pg_routines *lapack) {
    int n = (int)self->count, m = (int)self->length, room = (int)self->scratch_size, info;
    int width = (int)pg_padded(n), stride = (int)pg_padded(m);
    double *left = self->left;
    lapack->dgesdd("S", &m, &n, self->matrix, &stride, self->values, self->right, &stride, left,
                   &width, self->scratch, &room, self->integers, &info);
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < j; i++) {
            double entry = left[j * width + i];
            left[j * width + i] = left[i * width + j];
            left[i * width + j] = entry;
        }
    return info == 0;
}

pg_reason pg_spectrum_find(pg_spectrum *self, const double *matrix) {
    int64_t count = self->count;
    self->given = matrix;
    self->scale = pg_unit_scale(pg_norm_max(count * self->length, matrix));
    copy_scaled(self);
    bool found;
    if (self->large) {
        const pg_routines *lapack = pg_enter_lapack(self->watch, self->count * self->length);
        if (!lapack)
            return PG_RAISED;
        found = self->symmetric ? find_large_eigenvalues(self, lapack)
                                : find_large_singular_values(self, lapack);
        pg_leave_lapack(self->watch, self->count * self->length);
    } else if (self->symmetric) {
        found = pg_eigenvalues(count, self->matrix, self->scratch, self->values, self->left);
    } else {
        found = pg_singular_values(count, self->length, self->matrix, self->scratch, self->values,
                                   self->left);
    }
    return found ? PG_OK : PG_DECOMPOSITION_FAILED;
}

/* Moves the positive values and their vectors to the front, and counts them. */
static int64_t keep_positive(pg_spectrum *self) {
    int64_t width = pg_padded(self->count), stride = pg_padded(self->length), kept = 0;
    for (int64_t k = 0; k < self->count; k++) {
        if (!(self->values[k] > 0))
            continue;
        pg_copy(width, self->left + k * width, self->left + kept * width);
        if (self->large && !self->symmetric)
            pg_copy(stride, self->right + k * stride, self->right + kept * stride);
        self->values[kept++] = self->values[k];
    }
    return kept;
}

/* Each is the direction of the matrix times its left vector. That of a value near rounding is
 * wrong, but as it has unit length it counts for no more than its value. */
static void find_right_vectors(pg_spectrum *self, int64_t kept) {
    int64_t count = self->count, length = self->length;
    for (int64_t k = 0; k < kept; k++) {
        double *right = self->right + k * pg_padded(length), *left = self->scratch;
        pg_scale(count, self->scale, self->left + k * pg_padded(count), left);
        if (self->tall)
            pg_row_dots(length, count, count, self->given, left, right);
        else
            pg_row_combination(count, length, length, self->given, left, NULL, right);
        double norm = pg_norm(length, right);
        pg_scale(length, norm > PG_TINY ? 1 / norm : 0, right, right);
    }
}

/* A side of the matrix, with its vectors. */
typedef struct {
    int size, stride;
    double *vectors;
} side;

static void multiply_small(pg_spectrum *self, int64_t kept, side rows, side columns, double *out) {
    if (!self->symmetric)
        find_right_vectors(self, kept);
    for (int64_t j = 0; j < rows.size; j++) {
        for (int64_t k = 0; k < kept; k++)
            self->scratch[k] = self->values[k] * rows.vectors[k * rows.stride + j];
        pg_row_combination(kept, self->symmetric ? j + 1 : columns.size, columns.stride,
                           columns.vectors, self->scratch, NULL, out + j * columns.size);
    }
}

static pg_reason multiply_large(pg_spectrum *self, int kept, side rows, side columns, double *out) {
    const pg_routines *lapack = pg_enter_lapack(self->watch, self->count * self->length);
    if (!lapack)
        return PG_RAISED;
    int room = (int)self->scratch_size, info = 0;
    double one = 1, zero = 0;
    if (self->symmetric)
        lapack->dormtr("L", "L", "N", &rows.size, &kept, self->matrix, &rows.stride, self->factors,
                       rows.vectors, &rows.stride, self->scratch, &room, &info);
    for (int64_t k = 0; k < kept; k++) {
        double *vector = rows.vectors + k * rows.stride, value = self->values[k];
        pg_scale(rows.size, self->symmetric ? sqrt(value) : value, vector, vector);
    }
    if (self->symmetric)
        lapack->dsyrk("U", "N", &rows.size, &kept, &one, rows.vectors, &rows.stride, &zero, out,
                      &rows.size);
    else
        lapack->dgemm("N", "T", &columns.size, &rows.size, &kept, &one, columns.vectors,
                      &columns.stride, rows.vectors, &rows.stride, &zero, out, &columns.size);
    pg_leave_lapack(self->watch, self->count * self->length);
    return info == 0 ? PG_OK : PG_DECOMPOSITION_FAILED;
}

pg_reason pg_spectrum_rebuild(pg_spectrum *self, double *out) {
    int64_t count = self->count, kept = keep_positive(self);
    side shorter = {(int)count, (int)pg_padded(count), self->left};
    side longer = {(int)self->length, (int)pg_padded(self->length), self->right};
    side rows = self->tall ? longer : shorter, columns = self->tall ? shorter : longer;
    if (kept == 0)
        pg_fill(count * self->length, 0, out);
    else if (self->large)
        PG_TRY(multiply_large(self, (int)kept, rows, columns, out));
    else
        multiply_small(self, kept, rows, columns, out);
    for (int64_t j = 0; j < count && self->symmetric; j++)
        for (int64_t i = 0; i < j; i++)
            out[i * count + j] = out[j * count + i];
    return PG_OK;
}
