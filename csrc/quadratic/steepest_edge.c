#include "quadratic/steepest_edge.h"

#include "kernels/dense.h"
#include "quadratic/active_set.h"

/* Gradient steps find a large face sooner, unless it is so soft that they crawl. So it grows beyond
 * a small one only if some edge's curvature has been below this share of the diagonal. */
#define SOFT 1e-4
enum { MOST_FREE = 2 * PG_SMALL_FACE };

/* Ends the cycles that rounding may cause. */
enum { STEPS_PER_VARIABLE = 8, STEPS_ANYWAY = 32 };

/* Below this share of its terms, a curvature is rounding. */
#define LEAST_CURVATURE (256 * PG_EPSILON)

enum { VECTORS = 8, BLOCK = VECTORS * PG_LANES };

/* The face is spanned by `rank` directions z that keep the row and are conjugate to each other. A
 * row of `basis` is Hz for all the variables, and from `stride` on, z for those in `free`. */
struct pg_steepest_edge {
    pg_watch *watch;
    int64_t n, stride, width;
    const double *hessian;
    bool has_row;
    bool full; /* the face has stopped growing short of the solution */
    int64_t size, most_free, rank, *free;
    double *basis, *inverses; /* of each z'Hz */
    double *weights, *shares;
    double pushed; /* the change in the row's multiplier, which is left out of the slopes */

    /* For each variable, at the minimum on the face. The curvature is along the edge that frees it
     * and keeps the others at their best, and is infinite if it is free. */
    double *slopes, *curvatures, *diagonal, *roots, *gains, best_gain;
    /* For each free variable: a feasible point, that minimum, and the root of its diagonal. */
    double *point, *target, *free_roots;
};

static int64_t whole_lines(int64_t count) {
    return (count + 7) / 8 * 8;
}

pg_steepest_edge *pg_steepest_edge_create(int64_t n, pg_watch *watch, pg_arena *arena) {
    pg_steepest_edge *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    int64_t stride = whole_lines(n), capacity = pg_min_count(stride, MOST_FREE);
    /* An odd number of cache lines keeps the rows from competing for the same ones. */
    *self = (pg_steepest_edge){watch, n, stride, .width = (stride + capacity) | 8};
    self->free = pg_allocate(arena, capacity, sizeof *self->free);
    self->basis = pg_doubles(arena, (capacity + 1) * self->width);
    double **per_variable[] = {&self->slopes, &self->curvatures, &self->diagonal, &self->roots,
                               &self->gains};
    double **per_free[] = {&self->inverses, &self->weights, &self->shares,
                           &self->point,    &self->target,  &self->free_roots};
    pg_vectors(arena, stride, per_variable, PG_COUNT(per_variable));
    pg_vectors(arena, capacity, per_free, PG_COUNT(per_free));
    return self;
}

static double *basis_row(const pg_steepest_edge *self, int64_t j) {
    return self->basis + j * self->width;
}

/* The entries of a row that are in use. */
static int64_t used_width(const pg_steepest_edge *self) {
    return self->stride + whole_lines(self->size);
}

/* An entry for the free variable that balances the row, which is the first; or 0 without a row. */
static double at_anchor(const pg_steepest_edge *self, const double *entries) {
    return self->has_row ? entries[self->free[0]] : 0;
}

static void enlist(pg_steepest_edge *self, int64_t i, double value) {
    int64_t place = self->size++;
    self->free[place] = i;
    self->point[place] = self->target[place] = value;
    self->free_roots[place] = self->roots[i];
    self->curvatures[i] = INFINITY;
    for (int64_t j = 0; j < self->rank && place % 8 == 0; j++)
        pg_fill(8, 0, basis_row(self, j) + self->stride + place);
}

/* `vectors` is a constant here and below, so that the sums stay in registers. */
PG_INLINE void combine_block(const pg_steepest_edge *self, int vectors, int64_t first) {
    const double *weights = self->weights;
    int64_t rank = self->rank, width = self->width;
    double *row = self->basis + first, *out = row + rank * width;
    pg_vec sum[VECTORS];
    for (int v = 0; v < vectors; v++)
        sum[v] = v_zero();
    for (int64_t j = 0; j < rank; j++, row += width)
        for (int v = 0; v < vectors; v++)
            sum[v] = v_fma(v_splat(weights[j]), v_load(row + v * PG_LANES), sum[v]);
    for (int v = 0; v < vectors; v++)
        v_store(out + v * PG_LANES, sum[v]);
}

PG_INLINE void rotate_block(const pg_steepest_edge *self, int vectors, int64_t first,
                            int64_t from) {
    const double *weights = self->weights, *shares = self->shares;
    int64_t rank = self->rank, width = self->width;
    double *row = basis_row(self, from) + first;
    pg_vec carried[VECTORS];
    for (int v = 0; v < vectors; v++)
        carried[v] = v_mul(v_splat(weights[from]), v_load(row + v * PG_LANES));
    for (int64_t j = from + 1; j < rank; j++, row += width) {
        pg_vec weight = v_splat(weights[j]), share = v_splat(shares[j]);
        for (int v = 0; v < vectors; v++) {
            pg_vec entries = v_load(row + width + v * PG_LANES);
            v_store(row + v * PG_LANES, v_fma(share, carried[v], entries));
            carried[v] = v_fma(weight, entries, carried[v]);
        }
    }
    for (int v = 0; v < vectors; v++)
        v_store(row + v * PG_LANES, carried[v]);
}

#define EACH_BLOCK(self, function, ...)                                                            \
    do {                                                                                           \
        int64_t first = 0, end = used_width(self);                                                 \
        for (; first + BLOCK <= end; first += BLOCK)                                               \
            function(self, VECTORS, __VA_ARGS__);                                                  \
        if (first + BLOCK / 2 <= end) {                                                            \
            function(self, VECTORS / 2, __VA_ARGS__);                                              \
            first += BLOCK / 2;                                                                    \
        }                                                                                          \
        if (first < end)                                                                           \
            function(self, VECTORS / 4, __VA_ARGS__);                                              \
    } while (0)

/* Sums the weighted directions into the row after them. */
static void combine(const pg_steepest_edge *self) {
    EACH_BLOCK(self, combine_block, first);
}

/* Moves the minimum by `step` times the row after the directions, adds `bend` times the squares of
 * its change in the slopes to the curvatures, and finds the gains. In the same pass, that row first
 * gains the Hessian's row `own` less `balance` times the anchor's, unless `own` is NULL. */
PG_INLINE void move_minimum(pg_steepest_edge *self, double step, double bend, double shared,
                            const double *own, double balance) {
    double *image = basis_row(self, self->rank);
    double *slopes = self->slopes, *curvatures = self->curvatures, *gains = self->gains;
    const double *roots = self->roots,
                 *anchors = own ? self->hessian + self->free[0] * self->n : NULL;
    int64_t n = self->n;
    pg_add_scaled(self->size, self->target, step, image + self->stride, self->target);
    self->pushed += step * shared;
    double terms = pg_dot_magnitude(self->size, self->target, self->free_roots);
    pg_vec rounding = v_splat(PG_LEAST_SLOPE * terms), largest = v_zero();
    PG_EACH(n, {
        pg_vec change = v_load(image + i);
        if (own) {
            change = v_add(v_fma(v_splat(-balance), V_GET(anchors), V_GET(own)), change);
            v_store(image + i, change);
        }
        change = v_sub(change, v_splat(shared));
        pg_vec slope = v_fma(v_splat(step), change, v_load(slopes + i));
        pg_vec curvature = v_fma(v_mul(v_splat(bend), change), change, v_load(curvatures + i));
        pg_vec wrong = v_min(v_fma(rounding, v_load(roots + i), slope), v_zero());
        pg_vec gain = v_mul(wrong, v_div(wrong, v_abs(curvature)));
        v_store(slopes + i, slope);
        v_store(curvatures + i, curvature);
        v_store(gains + i, gain);
        largest = v_max(gain, largest);
    });
    self->best_gain = v_largest(largest);
}

static void follow(pg_steepest_edge *self, double step, double bend) {
    move_minimum(self, step, bend, at_anchor(self, basis_row(self, self->rank)), NULL, 0);
}

/* Returns whether f is clearly curved along its edge. */
static bool free_variable(pg_steepest_edge *self, int64_t q) {
    double balance = self->has_row, *image = basis_row(self, self->rank), *z = image + self->stride;
    enlist(self, q, 0);
    int64_t anchor = self->free[0];
    const double *own = self->hessian + q * self->n, *anchors = self->hessian + anchor * self->n;
    for (int64_t j = 0; j < self->rank; j++) {
        const double *other = basis_row(self, j);
        self->weights[j] = (at_anchor(self, other) - other[q]) * self->inverses[j];
    }
    combine(self);
    z[0] -= balance;
    z[self->size - 1] = 1;
    double shared = balance * (own[anchor] - anchors[anchor] + image[anchor]);
    double curvature = own[q] - balance * anchors[q] + image[q] - shared;
    double terms = pg_dot_magnitude(self->size, z, self->free_roots) + at_anchor(self, self->roots);
    if (!(curvature > LEAST_CURVATURE * terms * terms))
        return false;
    if (curvature < SOFT * self->diagonal[q])
        self->most_free = MOST_FREE;
    double inverse = self->inverses[self->rank] = 1 / curvature;
    move_minimum(self, -self->slopes[q] * inverse, -inverse, shared, own, balance);
    self->rank++;
    return true;
}

/* Rotations without square roots (Gentleman, J. Inst. Math. Appl. 12, 1973) gather the variable's
 * part of the directions into the last, which is dropped. */
static void fix_variable(pg_steepest_edge *self, int64_t place) {
    const double *column = self->basis + self->stride + place;
    int64_t from = 0, width = self->width, i = self->free[place];
    while (from < self->rank - 1 && column[from * width] == 0)
        from++;
    self->weights[from] = column[from * width] * self->inverses[from];
    double softness = column[from * width] * self->weights[from];
    for (int64_t j = from + 1; j < self->rank; j++) {
        double entry = column[j * width], before = softness;
        self->weights[j] = entry * self->inverses[j];
        self->shares[j] = -entry / before;
        softness += entry * self->weights[j];
        self->inverses[j - 1] = self->inverses[j] * (before / softness);
    }
    EACH_BLOCK(self, rotate_block, first, from);

    double step = -self->target[place] / softness;
    int64_t last = --self->size;
    for (int64_t j = 0; j < self->rank; j++) {
        double *z = basis_row(self, j) + self->stride;
        z[place] = z[last];
        z[last] = 0;
    }
    self->rank--;
    self->free[place] = self->free[last];
    self->point[place] = self->point[last];
    self->target[place] = self->target[last];
    self->free_roots[place] = self->free_roots[last];
    self->curvatures[i] = self->slopes[i] = 0;
    follow(self, step, 1 / softness);
}

/* Moves the point toward the minimum on the face. Returns the place that stops it, or -1. */
static int64_t advance(pg_steepest_edge *self) {
    double *point = self->point, *target = self->target, *shares = self->shares;
    pg_vec least = v_splat(INFINITY);
    PG_EACH(self->size, {
        pg_vec from = V_GET(point), to = V_GET(target);
        pg_vec share =
            v_select(v_less(to, v_zero()), v_div(from, v_sub(from, to)), v_splat(INFINITY));
        V_PUT(shares, share);
        least = v_min(share, least);
    });
    double share = v_smallest(least);
    if (share == INFINITY) {
        pg_copy(self->size, target, point);
        return -1;
    }
    PG_EACH(self->size, {
        pg_vec moved = v_fma(v_splat(share), v_sub(V_GET(target), V_GET(point)), V_GET(point));
        V_PUT(point, v_max(moved, v_zero()));
    });
    return pg_index_of(self->size, shares, share);
}

static bool descend(pg_steepest_edge *self, double *x) {
    for (int64_t left = STEPS_PER_VARIABLE * self->n + STEPS_ANYWAY;; left--) {
        if (left == 0 || pg_spend(self->watch, (double)(self->size * used_width(self))) != PG_OK)
            return false;
        int64_t place = advance(self);
        if (place >= 0 && self->rank == 0)
            return false;
        if (place >= 0)
            fix_variable(self, place);
        else if (!(self->best_gain > 0))
            break;
        else if ((self->full = self->size == self->most_free))
            break;
        else if (!free_variable(self, pg_index_of(self->n, self->gains, self->best_gain)))
            return false;
    }
    pg_fill(self->n, 0, x);
    for (int64_t place = 0; place < self->size; place++)
        x[self->free[place]] = self->point[place];
    return pg_all_finite(self->size, self->point) && pg_all_finite(self->n, self->slopes);
}

static void start_at_best_vertex(pg_steepest_edge *self, double total) {
    int64_t n = self->n;
    double *slopes = self->slopes, *curvatures = self->curvatures;
    pg_add_scaled(n, slopes, 0.5 * total, curvatures, self->gains);
    int64_t vertex = pg_index_of_least(n, self->gains);
    const double *row = self->hessian + vertex * n;
    pg_vec diagonal = v_splat(row[vertex]), level = v_splat(slopes[vertex]);
    PG_EACH(n, {
        pg_vec change = v_sub(V_GET(row), diagonal);
        V_PUT(slopes, v_fma(v_splat(total), change, v_sub(V_GET(slopes), level)));
        V_PUT(curvatures, v_sub(v_sub(V_GET(curvatures), V_GET(row)), change));
    });
    enlist(self, vertex, total);
}

/* Returns whether it is positive. */
static bool read_diagonal(pg_steepest_edge *self, const double *hessian) {
    int64_t n = self->n;
    bool positive = true;
    for (int64_t i = 0; i < n; i++)
        positive &= (self->diagonal[i] = hessian[i * n + i]) > 0;
    PG_EACH(n, V_PUT(self->roots, v_sqrt(V_GET(self->diagonal))););
    pg_fill(self->stride - n, INFINITY, self->diagonal + n);
    pg_fill(self->stride - n, 0, self->roots + n);
    self->hessian = positive ? hessian : NULL;
    return positive;
}

bool pg_steepest_edge_solve(pg_steepest_edge *self, const double *hessian, bool same_hessian,
                            const double *linear, double total, double *x) {
    int64_t n = self->n;
    if (!(same_hessian && hessian == self->hessian) && !read_diagonal(self, hessian))
        return false;
    pg_copy(self->stride, self->diagonal, self->curvatures);
    pg_copy(n, linear, self->slopes);
    pg_fill(self->stride - n, 0, self->slopes + n);
    self->has_row = total > 0;
    self->size = self->rank = 0;
    self->most_free = PG_SMALL_FACE;
    self->full = false;
    if (self->has_row)
        start_at_best_vertex(self, total);
    combine(self);
    follow(self, 0, 0);
    return descend(self, x);
}

bool pg_steepest_edge_refine(pg_steepest_edge *self, const double *x, const double *g,
                             double *level, double scale, double *target) {
    int64_t n = self->n;
    if (self->full)
        return false;
    double base = self->has_row ? at_anchor(self, g) : *level;
    self->pushed = 0;
    PG_EACH(n, V_PUT(self->slopes, v_mul(v_splat(scale), v_sub(V_GET(g), v_splat(base)))););
    for (int64_t place = 0; place < self->size; place++) {
        self->point[place] = self->target[place] = x[self->free[place]];
        self->shares[place] = self->slopes[self->free[place]];
    }
    pg_row_dots(self->rank, self->size, self->width, self->basis + self->stride, self->shares,
                self->weights);
    pg_multiply(self->rank, self->weights, self->inverses, self->weights);
    combine(self);
    follow(self, -1, 0);
    bool solved = descend(self, target);
    *level = base + self->pushed / scale;
    return solved;
}

/* The slopes of the free variables are zero but for rounding, and do not count. */
bool pg_steepest_edge_is_firm(const pg_steepest_edge *self) {
    double least = 0;
    for (int64_t place = 0; place < self->size; place++)
        least = pg_min(self->slopes[self->free[place]], least);
    pg_vec weak = v_zero();
    PG_EACH(self->n, weak = v_either(weak, v_less(V_GET(self->slopes), v_splat(least))););
    return !v_bits(weak);
}

double pg_steepest_edge_softness(const pg_steepest_edge *self) {
    double sum = 0;
    for (int64_t j = 0; j < self->rank; j++) {
        const double *z = basis_row(self, j) + self->stride;
        sum += pg_dot(self->size, z, z) * self->inverses[j];
    }
    return sum;
}
