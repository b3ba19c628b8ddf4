#include "kernels/rotations.h"

/* Two steps for each value are usual. */
enum { MOST_STEPS_PER_VALUE = 30 };

/* Far below the rounding of any matrix here, and far above underflow. */
#define NEGLIGIBLE_SQUARES 1e-150

/* An entry this small beside the largest adds nothing to the rounding of the rest. */
#define NEGLIGIBLE (PG_EPSILON / 16)

/* The matrix on its way to a diagonal. Reflection k is I - factors[k] v v' for row k of `normals`,
 * which is zero up to entry k. */
typedef struct {
    int64_t count, width;
    double *diagonal, *beside, *vectors;
    double *normals, *factors, *spare;
} reduction;

static reduction begin(int64_t count, double *scratch, double *values, double *vectors) {
    int64_t width = pg_padded(count);
    return (reduction){.count = count,
                       .width = width,
                       .diagonal = values,
                       .vectors = vectors,
                       .beside = scratch,
                       .factors = scratch + width,
                       .normals = scratch + 2 * width,
                       .spare = scratch + (count + 2) * width};
}

/* Loops begin at a whole vector, so that each load matches an earlier store. */
PG_INLINE int64_t aligned(int64_t index) {
    return index & -(int64_t)PG_LANES;
}

/* The reflection that gathers x's entries from `first` on into that one, whose new value is
 * returned. The factor is zero if there is nothing to gather. `normal` may be x. */
PG_INLINE double find_reflection(int64_t first, int64_t width, const double *x, double *normal,
                                 double *factor) {
    int64_t start = aligned(first);
    double head = x[first];
    pg_vec place = v_splat((double)(first - start));
    pg_vec leading = v_keep(v_less(place, v_lane_numbers()), v_load(x + start));
    pg_vec squares = v_mul(leading, leading);
    for (int64_t i = start + PG_LANES; i < width; i += PG_LANES) {
        pg_vec entries = v_load(x + i);
        squares = v_fma(entries, entries, squares);
        v_store(normal + i, entries);
    }
    double rest = v_sum(squares);
    *factor = 0;
    if (rest < NEGLIGIBLE_SQUARES)
        return head;
    double gathered = -copysign(sqrt(head * head + rest), head);
    v_store(normal + start,
            v_select(v_equal(place, v_lane_numbers()), v_splat(head - gathered), leading));
    *factor = 1 / (gathered * (gathered - head));
    return gathered;
}

/* Reflects each of some rows, in the entries from `first` on. */
static void reflect_rows(int64_t rows, int64_t first, int64_t width, const double *normal,
                         double factor, double *matrix, double *spare) {
    int64_t start = aligned(first);
    pg_row_dots(rows, width - start, width, matrix + start, normal + start, spare);
    for (int64_t j = 0; j < rows; j++, matrix += width) {
        pg_vec along = v_splat(-factor * spare[j]);
        for (int64_t i = start; i < width; i += PG_LANES)
            v_store(matrix + i, v_fma(along, v_load(normal + i), v_load(matrix + i)));
    }
}

static void tridiagonalise(const reduction *self, double *matrix) {
    int64_t count = self->count, width = self->width;
    for (int64_t k = 0; k < count; k++) {
        double *row = matrix + k * width, *v = self->normals + k * width, *w = self->spare;
        self->diagonal[k] = row[k];
        if (k + 1 == count)
            break;
        self->beside[k] = find_reflection(k + 1, width, row, v, &self->factors[k]);
        double factor = self->factors[k];
        if (factor == 0)
            continue;
        int64_t start = aligned(k + 1), left = width - start;
        pg_row_combination(count - k - 1, left, width, row + width + start, v + k + 1, NULL,
                           w + start);
        pg_scale(left, -factor, w + start, w + start);
        pg_add_scaled(left, w + start, -0.5 * factor * pg_dot(left, v + start, w + start),
                      v + start, w + start);
        for (int64_t j = k + 1; j < count; j++) {
            double *below = matrix + j * width;
            pg_vec v_here = v_splat(v[j]), w_here = v_splat(w[j]);
            for (int64_t i = start; i < width; i += PG_LANES)
                v_store(below + i, v_fma(v_here, v_load(w + i),
                                         v_fma(w_here, v_load(v + i), v_load(below + i))));
        }
    }
}

/* Leaves the entries `beside` the diagonal below it. Only the reflections of columns are kept. */
static void bidiagonalise(const reduction *self, int64_t length, double *matrix) {
    int64_t count = self->count, stride = pg_padded(length);
    for (int64_t k = 0; k < count; k++) {
        double *row = matrix + k * stride, *v = self->normals + k * self->width, *w = self->spare;
        double factor;
        self->diagonal[k] = find_reflection(k, stride, row, row, &factor);
        if (k + 1 == count)
            break;
        if (factor != 0)
            reflect_rows(count - k - 1, k, stride, row, factor, row + stride, w);

        int64_t start = aligned(k + 1);
        for (int64_t j = start; j < self->width; j++)
            v[j] = j < count ? matrix[j * stride + k] : 0;
        self->beside[k] = find_reflection(k + 1, self->width, v, v, &self->factors[k]);
        if (self->factors[k] == 0)
            continue;
        pg_row_combination(count - k - 1, stride - start, stride, row + stride + start, v + k + 1,
                           NULL, w + start);
        for (int64_t j = k + 1; j < count; j++) {
            double *below = matrix + j * stride;
            pg_vec along = v_splat(-self->factors[k] * v[j]);
            for (int64_t i = start; i < stride; i += PG_LANES)
                v_store(below + i, v_fma(along, v_load(w + i), v_load(below + i)));
        }
    }
}

/* From the last to the first, since each then touches only the block below it. */
static void multiply_reflections(const reduction *self) {
    int64_t count = self->count, width = self->width;
    for (int64_t k = 0; k < count; k++)
        for (int64_t i = 0; i < width; i += PG_LANES)
            v_store(self->vectors + k * width + i,
                    v_keep(v_equal(v_lane_numbers(), v_splat((double)(k - i))), v_splat(1)));
    for (int64_t k = count - 2; k >= 0; k--)
        if (self->factors[k] != 0)
            reflect_rows(count - k - 1, k + 1, width, self->normals + k * width, self->factors[k],
                         self->vectors + (k + 1) * width, self->spare);
}

typedef struct {
    double cos, sin, length;
} rotation;

/* Turns (x, y) into (length, 0). */
PG_INLINE rotation find_rotation(double x, double y) {
    double squares = x * x + y * y, length = sqrt(squares);
    return squares < PG_TINY ? (rotation){1, 0, x} : (rotation){x / length, y / length, length};
}

PG_INLINE void rotate_vectors(const reduction *self, int64_t k, rotation turn) {
    int64_t width = self->width;
    double *upper = self->vectors + k * width, *lower = upper + width;
    pg_vec cos = v_splat(turn.cos), sin = v_splat(turn.sin), minus_sin = v_splat(-turn.sin);
    for (int64_t i = 0; i < width; i += PG_LANES) {
        pg_vec a = v_load(upper + i), b = v_load(lower + i);
        v_store(upper + i, v_fma(sin, b, v_mul(cos, a)));
        v_store(lower + i, v_fma(minus_sin, a, v_mul(cos, b)));
    }
}

/* How far the last diagonal entry of a symmetric 2 x 2 matrix is above its nearer eigenvalue. It
 * is kept apart from that entry, which would round it away where the values are nearly equal. */
PG_INLINE double excess_over_shift(double first_less_last, double beside) {
    double half = 0.5 * first_less_last;
    return beside * beside / (half + copysign(sqrt(half * half + beside * beside), half));
}

static void tridiagonal_step(const reduction *self, int64_t first, int64_t last) {
    double *d = self->diagonal, *e = self->beside;
    double x = (d[first] - d[last]) + excess_over_shift(d[last - 1] - d[last], e[last - 1]);
    double bulge = e[first], here = d[first], beside = e[first];
    for (int64_t k = first; k < last; k++) {
        rotation turn = find_rotation(x, bulge);
        if (k > first)
            e[k - 1] = turn.length;
        double change = turn.sin * (d[k + 1] - here) + turn.cos * (2 * beside);
        d[k] = here + turn.sin * change;
        here = d[k + 1] - turn.sin * change;
        x = turn.cos * change - beside;
        if (k + 1 < last) {
            bulge = turn.sin * e[k + 1];
            beside = turn.cos * e[k + 1];
        }
        rotate_vectors(self, k, turn);
    }
    d[last] = here;
    e[last - 1] = x;
}

/* A zero on the diagonal would stop the shift, so the entry beside it is rotated away. That is on
 * the side whose vectors are not kept. */
static void split_at_zero(const reduction *self, int64_t zero, int64_t last) {
    double *d = self->diagonal, *e = self->beside, bulge = e[zero];
    d[zero] = e[zero] = 0;
    for (int64_t k = zero + 1; k <= last; k++) {
        rotation turn = find_rotation(d[k], bulge);
        d[k] = turn.length;
        if (k < last) {
            bulge = -turn.sin * e[k];
            e[k] *= turn.cos;
        }
    }
}

/* The tridiagonal step on the matrix times its transpose, which is never formed. */
static void bidiagonal_step(const reduction *self, int64_t first, int64_t last) {
    double *d = self->diagonal, *e = self->beside;
    double tail = e[last - 1], above = last - 1 > first ? e[last - 2] : 0;
    double gap = (d[last - 1] - d[last]) * (d[last - 1] + d[last]) + (above * above - tail * tail);
    double x = (d[first] - d[last]) * (d[first] + d[last]) - tail * tail +
               excess_over_shift(gap, d[last - 1] * tail);
    double bulge = d[first] * e[first], here = d[first], beside = e[first];
    for (int64_t k = first; k < last; k++) {
        rotation turn = find_rotation(x, bulge);
        if (k > first)
            e[k - 1] = turn.length;
        rotation back = find_rotation(turn.cos * here + turn.sin * beside, turn.sin * d[k + 1]);
        double across = turn.cos * beside - turn.sin * here, next = turn.cos * d[k + 1];
        d[k] = back.length;
        x = back.cos * across + back.sin * next;
        here = back.cos * next - back.sin * across;
        if (k + 1 < last) {
            bulge = back.sin * e[k + 1];
            beside = back.cos * e[k + 1];
        }
        rotate_vectors(self, k, turn);
    }
    d[last] = here;
    e[last - 1] = x;
}

PG_INLINE bool splits_after(const reduction *self, int64_t k, double floor) {
    const double *d = self->diagonal;
    return fabs(self->beside[k]) <= 0.5 * PG_EPSILON * (fabs(d[k]) + fabs(d[k + 1])) + floor;
}

PG_INLINE bool diagonalise(const reduction *self, bool symmetric) {
    int64_t count = self->count, steps = MOST_STEPS_PER_VALUE * count;
    double floor = NEGLIGIBLE *
                   pg_max(pg_norm_max(count, self->diagonal), pg_norm_max(count - 1, self->beside));
    multiply_reflections(self);
    for (int64_t last = count - 1; last > 0;) {
        int64_t first = last;
        while (first > 0 && !splits_after(self, first - 1, floor))
            first--;
        if (first > 0)
            self->beside[first - 1] = 0;
        if (first == last) {
            last--;
            continue;
        }
        if (steps-- == 0)
            return false;
        int64_t zero = symmetric ? last : first;
        while (zero < last && fabs(self->diagonal[zero]) > floor)
            zero++;
        if (zero < last)
            split_at_zero(self, zero, last);
        else
            (symmetric ? tridiagonal_step : bidiagonal_step)(self, first, last);
    }
    return true;
}

bool pg_eigenvalues(int64_t count, double *matrix, double *scratch, double *values,
                    double *vectors) {
    reduction self = begin(count, scratch, values, vectors);
    tridiagonalise(&self, matrix);
    return diagonalise(&self, true);
}

bool pg_singular_values(int64_t count, int64_t length, double *matrix, double *scratch,
                        double *values, double *vectors) {
    reduction self = begin(count, scratch, values, vectors);
    bidiagonalise(&self, length, matrix);
    bool converged = diagonalise(&self, false);
    for (int64_t k = 0; k < count; k++)
        values[k] = fabs(values[k]);
    return converged;
}
